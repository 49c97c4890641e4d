"""The result of a study."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from simcouple.interfaces.candidate import Candidate
from simcouple.interfaces.trial import Trial
from simcouple.interfaces.verdict import Verdict
from simcouple.problem.hypervolume import hypervolume, reference_point
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.study.diagnostics.no_effect import inert_parameters
from simcouple.util.errors import InputError


@dataclass(frozen=True)
class Result:
    """The result of a study: its best design, its Pareto front and its trials.

    `best` is None until a trial meets the constraints, and `closest` then comes nearest to them.
    With several objectives, `pareto` is the front and `best` the suggested compromise. The
    `verdict` of a noisy study says how sure `best` is.

    `evaluations` and `failed` count the whole study, and `simulated` and `cached` count the runs
    of this call. In an `offline` study, `approximated` counts the trials that had no stored run.

    `earlier` are the results in the study's space that were stored before it began. They compete
    for `best` and `pareto` like its own `trials`, cost no budget, and have negative numbers.
    `about` has the study's name and seed, its plugins, the tool's version and the fingerprint.
    """

    best: Candidate | None
    evaluations: int
    simulated: int
    cached: int
    failed: int
    stop_reason: str | None
    study: int
    pareto: list[Candidate] = field(repr=False)
    closest: Candidate | None = field(repr=False)
    trials: list[Trial] = field(repr=False)
    problem: Problem = field(repr=False)
    verdict: Verdict | None = field(default=None, repr=False)
    offline: bool = False
    approximated: int = 0
    virtual_workers: int | None = field(default=None, repr=False)
    about: dict[str, str] = field(default_factory=dict, repr=False)
    reread: int = field(default=0, repr=False, kw_only=True)
    """How many archived runs this call has read again, without the solver."""
    earlier: list[Trial] = field(default_factory=list, repr=False)
    stored_before: list[Trial] = field(default_factory=list, repr=False)
    """The `earlier` results, and also those that a trial of the study has taken from the cache."""
    is_choice_outdated: bool = field(default=False, repr=False)
    """Whether results have arrived since the optimizer chose `best`."""

    @cached_property
    def no_effect(self) -> dict[str, str]:
        """The parameters that have shown no effect, each with a sentence on the evidence."""
        flat = self.flattened()
        found = inert_parameters(self.problem, [*flat.earlier, *flat.trials])
        return {inert.name: inert.describe() for inert in found}

    @property
    def virtual_time(self) -> float | None:
        """The seconds that the study took on the virtual clock, if it ran on one."""
        ends = (t.outcome.started + t.duration for t in self.trials if t.outcome)
        return max(ends, default=0.0) if self.virtual_workers else None

    @property
    def utilization(self) -> float | None:
        """The share of that time for which the workers were busy."""
        capacity = (self.virtual_time or 0) * (self.virtual_workers or 0)
        return sum(trial.duration for trial in self.trials) / capacity if capacity else None

    @property
    def reference(self) -> dict[str, float]:
        """The reference point of `hypervolume`: a tenth of each range beyond the front's worst."""
        corner = reference_point([point.losses for point in self.pareto])
        return {
            o.name: o.value_at(loss)
            for o, loss in zip(self.problem.objectives, corner, strict=False)
        }

    @property
    def hypervolume(self) -> float | None:
        """The hypervolume of the Pareto front. It is None without a front, or if it overflows."""
        volume = self.hypervolume_from(self.reference) if self.pareto else math.inf
        return volume if math.isfinite(volume) else None

    def hypervolume_from(self, reference: Mapping[str, float]) -> float:
        """Return the hypervolume from this reference point, by which fronts can be compared."""
        for name in (o.name for o in self.problem.objectives if o.name not in reference):
            raise InputError(f"the reference needs a value for {name!r}.")
        corner = self.problem.losses(reference)
        return hypervolume([point.losses for point in self.pareto], corner)

    def nested(self) -> "Result":
        """Return the result with each vector parameter as one list, which is how users get it."""
        return self._converted(self.problem.space.nest)

    def flattened(self) -> "Result":
        """Return the result with the elements of each vector as parameters, such as `knots[0]`."""
        return self._converted(self.problem.space.flatten)

    def _converted(self, convert: Callable[[Params], Params]) -> "Result":
        def converted(part: Any) -> Any:
            if isinstance(part, list | tuple):
                return type(part)(map(converted, part))
            if isinstance(part, Candidate):
                part = replace(part, trials=converted(part.trials))
            if isinstance(part, Verdict):
                part = replace(part, front=[(convert(p), means) for p, means in part.front])
            return part and replace(part, params=convert(part.params))

        if not self.problem.space.vectors:
            return self
        parts = ("best", "closest", "pareto", "trials", "earlier", "stored_before", "verdict")
        return replace(self, **{name: converted(getattr(self, name)) for name in parts})

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        certainty = ("among", "indifference", "confidence", "margin")
        best = self.best and {
            **self._point(self.best),
            "replications": self.best.replications,
            "interval": self.best.interval and list(self.best.interval),
            **({"intervals": self.best.intervals} if self.pareto else {}),
            "pcs": self.best.pcs,
            **{key: getattr(self.verdict, key) for key in certainty if self.best.pcs is not None},
            "feasible": self.best.feasible,
        }
        offline = ("offline", "approximated", "virtual_time", "utilization")
        return {
            "study": self.study,
            "evaluations": self.evaluations,
            "simulated": self.simulated,
            "cached": self.cached,
            **({"reread": self.reread} if self.reread else {}),
            "failed": self.failed,
            "stop_reason": self.stop_reason,
            "best": best,
            "pareto": [self._point(point) for point in self.pareto],
            **({"no_effect": list(self.no_effect)} if self.no_effect else {}),
            **{key: getattr(self, key) for key in ("hypervolume", "reference") if self.pareto},
            **{key: getattr(self, key) for key in offline if self.offline},
        }

    def _point(self, point: Candidate) -> dict[str, Any]:
        keys = ("params", "outputs", *(("approximated", "distance") if self.offline else ()))
        fields = {key: getattr(point, key) for key in keys}
        return fields | {"params": self.problem.space.nest(point.params)}
