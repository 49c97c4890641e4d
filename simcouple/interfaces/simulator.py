"""The interface of a simulator, which turns parameters and a seed into named outputs."""

import glob
import os
from abc import abstractmethod
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from simcouple.interfaces.outcome import Outputs
from simcouple.interfaces.plugin import Plugin
from simcouple.problem.space import Params, Space
from simcouple.util.errors import InputError, SimulationError, suggest
from simcouple.util.text_files import check_os_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | os.PathLike) else value


def _find_files(patterns: list[Path]) -> list[Path]:
    found: list[Path] = []
    for pattern in map(Path.expanduser, patterns):
        check_os_text(str(pattern))
        matches = [str(pattern)] if pattern.exists() else sorted(glob.glob(str(pattern)))
        if not matches:
            beside = sorted(path.name for path in pattern.parent.glob("*"))
            raise InputError(f"{str(pattern)!r} does not exist. {suggest(pattern.name, beside)}")
        found += (Path(os.path.abspath(match)) for match in matches)
    return list(dict.fromkeys(found))


Files = Annotated[list[Path], BeforeValidator(_as_list), AfterValidator(_find_files)]
"""The type of an option that lists existing files, folders or patterns such as `*.dat`."""


class Run:
    """One call of the simulator: its parameters, its seed and its folders.

    `prepared` is the folder that `Simulator.prepare` filled. Add to it only by `make_once`.
    `stdout` and `stderr` are the files that receive what this process and its children print.
    """

    def __init__(
        self, params: Params, seed: int | None, workdir: str, prepared: str, out: str, err: str
    ) -> None:
        self.params = params
        self._seed = seed
        self._workdir = workdir
        self._prepared = prepared
        self._streams = out, err

    @property
    def seed(self) -> int:
        """The seed, from 1 to 2**31 - 1. Only a stochastic simulator has one."""
        if self._seed is None:
            raise SimulationError("a simulator that reads run.seed must set takes_seed = True")
        return self._seed

    @property
    def workdir(self) -> Path:
        """This run's own folder, empty at first. It is made when it is first asked for."""
        os.makedirs(self._workdir, exist_ok=True)
        return Path(self._workdir)

    @property
    def prepared(self) -> Path:
        return Path(self._prepared)

    @property
    def stdout(self) -> Path:
        return Path(self._streams[0])

    @property
    def stderr(self) -> Path:
        return Path(self._streams[1])


class Simulator(Plugin):
    """A plugin that runs the user's model. Write `simulate`; the rest has defaults.

    It is built in the main process and then copied to the workers, where `prepare` and `simulate`
    run. So open connections and start tools there, not in `__init__`.
    """

    class Options(Plugin.Options):
        """The options that every simulator has."""

        files: Files = []  # noqa: RUF012
        """Other files and folders that the model reads. Editing one starts a new study."""
        stochastic: bool | None = None
        """True for a simulator that is noisy although it takes no seed."""
        fresh_process: bool = False
        """Start a new process for every run, for a model that keeps state between runs."""

    options: Options

    takes_seed: bool = False
    """Whether `simulate` reads `run.seed`."""

    needs_fresh_process: bool = False
    """Whether a process that has made one run is unfit for another."""

    failure_spoils_process: bool = False
    """Whether a process is unfit for another run once one has failed in it."""

    copies_files: bool = False
    """Whether `prepare` copies every model file, so that editing one cannot disturb a run."""

    cores: int = 1
    """How many cores one run takes, as under MPI. The default number of workers allows for it."""

    unbounded: bool = False
    """Whether it is a mere formula, which an optimizer may evaluate beyond the study's bounds."""

    @abstractmethod
    def simulate(self, run: Run) -> Outputs:
        """Run the model once. An exception, a crash or a hang fails this run and no other."""

    def prepare(self, folder: Path) -> None:
        """Do the work that all runs share, once, into the empty `folder`."""

    def parameters(self) -> Mapping[str, object]:
        """Return the model's own parameters. A study's entries replace those of the same name."""
        return {}

    def defaults(self) -> Mapping[str, object]:
        """Return the value that the model uses for each input that a study may leave out.

        A study that begins to vary such an input then keeps the runs that were made without it.
        """
        return {}

    def objectives(self) -> Mapping[str, object]:
        """Return the objectives for a study that names none."""
        return {}

    def constraints(self) -> Mapping[str, object]:
        """Return the model's own constraints. A study's entries replace those of the same name."""
        return {}

    def outputs(self) -> Collection[str] | None:
        """Return the names of the outputs, or None if they are unknown before a run."""
        return None

    def check(self, space: Space) -> None:
        """Raise an `InputError` if the simulator cannot take these parameters."""

    def options_for(self, space: Space) -> Mapping[str, Any]:
        """Return options that follow from the study's parameters. They enter the fingerprint."""
        return {}

    def optimum(self) -> list[tuple[Params, dict[str, float]]]:
        """Return the known optimal designs of its own problem with their outputs, to compare by."""
        return []

    def true_outputs(self, params: Params) -> Mapping[str, float] | None:
        """Return the outputs without noise, if they are known. Comparisons use them."""
        return None

    def pictures(self, before: Params, after: Params) -> Mapping[str, "Figure"]:
        """Return Matplotlib figures of the study's first design and its best one, by name."""
        return {}

    def fingerprint(self) -> dict[str, Any]:
        """Return all that results depend on, besides parameters, seed, `files` and this class.

        A `Path` stands for its content and a function for its code. The default is the options and
        every attribute that `__init__` set.
        """
        attributes = {k: v for k, v in vars(self).items() if k not in ("options", "folder")}
        return attributes | self.own_options()

    def own_options(self, *but: str) -> dict[str, Any]:
        """Return this simulator's own options that differ from their defaults, `but` for these."""
        left_out = {*Simulator.Options.model_fields, *but}
        return {key: value for key, value in self.options.changed().items() if key not in left_out}

    def version(self) -> str:
        """Return the version of the simulation tool. Raise an `InputError` if it is missing."""
        return ""

    @property
    def stochastic(self) -> bool:
        """Whether two runs of one design may differ."""
        return self.takes_seed or bool(self.options.stochastic)
