"""The electrostatic precipitator as a simulator."""

import shutil
import tempfile
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import field_validator

import simcouple as sc
from simcouple.toolkit import Array, Params, copy_files, suggest
from simcouple_adapters.esp.case_generator import layout_files, shared_files, write_files
from simcouple_adapters.esp.geometry import ACROSS, CHAMBER, MEASURED_LAYER, SLOTS, cells
from simcouple_adapters.invocation.vectors import refuse_vectors
from simcouple_adapters.openfoam.applications.convergence import judge_convergence
from simcouple_adapters.openfoam.applications.logs import ApplicationLog
from simcouple_adapters.openfoam.base_simulator import FoamSimulator
from simcouple_adapters.openfoam.postprocessing.fields import read_field

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Esp(FoamSimulator):
    """An electrostatic precipitator on OpenFOAM: which plates in 49 slots spread the gas evenly?

    The problem is that of Rehbach et al., Comparison of Parallel Surrogate-Assisted Optimization
    Approaches. The geometry is our own.
    """

    __key_name__ = "simcouple_adapters.Esp"

    class Options(FoamSimulator.Options):
        """The options of the `esp` simulator."""

        mesh: Literal["coarse", "fine"] = "coarse"
        """4,464 cells, or eight times as many."""
        profile: list[float] | list[list[float]] = [1.0]  # noqa: RUF012
        """The desired velocities in any unit, from top to bottom: one for each height, or rows."""

        @field_validator("profile")
        @classmethod
        def _check_profile(cls, profile: list[Any]) -> list[Any]:
            if len({np.size(row) for row in profile}) != 1 or not np.size(profile):
                raise sc.InputError("needs at least one value, and rows of equal length.")
            if np.min(profile) < 0 or not np.max(profile):
                raise sc.InputError("must not be negative, nor zero everywhere.")
            return profile

    options: Options

    def parameters(self) -> dict[str, object]:
        return {name: sc.Choice(slot.choices, default="empty") for name, slot in SLOTS.items()}

    def objectives(self) -> dict[str, object]:
        return {"nonuniformity": "minimize"}

    def outputs(self) -> list[str]:
        return ["nonuniformity", "pressure_drop", "converged"]

    def check(self, space: sc.Space) -> None:
        refuse_vectors(space, "a slot holds one choice. Remove its size or its list.")
        for name, parameter in space.items():
            if name not in SLOTS:
                raise sc.InputError(f"is no slot. {suggest(name, SLOTS)}", f"parameters.{name}")
            for value in (v for v in parameter.extremes if v not in SLOTS[name].choices):
                hint = suggest(value, SLOTS[name].choices)
                raise sc.InputError(f"{value!r} does not fit here. {hint}", f"parameters.{name}")

    def fingerprint(self) -> dict[str, Any]:
        kinds = {kind: kind for slot in SLOTS.values() for kind in slot.choices}
        case = [shared_files(self._fineness), layout_files(kinds)]
        return super().fingerprint() | {"the generated case": case}

    def prepare(self, folder: Path) -> None:
        write_files(folder, shared_files(self._fineness))
        runner = self.runner(folder)
        for name in ("blockMesh", "topoSet"):
            runner.run(name, [name])
        shutil.rmtree(folder / "constant/polyMesh/sets")

    def simulate(self, run: sc.Run) -> dict[str, float]:
        copy_files(run.prepared, run.workdir)
        solver = self._solve(run.workdir, run.params)
        converged = judge_convergence(solver, run.workdir, tolerance=0).converged
        velocity, everywhere = self.cross_section(run.workdir), range(ACROSS)
        inlet = cells(0, range(1), everywhere, everywhere, self._fineness)[:: self._fineness]
        return {
            "nonuniformity": self._nonuniformity(velocity),
            "pressure_drop": read_field(run.workdir, "p")[inlet].mean(),
        } | ({} if converged is None else {"converged": converged})

    def pictures(self, before: Params, after: Params) -> Mapping[str, "Figure"]:
        from simcouple_adapters.esp.pictures import draw

        layouts = {"Before": before, "After": after}
        try:
            self.version()
        except sc.InputError:
            return {"layout": draw(layouts, {})}
        flows = {title: self._flow(layout) for title, layout in layouts.items()}
        return {"layout": draw(layouts, flows)}

    def cross_section(self, case: Path) -> Array:
        """Return the axial velocity at x = 9 in a solved case, in rows from the top."""
        layer, everywhere = range(MEASURED_LAYER, MEASURED_LAYER + 1), range(ACROSS)
        labels = cells(CHAMBER, layer, everywhere, everywhere, self._fineness)
        across = ACROSS * self._fineness
        axial = read_field(case, "U")[labels, 0].reshape(across, across, -1)
        return np.asarray(axial.mean(axis=2)[::-1])

    @property
    def _fineness(self) -> int:
        return 1 if self.options.mesh == "coarse" else 2

    def _solve(self, case: Path, layout: Params) -> ApplicationLog | None:
        slots = {name: layout[name] for name in SLOTS}
        write_files(case, layout_files(slots, self.installation().is_foundation))
        runner = self.runner(case)
        runner.run("createBaffles", ["createBaffles", "-overwrite"])
        runner.run("simpleFoam", ["simpleFoam"])
        return runner.solver

    def _flow(self, layout: Params) -> tuple[Array, float]:
        with tempfile.TemporaryDirectory(prefix="simcouple-") as folder, redirect_stdout(None):
            self.prepare(Path(folder))
            self._solve(Path(folder), layout)
            velocity = self.cross_section(Path(folder))
        return velocity, self._nonuniformity(velocity)

    def _nonuniformity(self, velocity: Array) -> float:
        """Return the RMS deviation from the desired profile, relative to the mean velocity."""
        desired = np.reshape(self.options.profile, (len(self.options.profile), -1))
        centres = (np.arange(len(velocity)) + 0.5) / len(velocity)
        for _ in ("down", "across"):
            places = np.linspace(0, 1, len(desired))
            desired = np.array([np.interp(centres, places, line) for line in desired.T])
        deviation = velocity / velocity.mean() - desired / desired.mean()
        return float(np.sqrt(np.square(deviation).mean()))
