"""From the outcomes of a trial's runs to the trial's own: joining cases, computing formulas."""

from collections.abc import Mapping
from dataclasses import replace

from simcouple.interfaces.outcome import Outcome
from simcouple.problem.cases import NO_CASE
from simcouple.problem.problem import Problem
from simcouple.problem.series import Series
from simcouple.problem.space import Params

_REPLAYS = ("", "exact", "redrawn", "nearest", "interpolated")


def join_cases(runs: Mapping[str, Outcome]) -> Outcome:
    """Return one outcome for the runs of a trial, in which `stress` is `stress.lift` and so on.

    It is the first failure, if there is one. Its duration is that of all runs together.
    """
    if NO_CASE in runs:
        return runs[NO_CASE]
    outcomes = runs.values()
    started, duration = min(run.started for run in outcomes), sum(run.duration for run in outcomes)
    if any(run.replayed for run in outcomes):  # The virtual clock needs the trial's true end.
        started = max(run.started + run.duration for run in outcomes) - duration
    joined = Outcome(
        "ok",
        started=started,
        duration=duration,
        replayed=max((run.replayed for run in outcomes), key=_REPLAYS.index),
        distance=max(run.distance for run in outcomes),
    )
    for case, run in runs.items():
        if run.status != "ok":
            failure = f"case {case}: {run.failure}"
            return replace(run, failure=failure, started=joined.started, duration=joined.duration)
        for table in ("outputs", "errors", "series", "undefined"):
            getattr(joined, table).update(
                (f"{name}.{case}", value) for name, value in getattr(run, table).items()
            )
    return joined


def with_formulas(outcome: Outcome, params: Params, problem: Problem) -> Outcome:
    """Return a trial's outcome with its formulas, or a failure if a needed one is undefined."""
    if outcome.status != "ok" or not problem.derived:
        return outcome
    values, reasons = problem.derived.compute(
        params, {**outcome.outputs, **outcome.series}, outcome.undefined
    )
    full = replace(
        outcome,
        **{
            table: {
                name: value
                for name, value in getattr(outcome, table).items()
                if name not in values and name not in reasons
            }
            for table in ("outputs", "errors", "series", "undefined")
        },  # type: ignore[arg-type]
    )
    for name, value in values.items():
        if isinstance(value, Series):
            full.series[name] = value
        full.outputs[name] = value.values[-1] if isinstance(value, Series) else value
    full.undefined.update(reasons)
    reason = next((full.undefined[n] for n in problem.goals if n in full.undefined), None)
    return full.as_failure(lack) if (lack := reason or problem.lacks(full.outputs)) else full
