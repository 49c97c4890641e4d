"""A case after its steps have run: its solver, its logs and its last fields."""

import json
import re
from functools import cached_property
from pathlib import Path

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_adapters.openfoam.applications.logs import ApplicationLog
from simcouple_adapters.openfoam.applications.runner import ApplicationRunner
from simcouple_adapters.openfoam.foam_files import find_file, time_folders
from simcouple_adapters.openfoam.postprocessing.fields import read_field

STATE_FILE = "simcouple.steps.json"


def save_state(runner: ApplicationRunner, run: Path) -> None:
    """Write down which logs the steps have left, and what the solver printed, for `SolvedCase`."""
    logs = {name: str(path.relative_to(run)) for name, path in runner.logs.items()}
    state: dict[str, object] = {"logs": logs, "case": ".", "solver": None}
    if solver := runner.solver:
        state["case"] = str(solver.case(run).relative_to(run))
        state["solver"] = [str(solver.path.relative_to(run)), solver.head, solver.tail]
    (run / STATE_FILE).write_text(json.dumps(state))


class SolvedCase:
    """Gives access to the logs and the last fields of a case whose steps have run.

    `step` names the step that was planned as the solver. `solver` is the log of the solver that
    really ran, and `case` is the folder in which it ran. Both come from the file that `save_state`
    wrote. The `runner` is a new one, for the steps of the reading.
    """

    def __init__(self, runner: ApplicationRunner, run: Path, step: str) -> None:
        self._runner, self._run, self._step = runner, run, step
        state = json.loads((run / STATE_FILE).read_text())
        self._logs: dict[str, Path] = {name: run / path for name, path in state["logs"].items()}
        self.case: Path = run / state["case"]
        self.solver: ApplicationLog | None = None
        if state["solver"]:
            path, head, tail = state["solver"]
            self.solver = ApplicationLog(run / path, head, tail)

    def logs_of(self, application: str | None) -> list[Path]:
        """Return the logs in which to look for a pattern, in order. The default is the solver's."""
        name = application or self._step
        written = (folder / f"log.{name}" for folder in (self._run, self.case))
        known = self._logs | self._runner.logs if application else self._logs
        first = known.get(name) or next(filter(Path.exists, written), None)
        logs = [first or self._run / f"log.{name}"]
        if self.solver and (not application or application == self.solver.name):
            logs = [*filter(Path.exists, logs), self.solver.path]
        return logs

    def field(self, name: str, patch: str | None) -> Array:
        """Return a field at the time when the solver ended."""
        self._reconstruct(name)
        times = time_folders(self.case)
        if self.ended is not None and times and not self._is_at_end(times[-1]):
            raise sc.SimulationError(
                f"the run ended at {self.ended:g}, but its last time folder is {times[-1].name}. "
                "Make endTime a multiple of writeInterval"
            )
        # potentialFoam has no time loop, and writes into the first folder.
        at_zero = self.solver is not None and "potentialfoam" in self.solver.name.lower()
        return read_field(self.case, name, patch, at_zero and self.ended is None)

    @cached_property
    def ended(self) -> float | None:
        return float(time) if self.solver and (time := self.solver.last_time) else None

    def _is_at_end(self, folder: Path) -> bool:
        ended = self.ended or 0
        return float(folder.name) >= ended - 1e-5 * abs(ended)

    def _reconstruct(self, field: str) -> None:
        """Have OpenFOAM join a field that a parallel solver has left in the processor folders."""
        if not (self.solver and "-parallel" in self.solver.command):
            return
        first = next(iter(sorted(self.case.glob("processor*/"))), None)
        if first is None or not (times := time_folders(first)):
            return
        if find_file(self.case / times[-1].name / field) and (
            self.ended is not None or float(times[-1].name)
        ):
            return
        region = field.partition("/")[0]
        region = region if (first / "constant" / region / "polyMesh").is_dir() else ""
        where = ["-case", str(self.case.relative_to(self._run))] * (self.case != self._run)
        if "-fileHandler" in (command := self.solver.command):
            where += command[command.index("-fileHandler") :][:2]
        where += ["-region", region] * bool(region)
        # A mesh that was made in parallel does not know its place in the whole.
        for mesh in (first / time / region / "polyMesh" for time in ("constant", times[-1].name)):
            if any(mesh.glob("faces*")) and not any(mesh.glob("cellProcAddressing*")):
                when = "-constant" if "constant" in mesh.relative_to(first).parts else "-latestTime"
                self._reconstruct_mesh(["reconstructParMesh", when, *where])
        when = "-latestTime" if float(times[-1].name) else "-withZero"
        self._runner.run("reconstructPar", ["reconstructPar", when, *where])

    def _reconstruct_mesh(self, command: list[str]) -> None:
        """Join a mesh. Points can be merged only as finely as the case has written them."""
        try:
            self._runner.run(command[0], command)
        except sc.SimulationError as error:
            if not (digits := re.search(r"writing with (\d+) digits precision", str(error))):
                raise
            self._runner.run(command[0], [*command, "-mergeTol", f"1.001e-{digits[1]}"])
