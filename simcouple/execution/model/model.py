"""A simulator together with its identity: its fingerprint, and its tool's version."""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from sys import stdlib_module_names
from typing import Any

from simcouple.execution.model.files import Content, place_of
from simcouple.execution.model.fingerprint import Fingerprint
from simcouple.execution.model.importer import OWN_PACKAGES, sources
from simcouple.execution.model.transfer import Payload, pack
from simcouple.execution.model.versions import tool_version
from simcouple.interfaces.archiving_simulator import ArchivingSimulator
from simcouple.interfaces.executor import Shipment
from simcouple.interfaces.simulator import Simulator
from simcouple.util.errors import InputError, under_key


class Model:
    """A simulator, fingerprinted and packed for the workers.

    - `fingerprint` enters every cache key. Stores of release 0.1.0 use `former_fingerprint`, which
      is usually the same.
    - `untraced` names what the fingerprint could not cover. If there is any, the model's runs are
      not shared with other studies.
    - `landmarks` has a digest for each option, file and function, to tell the user what has
      changed.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.stochastic, self.takes_seed = simulator.stochastic, simulator.takes_seed
        self.cores, self.unbounded = simulator.cores, simulator.unbounded
        self.contents: list[Content] = []
        self._digests: dict[Path, str] = {}
        self._resolved: set[Path] = set()  # In the end, the solver's own paths.
        files = [(str(place_of(path, simulator.folder)), path) for path in simulator.options.files]
        declared = self._resolve([simulator.fingerprint(), sorted(files)])
        identity = [type(simulator), declared, simulator.stochastic]
        traced = Fingerprint(identity)
        self.fingerprint = traced.digest
        self.former_fingerprint = Fingerprint(identity, portable=False).digest
        parts = {**declared[0], **dict(declared[1])}
        self.landmarks = traced.landmarks | {
            str(name): Fingerprint([part]).digest[:8]
            for name, part in parts.items()
            if not callable(part)
        }
        self._libraries = sorted(traced.libraries - OWN_PACKAGES - stdlib_module_names)
        payload = Payload(simulator, self.contents, self._libraries)
        self._payload, exact = pack(payload, traced.modules, traced.reimported)
        self.untraced = list(dict.fromkeys(traced.untraced))
        if not exact and not self.untraced:
            self.untraced.append("a module that cannot be copied to the workers")
        self.solver_fingerprint = ""
        """All that archived runs depend on, or "" if the model's runs are not archived."""
        if isinstance(simulator, ArchivingSimulator) and not self.untraced:
            self._resolved.clear()
            solver_files = [pair for pair in files if pair[1] not in simulator.reading_files()]
            declared = self._resolve([simulator.solver_fingerprint(), sorted(solver_files)])
            self.solver_fingerprint = Fingerprint([type(simulator), declared, *identity[2:]]).digest
        self._paths = tuple(dict.fromkeys([*(str(c.path) for c in self.contents), *sources.texts]))

    @cached_property
    def version(self) -> str:
        """The tool's version. Asking for it may start the tool, so an offline study never asks."""
        return tool_version(self.simulator, self._libraries)

    def at_fidelity(self, fidelity: Mapping[str, Any]) -> "Model":
        """Return the model with these options of its simulator replaced."""
        with under_key("optimizer.fidelity"):
            return Model(self.simulator.with_options(**fidelity))

    def shipment(self, runs: Path, setup_timeout: float | None) -> Shipment:
        """Return the simulator packed for workers, which prepare it in a folder below `runs`."""
        modes = [content.executables for content in self.contents]  # The copies keep them.
        simulator = self.simulator

        def folder_name(fingerprint: str, modes: object) -> str:
            digest = hashlib.sha256(f"{fingerprint} {self.version} {modes}".encode()).hexdigest()
            return f"setup-{digest[:12]}"

        solver_modes = [c.executables for c in self.contents if c.path in self._resolved]
        return Shipment(
            folder=str(runs / folder_name(self.fingerprint, modes)),
            setup_name=self.solver_fingerprint
            and folder_name(self.solver_fingerprint, solver_modes),
            payload=self._payload,
            fresh_process=simulator.needs_fresh_process or simulator.options.fresh_process,
            failure_spoils_process=simulator.failure_spoils_process,
            setup_timeout=setup_timeout,
            version=self.version,
            paths=self._paths,
        )

    def refuse_store_inside(self, store: Path) -> None:
        for content in self.contents:
            if store.resolve().is_relative_to(content.path.resolve()):
                raise InputError(
                    f"{content.path} contains the store, so the model would change with every "
                    "run. List only the model's own files, or move the store.",
                    key="files",
                )

    def _resolve(self, declared: Any) -> Any:
        """Return the declaration with each path replaced by its digest, and each dict sorted."""
        if isinstance(declared, Path):
            self._resolved.add(declared)
            if declared not in self._digests:
                self.contents.append(Content(declared))
                self._digests[declared] = self.contents[-1].digest
            return self._digests[declared]
        if type(declared) is dict:
            return {key: self._resolve(declared[key]) for key in sorted(declared, key=repr)}
        if type(declared) in (list, tuple):
            return [self._resolve(item) for item in declared]
        return declared
