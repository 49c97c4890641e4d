"""Running OpenFOAM's applications in a case, each with a log of its own."""

import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import simcouple as sc
from simcouple.toolkit import describe_exit, mpi_defaults
from simcouple_adapters.launching.steps import cannot_start, end_groups, environment
from simcouple_adapters.openfoam.installation import Installation
from simcouple_adapters.openfoam.log import cause_of_failure, watching
from simcouple_adapters.readers.files import read_end

_TAIL = 30


class Applications:
    """`logs` has the latest log of each application that ran."""

    def __init__(
        self, installation: Installation, case: Path, env: Mapping[str, str], limit: float
    ) -> None:
        self._env = environment({**installation.env, **env})
        self._prefix = _passing_mpi_variables(installation.prefix, self._env)
        self._case = case
        self._limit = limit
        self.logs: dict[str, Path] = {}

    def run(
        self,
        name: str,
        command: Sequence[str],
        env: Mapping[str, str] | None = None,
        mpi: Sequence[str] = (),
    ) -> None:
        log = self.logs[name] = self._new_log(name)
        print(f"{name} > {log.name}", flush=True)
        with ExitStack() as stack:
            here = stack.enter_context(_without_spaces(self._case))
            if mpi and here != str(self._case):  # mpirun sets $PWD anew.
                mpi = [*mpi, "env", f"PWD={here}"]
            try:
                process = subprocess.Popen(
                    [*self._prefix, *mpi, *command],
                    cwd=here,
                    env={**self._env, **(env or {}), "PWD": here},
                    stdin=subprocess.DEVNULL,
                    stdout=stack.enter_context(open(log, "wb")),
                    stderr=subprocess.STDOUT,
                    process_group=0,
                )
            except OSError as error:
                raise sc.SimulationError(
                    cannot_start([*mpi, *command][0], self._case, error)
                ) from None
            stack.callback(end_groups, [process.pid])
            with watching(log, self._limit, lambda: _stop(process.pid)) as signs:
                code = process.wait()
        if signs or code:
            text = read_end(log)
            print(*text.splitlines()[-_TAIL:], sep="\n", flush=True)
            if signs:
                raise sc.SimulationError(f"{name} diverged: {signs[0]}")
            raise sc.SimulationError(f"{name}: {cause_of_failure(text) or describe_exit(code)}")

    def _new_log(self, name: str) -> Path:
        log, count = self._case / f"log.{name}", 1
        while log.exists():
            count += 1
            log = self._case / f"log.{name}.{count}"
        return log


def _passing_mpi_variables(launcher: Sequence[str], env: Mapping[str, str]) -> Sequence[str]:
    """A launcher such as `docker run` drops the environment. What it sets itself is left alone."""
    if not launcher:
        return launcher
    names = mpi_defaults(re.findall(r"\w+", " ".join(launcher)))
    return [*launcher, "env", *(f"{name}={env[name]}" for name in names if name in env)]


def _stop(group: int) -> None:
    """Gently, so that mpirun or a container's client takes its own processes with it."""
    with suppress(OSError):
        os.killpg(group, signal.SIGTERM)


@contextmanager
def _without_spaces(case: Path) -> Iterator[str]:
    """A space in its path is fatal to OpenFOAM, which takes a link in $PWD at its word."""
    if not re.search(r"""[\s"']""", str(case)):
        yield str(case)
        return
    with tempfile.TemporaryDirectory(prefix="simcouple-") as folder:
        os.chmod(folder, 0o711)  # A launcher may run as another user.
        os.symlink(case, f"{folder}/case")
        yield f"{folder}/case"
