"""The sections on what the parameters do."""

from collections.abc import Iterator

from simcouple.problem.objectives import Objective
from simcouple.reporting.charts import effects
from simcouple.reporting.html.report import Fold, Section
from simcouple.reporting.sensitivity import SensitivityAnalysis
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.formatting import counted

_FEWEST_POINTS, _MOST_PARAMETERS = 8, 200
_PANELS, _MOST_PANELS = 12, 60
_USELESS, _TRUSTED, _POINTS_EACH = 0.05, 0.5, 10


def parameters(runs: StudyData, goal: Objective) -> Iterator[Section]:
    space, points = runs.problem.space, list(runs.points.values())
    title = runs.named("Which parameters matter", goal)
    if len(points) < _FEWEST_POINTS or not 0 < space.dimension <= _MOST_PARAMETERS:
        needs = f"{_FEWEST_POINTS} settings with a result, and 1 to {_MOST_PARAMETERS} parameters"
        yield Section(title, text=[f"This needs {needs}."])
    elif len({point.outputs[goal.name] for point in points}) == 1:
        yield Section(title, text=["None, so far: every setting gave the same value."])
    else:
        influence = SensitivityAnalysis(space, points, goal)
        if influence.explained < _USELESS:
            yield Section(
                title, text=["No model predicts these results, so that is not known yet."]
            )
            return
        yield _effects(runs, influence, title)
        yield from _surface(runs, influence)


def _effects(runs: StudyData, influence: SensitivityAnalysis, title: str) -> Section:
    goal, names = influence.goal, list(influence.shares)[:_MOST_PANELS]
    scale = ", on a logarithmic scale" * influence.is_log
    text = [
        f"From a {influence.name} model of the results{scale}. On results that it has not seen, "
        f"it explains {influence.explained:.0%} of the variance." + _doubts(runs, influence),
        "Each share includes that parameter's interactions, over the whole ranges. In blue, the "
        "small charts show its effect, averaged over the others; in grey, the results.",
    ]
    figures = {
        runs.named("importance", goal): effects.importance(influence),
        runs.named("effects", goal): effects.effects(influence, names[:_PANELS]),
    }
    folds = []
    if (rest := names[_PANELS:]) and goal == runs.objectives[0]:
        further = {runs.named("further effects", goal): effects.effects(influence, rest)}
        folds = [Fold(f"The next {counted(len(rest), 'parameter')}", figures=further)]
    return Section(title, text=text, figures=figures, folds=folds)


def _doubts(runs: StudyData, influence: SensitivityAnalysis) -> str:
    count, dimension = len(runs.points), runs.problem.space.dimension
    doubts = {
        "that is little": influence.explained < _TRUSTED,
        f"{count} settings are few for {counted(dimension, 'parameter')}": (
            count < _POINTS_EACH * dimension and runs.untried != 0
        ),
        f"{runs.result.approximated:,} results are approximated": runs.result.approximated > 0,
    }
    found = ", and ".join(doubt for doubt, holds in doubts.items() if holds)
    return f" Take these charts as hints: {found}." if found else ""


def _surface(runs: StudyData, influence: SensitivityAnalysis) -> Iterator[Section]:
    names, best = list(influence.shares), runs.result.best or runs.result.closest
    if names[1:] and best:
        text = f"The same model, over {names[0]} and {names[1]}."
        if names[2:]:
            text += " The others are as in the answer, but the dots lie at any of their values."
        if runs.problem.limits or runs.problem.rules:
            text += " It takes no account of the constraints."
        chart = effects.surface(influence, names[0], names[1], best.params)
        figures = {runs.named("surface", influence.goal): chart}
        title = runs.named("The response surface", influence.goal)
        yield Section(title, text=[text], figures=figures)
