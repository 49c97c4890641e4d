"""The runner of OpenFOAM's applications, each of which gets a log of its own."""

import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NoReturn

import simcouple as sc
from simcouple.toolkit import describe_exit, is_number, mpi_defaults
from simcouple_adapters.invocation.command_line import (
    cannot_start,
    environment,
    kill_process_groups,
)
from simcouple_adapters.openfoam.applications.failures import cause_of_failure, watch_for_divergence
from simcouple_adapters.openfoam.applications.installation import Installation
from simcouple_adapters.openfoam.applications.logs import (
    ApplicationLog,
    is_log,
    last_solver,
    possible_logs,
    split_log,
)
from simcouple_adapters.openfoam.dictionaries.lookup import values_in
from simcouple_adapters.readers.output_files import read_end

_SHOWN_LINES = 30
_END = re.compile(r"^(?:End|END|end)\b", re.M)
_NOT_FOUND = re.compile(r".*: (\S+): (?:command )?not found\n\Z")


class ApplicationRunner:
    """Runs the steps of one case, and raises a `SimulationError` if one fails or diverges.

    `logs` has the latest log file of each step, by the step's name. `solver` is the log of the last
    solver that ran, whether a step or a script started it. `limit` is the continuity error or
    Courant number above which a run counts as diverged.
    """

    def __init__(
        self, installation: Installation, case: Path, env: Mapping[str, str], limit: float
    ) -> None:
        self._env = environment({**installation.env, **env})
        self._prefix = _passing_mpi_variables(installation.prefix, self._env)
        self._case = case
        self._limit = limit
        self.logs: dict[str, Path] = {}
        self.solver: ApplicationLog | None = None

    def run(
        self,
        name: str,
        command: Sequence[str],
        env: Mapping[str, str] | None = None,
        mpi: Sequence[str] = (),
    ) -> None:
        """Run one step to its end. `mpi` is the command that goes before a parallel one."""
        before = possible_logs(self._case)
        log = self.logs[name] = self._new_log(name)

        def written() -> list[Path]:
            """Return the logs that this step has written, the oldest first."""
            times = possible_logs(self._case)
            changed = (path for path in times if times[path] != before.get(path) and is_log(path))
            return sorted(changed, key=lambda path: (times[path], path))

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
                message = cannot_start([*mpi, *command][0], self._case, error)
                raise sc.SimulationError(message) from None
            stack.callback(kill_process_groups, [process.pid])
            with watch_for_divergence(written, self._limit, lambda: _stop(process.pid)) as signs:
                code = process.wait()
        logs = written()
        if signs:
            _fail(logs[-1] if logs else log, f"{name} diverged: {signs[0]}")
        parts = [part for path in logs for part in split_log(path)]
        self.solver = last_solver([*filter(None, [self.solver]), *parts])
        # An Allrun carries on after an application has failed. One that follows the solver and
        # fails leaves an output missing, if it matters.
        for part in parts:
            if cause := self._failure_of(part, bool(code)):
                inner = f"{part.path.relative_to(self._case)}: " * (part.path != log)
                _fail(part.path, f"{name}: {inner}{cause}")
            if part is self.solver and not code:
                return
        if code:
            cause = cause_of_failure(read_end(log)) if log.exists() else None
            _fail(log, f"{name}: {cause or describe_exit(code)}")

    def _failure_of(self, part: ApplicationLog, has_failed: bool) -> str | None:
        """Return why an application has failed, if its log shows that it has."""
        is_of_step = part.path in self.logs.values()
        has_ended = not part.command or _END.search(part.last_step)
        if is_of_step and has_ended and not has_failed:
            return None  # What a script itself prints may be an error that it has dealt with.
        after_end = _END.split(part.tail)[-1]
        if cause := cause_of_failure(after_end):
            return cause
        if not is_of_step and (missing := _NOT_FOUND.match(after_end)):
            return f"this OpenFOAM has no application {missing[1]!r}"
        is_unfinished = part is self.solver and not _END.search(part.last_step)
        return self._stopped_early(part) if is_unfinished and not has_failed else None

    def _stopped_early(self, solver: ApplicationLog) -> str | None:
        """Return a message if the solver ended before its endTime without having converged.

        A solver that is killed, as for lack of memory, leaves no word of that in its log.
        """
        time = solver.last_time
        if not (solver.command and time) or "converged" in solver.last_step:
            return None
        control = values_in(solver.case(self._case), "system/controlDict")
        end = control.get("endTime", "") if control.get("stopAt", "endTime") == "endTime" else ""
        is_early = is_number(end) and float(time) < float(end) - 1e-3 * abs(float(end))
        return f"{solver.name} stopped at {time}, before its endTime" if is_early else None

    def _new_log(self, name: str) -> Path:
        log, count = self._case / f"log.{name}", 1
        while log.exists():
            count += 1
            log = self._case / f"log.{name}.{count}"
        return log


def _fail(log: Path, message: str) -> NoReturn:
    if log.exists():
        print(*read_end(log).splitlines()[-_SHOWN_LINES:], sep="\n", flush=True)
    raise sc.SimulationError(message)


def _passing_mpi_variables(launcher: Sequence[str], env: Mapping[str, str]) -> Sequence[str]:
    """Return the launcher with our MPI variables, since one such as `docker run` drops them.

    Variables that the launcher sets itself are left alone.
    """
    if not launcher:
        return launcher
    names = mpi_defaults(re.findall(r"\w+", " ".join(launcher)))
    return [*launcher, "env", *(f"{name}={env[name]}" for name in names if name in env)]


def _stop(group: int) -> None:
    """Send SIGTERM, so that mpirun or a container's client can end its own processes too."""
    with suppress(OSError):
        os.killpg(group, signal.SIGTERM)


@contextmanager
def _without_spaces(case: Path) -> Iterator[str]:
    """Yield a path to the case without spaces or quotes, which are fatal to OpenFOAM.

    A symbolic link will do, since OpenFOAM takes the path from $PWD without resolving it.
    """
    if not re.search(r"""[\s"']""", str(case)):
        yield str(case)
        return
    with tempfile.TemporaryDirectory(prefix="simcouple-") as folder:
        os.chmod(folder, 0o711)  # A launcher may run as another user.
        os.symlink(case, f"{folder}/case")
        yield f"{folder}/case"
