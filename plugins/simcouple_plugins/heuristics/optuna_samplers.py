"""Optuna's samplers as an optimizer."""

import inspect
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import simcouple as sc
from simcouple.toolkit import Params, missing_packages, point_key, suggest
from simcouple_plugins.heuristics.optuna_space import OptunaSpace
from simcouple_plugins.nondominated_sorting import constraint_sides

_TRIES = 10


class OptunaSampler(sc.Optimizer):
    """Any of Optuna's samplers, for comparisons with Optuna. It needs the extra `optuna`.

    A design that the sampler proposes twice is answered from memory, and costs no evaluation.
    """

    __key_name__ = "simcouple_plugins.OptunaSampler"

    class Options(sc.Optimizer.Options):
        """The options of `optuna`."""

        sampler: str = "tpe"
        """The sampler: tpe, gp, cmaes, nsgaii, qmc, random, or a class of `optuna.samplers`."""
        arguments: dict[str, Any] = {}  # noqa: RUF012
        """Arguments for the sampler's constructor. Its seed derives from the study's."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for lack in self.missing():
            raise sc.InputError(lack)
        import optuna

        names = [name for name in optuna.samplers.__all__ if name.endswith("Sampler")]
        classes = {_plain(name): name for name in names if not name.startswith("Base")}
        if (name := classes.get(_plain(self.options.sampler))) is None:
            raise sc.InputError(f"is unknown. {suggest(self.options.sampler, classes)}", "sampler")
        self._class = getattr(optuna.samplers, name)

    @classmethod
    def missing(cls) -> list[str]:
        return missing_packages("optuna", extra="optuna")

    def start(self) -> None:
        import optuna

        directions: list[Any] = ["minimize"] * max(1, len(self.problem.objectives))
        with _quietly():
            self._study = optuna.create_study(sampler=self._sampler(), directions=directions)
        self._translation = OptunaSpace(self.problem)
        self._asked: dict[Hashable, list[Any]] = {}
        self._results: dict[Hashable, sc.Trial] = {}

    def ask(self, n: int) -> Iterator[Params]:
        for _ in range(n):
            try:
                with _quietly():
                    params = self._new_point() or self.random_point()
            except (TypeError, ValueError) as error:
                if isinstance(error, sc.InputError) or not self.options.arguments:
                    raise
                raise sc.InputError(f"the sampler fails: {error}", "optimizer.arguments") from error
            if params is None:
                return
            yield params

    def tell(self, trial: sc.Trial) -> None:
        key = point_key(trial.params)
        self._results[key] = trial
        with _quietly():
            if key not in self._asked:
                self._asked[key] = [self._translation.enter(self._study, trial.params)]
            for asked in self._asked.pop(key):
                self._finish(asked, trial)

    def _sampler(self) -> Any:
        accepted = inspect.signature(self._class).parameters
        arguments: dict[str, Any] = {"seed": int(self.rng.integers(2**31))}
        if self.problem.batch > 1:
            arguments["constant_liar"] = True
        if self.problem.limits and not _sets_constraints():
            arguments["constraints_func"] = lambda frozen: frozen.user_attrs["constraints"]
        arguments = {key: value for key, value in arguments.items() if key in accepted}
        try:
            return self._class(**arguments | self.options.arguments)
        except (TypeError, ValueError) as error:
            raise sc.InputError(str(error), "arguments") from None

    def _new_point(self) -> Params | None:
        """Ask the sampler until it proposes a new design, or return None after a few tries."""
        for _ in range(_TRIES):
            asked, params = self._translation.ask(self._study)
            key = point_key(params)
            if key in self._results or not self.problem.allows(params):
                self._finish(asked, self._results.get(key))
                continue
            self._asked.setdefault(key, []).append(asked)
            if self.is_new(params):
                return params
        return None

    def _finish(self, asked: Any, trial: sc.Trial | None) -> None:
        """Tell Optuna the outcome of its trial `asked`. None counts as a failure."""
        from optuna.trial import TrialState

        if trial is None or not trial.ok:
            self._study.tell(asked, state=TrialState.FAIL)
            return
        sides = constraint_sides(self.problem).items()
        excesses = {key: sign * (trial.outputs[name] - bound) for key, (name, sign, bound) in sides}
        asked.set_user_attr("constraints", list(excesses.values()))
        for name, excess in excesses.items() if _sets_constraints() else ():
            asked.set_constraint(name, excess)
        self._study.tell(asked, list(trial.losses))


def _sets_constraints() -> bool:
    """Return whether this Optuna takes constraints from the trial, and not from a function."""
    import optuna

    return hasattr(optuna.Trial, "set_constraint")


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence Optuna's log and warnings, and report a missing package as bad input."""
    import optuna

    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    except ImportError as error:
        raise sc.InputError(f"the sampler needs another package: {error}") from None
    finally:
        optuna.logging.set_verbosity(level)


def _plain(name: str) -> str:
    return name.lower().removesuffix("sampler").replace("-", "").replace("_", "")
