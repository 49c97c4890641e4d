"""A simulator with its identity: what its results depend on, and the tool's version."""

import hashlib
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from sys import stdlib_module_names
from typing import Any

from simcouple.contracts.executor import Shipment
from simcouple.contracts.simulator import Simulator
from simcouple.errors import InputError
from simcouple.model.files import Content, place_of
from simcouple.model.fingerprint import Fingerprint
from simcouple.model.loading import OWN_PACKAGES
from simcouple.model.shipping import pack


class Model:
    """`fingerprint` enters every cache key. With any `doubts`, results stay in their study.

    `landmarks` are digests of its options, files and code by name, for saying what has changed.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.contents: list[Content] = []
        files = [(str(place_of(path, simulator.folder)), path) for path in simulator.options.files]
        declared = self._resolve([simulator.fingerprint(), sorted(files)])
        traced = Fingerprint([type(simulator), declared, simulator.stochastic])
        self.fingerprint = traced.digest
        parts = {**declared[0], **dict(declared[1])}
        self.landmarks = traced.landmarks | {
            str(name): Fingerprint([part]).digest[:8]
            for name, part in parts.items()
            if not callable(part)
        }
        self._payload, exact = pack(simulator, self.contents, traced.modules, traced.reimported)
        self.doubts = list(dict.fromkeys(traced.doubts))
        if not exact and not self.doubts:
            self.doubts.append("a module that cannot be copied to the workers")
        self._libraries = sorted(traced.libraries - OWN_PACKAGES - stdlib_module_names)

    @cached_property
    def version(self) -> str:
        """Finding it out may start the tool, so an offline run never asks."""
        versions = [str(self.simulator.version() or ""), *map(_version_of, self._libraries)]
        return ", ".join(filter(None, versions))

    def shipment(self, runs: Path, setup_timeout: float | None) -> Shipment:
        """The simulator packed for workers, to be prepared in a folder below `runs`."""
        modes = [content.executables for content in self.contents]  # The copies keep them.
        name = hashlib.sha256(f"{self.fingerprint} {self.version} {modes}".encode()).hexdigest()[
            :12
        ]
        fresh = self.simulator.needs_fresh_process or self.simulator.options.fresh_process
        return Shipment(str(runs / f"setup-{name}"), self._payload, fresh, setup_timeout)

    def refuse_store_inside(self, store: Path) -> None:
        for content in self.contents:
            if store.resolve().is_relative_to(content.path.resolve()):
                raise InputError(
                    f"{content.path} contains the store, so the model would change with every "
                    "run. List the model's own files, or move the store.",
                    key="files",
                )

    def _resolve(self, declared: Any) -> Any:
        """The declaration with each path replaced by its content, and tables in a fixed order."""
        if isinstance(declared, Path):
            self.contents.append(Content(declared))
            return self.contents[-1].digest
        if type(declared) is dict:
            return {key: self._resolve(declared[key]) for key in sorted(declared, key=repr)}
        if type(declared) in (list, tuple):
            return [self._resolve(item) for item in declared]
        return declared


def _version_of(package: str) -> str:
    for name in (package, None):
        try:
            distribution = metadata.distribution(name or _distributions()[package][0])
        except (metadata.PackageNotFoundError, KeyError):
            continue
        version = f"{package} {distribution.version}"
        if distribution.read_text("direct_url.json") is None:
            return version
        # Installed from a folder or a repository, it can change and keep its version number.
        record = (distribution.read_text("RECORD") or "").splitlines()
        own = sorted(row for row in record if row.startswith((f"{package}/", f"{package}.")))
        listing = "".join(row for row in own if "sha256=" in row)
        return f"{version}+{hashlib.sha256(listing.encode()).hexdigest()[:8]}"
    return ""


_distributions = cache(metadata.packages_distributions)
