"""The simulator's contract: parameters, a seed and a folder in; named outputs out."""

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
    """One evaluation, as the simulator sees it.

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
        """From 1 to 2**31 - 1. Only a stochastic simulator has one."""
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
    """Subclass this and write `simulate`; everything else has a default.

    It is built in the main process and then copied to the workers, where `prepare` and
    `simulate` run. So open connections and start tools there, not in `__init__`.
    """

    class Options(Plugin.Options):
        files: Files = []  # noqa: RUF012
        """Other files and folders that the model reads. Editing one starts a new study."""
        stochastic: bool | None = None
        """True for a simulator that is noisy although it takes no seed."""
        fresh_process: bool = False
        """Start a new process for every evaluation, for a model that keeps state between runs."""

    options: Options

    takes_seed: bool = False
    """Whether `simulate` reads `run.seed`."""

    needs_fresh_process: bool = False
    """Whether a process that has run one evaluation is unfit for another."""

    failure_spoils_process: bool = False
    """Whether a process is unfit for another evaluation once one has failed in it."""

    copies_files: bool = False
    """Whether `prepare` copies every model file, so that editing one cannot disturb a run."""

    cores: int = 1
    """How many cores one run takes, as under MPI. The default number of workers allows for it."""

    unbounded: bool = False
    """Whether it is a mere formula, which an optimizer may evaluate beyond the study's bounds."""

    @abstractmethod
    def simulate(self, run: Run) -> Outputs:
        """Run once. An exception, a crash or a hang fails this evaluation and no other."""

    def prepare(self, folder: Path) -> None:
        """Do the work that all runs share, once, into the empty `folder`."""

    def parameters(self) -> Mapping[str, object]:
        """The simulator's own parameters. A study's entries replace those of the same name."""
        return {}

    def objectives(self) -> Mapping[str, object]:
        """The objectives of a study that names none."""
        return {}

    def constraints(self) -> Mapping[str, object]:
        """The simulator's own constraints. A study's entries replace those of the same name."""
        return {}

    def outputs(self) -> Collection[str] | None:
        """The names of the outputs, if they are known before a run."""
        return None

    def check(self, space: Space) -> None:
        """Raise an `InputError` if the simulator cannot take these parameters."""

    def options_for(self, space: Space) -> Mapping[str, Any]:
        """Options that follow from a study's parameters. They are set before the fingerprint."""
        return {}

    def optimum(self) -> list[tuple[Params, dict[str, float]]]:
        """For comparisons: the best points of its own problem with their outputs, if known."""
        return []

    def true_outputs(self, params: Params) -> Mapping[str, float] | None:
        """For comparisons: the outputs without noise, if they are known."""
        return None

    def pictures(self, before: Params, after: Params) -> Mapping[str, "Figure"]:
        """Matplotlib figures by name, of the study's starting point and of its best one."""
        return {}

    def fingerprint(self) -> dict[str, Any]:
        """All that results depend on, besides parameters, seed, `files` and this class's code.

        A `Path` stands for its content and a function for its code. The default is the options
        and every attribute that `__init__` set.
        """
        attributes = {k: v for k, v in vars(self).items() if k not in ("options", "folder")}
        return attributes | self.own_options()

    def own_options(self, *but: str) -> dict[str, Any]:
        """Those that differ from their defaults, less the ones that every simulator has."""
        left_out = {*Simulator.Options.model_fields, *but}
        return {key: value for key, value in self.options.changed().items() if key not in left_out}

    def version(self) -> str:
        """The version of the tool behind the simulator. Raise an `InputError` if it is missing."""
        return ""

    @property
    def stochastic(self) -> bool:
        """Whether two runs at one point may differ."""
        return self.takes_seed or bool(self.options.stochastic)
