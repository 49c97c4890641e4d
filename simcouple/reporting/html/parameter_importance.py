"""The report's sections on the importance and the effects of the parameters."""

from collections.abc import Iterator

from simcouple.problem.objectives import Objective
from simcouple.reporting.charts import parameter_effects as charts
from simcouple.reporting.html.report import Collapsible, Section
from simcouple.reporting.sensitivity import SensitivityAnalysis
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.formats import counted

_FEWEST_POINTS, _MOST_PARAMETERS = 8, 200
_PANELS, _MOST_PANELS = 12, 60
_USELESS, _TRUSTED = 0.05, 0.5
"""A surrogate that explains less of the variance is not shown, or is shown with a caveat."""
_POINTS_EACH, _TRUSTED_ON_FEW = 10, 0.7
"""With fewer designs for each parameter, the charts carry a caveat, and need a closer fit."""


def parameters(data: StudyData, goal: Objective) -> Iterator[Section]:
    """Yield the sections for one objective, or one that says why they cannot be shown."""
    space, points = data.problem.space, list(data.points.values())
    title = data.named("Which parameters matter", goal)
    if len(points) < _FEWEST_POINTS or not 0 < space.dimension <= _MOST_PARAMETERS:
        needs = f"{_FEWEST_POINTS} successful designs and 1 to {_MOST_PARAMETERS} parameters"
        yield Section(title, text=[f"This analysis needs at least {needs}."])
    elif len({point.outputs[goal.name] for point in points}) == 1:
        yield Section(title, text=["None matters so far: every design gave the same value."])
    elif (analysis := SensitivityAnalysis(space, points, goal)).explained < _USELESS:
        yield Section(title, text=["That is not known yet: no surrogate predicts these trials."])
    elif analysis.explained < _TRUSTED_ON_FEW and len(points) < _POINTS_EACH * space.dimension:
        text = f"These {len(points)} designs cannot rank the parameters."
        yield Section(title, text=[f"{text} To rank them, run a study with the optimizer sobol."])
    else:
        yield _effects(data, analysis, title)
        yield from _surface(data, analysis)


def _effects(data: StudyData, analysis: SensitivityAnalysis, title: str) -> Section:
    goal, names = analysis.goal, list(analysis.shares)[:_MOST_PANELS]
    scale = ", on a logarithmic scale" * analysis.is_log
    text = [
        f"The charts come from a {analysis.name} surrogate{scale}. In cross-validation it "
        f"explains {analysis.explained:.0%} of the variance." + _caveats(data, analysis),
        "A parameter's share covers its whole range and includes its interactions. The small "
        "charts show its effect in blue, averaged over the other parameters, and the data in grey.",
    ]
    figures = {
        data.named("importance", goal): charts.importance(analysis),
        data.named("effects", goal): charts.effects(analysis, names[:_PANELS]),
    }
    folds = []
    if (rest := names[_PANELS:]) and goal == data.objectives[0]:
        further = {data.named("further effects", goal): charts.effects(analysis, rest)}
        folds = [Collapsible(f"The next {counted(len(rest), 'parameter')}", figures=further)]
    return Section(title, text=text, figures=figures, folds=folds)


def _caveats(data: StudyData, analysis: SensitivityAnalysis) -> str:
    """Return a sentence on why the charts may be unreliable, or an empty string."""
    count, dimension = len(data.points), data.problem.space.dimension
    caveats = {
        "the surrogate explains little": analysis.explained < _TRUSTED,
        f"{count} designs are few for {counted(dimension, 'parameter')}": (
            count < _POINTS_EACH * dimension and data.untried != 0
        ),
        f"{data.result.approximated:,} trials are approximated": data.result.approximated > 0,
    }
    found = ", and ".join(caveat for caveat, holds in caveats.items() if holds)
    return f" Take these charts as hints: {found}." if found else ""


def _surface(data: StudyData, analysis: SensitivityAnalysis) -> Iterator[Section]:
    names, best = list(analysis.shares), data.result.best or data.result.closest
    if names[1:] and best:
        text = f"This chart shows the same surrogate over {names[0]} and {names[1]}."
        if names[2:]:
            text += " The other parameters are fixed as in the answer. The dots are all designs."
        if data.problem.limits or data.problem.rules:
            text += " The chart ignores the constraints."
        chart = charts.surface(analysis, names[0], names[1], best.params)
        figures = {data.named("surface", analysis.goal): chart}
        title = data.named("The response surface", analysis.goal)
        yield Section(title, text=[text], figures=figures)
