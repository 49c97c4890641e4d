"""Running OpenFOAM's applications in a case, each with a log of its own."""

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
from simcouple_adapters.launching.steps import cannot_start, end_groups, environment
from simcouple_adapters.openfoam.installation import Installation
from simcouple_adapters.openfoam.log import cause_of_failure, watching
from simcouple_adapters.openfoam.settings import settings_in
from simcouple_adapters.openfoam.transcripts import (
    Transcript,
    find_logs,
    last_solver,
    read_transcripts,
)
from simcouple_adapters.readers.files import read_end

_TAIL = 30
_END = re.compile(r"^(?:End|END|end)\b", re.M)
_NOT_FOUND = re.compile(r".*: (\S+): (?:command )?not found\n\Z")


class Applications:
    """Runs the steps of one case. `logs` has the latest log of each step, by its name.

    `solver` is the transcript of the last solver that ran, whether a step or a script started it.
    """

    def __init__(
        self, installation: Installation, case: Path, env: Mapping[str, str], limit: float
    ) -> None:
        self._env = environment({**installation.env, **env})
        self._prefix = _passing_mpi_variables(installation.prefix, self._env)
        self._case = case
        self._limit = limit
        self.logs: dict[str, Path] = {}
        self.solver: Transcript | None = None

    def run(
        self,
        name: str,
        command: Sequence[str],
        env: Mapping[str, str] | None = None,
        mpi: Sequence[str] = (),
    ) -> None:
        before = {path: path.stat().st_mtime_ns for path in find_logs(self._case)}
        log = self.logs[name] = self._new_log(name)

        def written() -> list[Path]:
            """Return the logs that this step has written, the oldest first."""
            times = {}
            for path in {log, *find_logs(self._case)}:
                with suppress(OSError):  # A script may remove it at any moment.
                    times[path] = path.stat().st_mtime_ns
            changed = (path for path in times if times[path] != before.get(path))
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
                raise sc.SimulationError(
                    cannot_start([*mpi, *command][0], self._case, error)
                ) from None
            stack.callback(end_groups, [process.pid])
            with watching(written, self._limit, lambda: _stop(process.pid)) as signs:
                code = process.wait()
        logs = written()
        if signs:
            _fail(logs[-1] if logs else log, f"{name} diverged: {signs[0]}")
        transcripts = [transcript for path in logs for transcript in read_transcripts(path)]
        self.solver = last_solver([*filter(None, [self.solver]), *transcripts])
        # An Allrun carries on after an application has failed. One that follows the solver and
        # fails leaves an output missing, if it matters.
        for transcript in transcripts:
            if cause := self._failure_of(transcript, bool(code)):
                inner = f"{transcript.log.relative_to(self._case)}: " * (transcript.log != log)
                _fail(transcript.log, f"{name}: {inner}{cause}")
            if transcript is self.solver and not code:
                return
        if code:
            cause = cause_of_failure(read_end(log)) if log.exists() else None
            _fail(log, f"{name}: {cause or describe_exit(code)}")

    def _failure_of(self, transcript: Transcript, has_failed: bool) -> str | None:
        """Return why an application has failed, if its log shows that it has."""
        is_of_step = transcript.log in self.logs.values()
        has_ended = not transcript.command or _END.search(transcript.last_step)
        if is_of_step and has_ended and not has_failed:
            return None  # What a script itself prints may be an error that it has dealt with.
        after_end = _END.split(transcript.tail)[-1]
        if cause := cause_of_failure(after_end):
            return cause
        if not is_of_step and (missing := _NOT_FOUND.match(after_end)):
            return f"this OpenFOAM has no application {missing[1]!r}"
        is_unfinished = transcript is self.solver and not _END.search(transcript.last_step)
        return self._stopped_early(transcript) if is_unfinished and not has_failed else None

    def _stopped_early(self, solver: Transcript) -> str | None:
        """A solver that is killed, as for lack of memory, leaves no word of it in its log."""
        time = solver.last_time
        if not (solver.command and time) or "converged" in solver.last_step:
            return None
        control = settings_in(solver.case(self._case), "system/controlDict")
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
        print(*read_end(log).splitlines()[-_TAIL:], sep="\n", flush=True)
    raise sc.SimulationError(message)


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
