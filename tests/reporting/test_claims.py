"""The claims that the summary and the report make, each on a study where it is true and on studies
where it is false."""

import itertools
import random
import re
from dataclasses import replace
from pathlib import Path

import pytest

import simcouple as sc
from simcouple.reporting.html.answer import answer
from simcouple.reporting.html.best_designs import front, top_designs
from simcouple.reporting.study_data import StudyData
from simcouple.reporting.text.summary import summarize

LINE, FEW = {"x": sc.Real(0, 1)}, {"x": sc.Integer(0, 11)}
TWO = {"objectives": {"a": "minimize", "b": "minimize"}}
LIMIT = {"objectives": {"a": "minimize"}, "constraints": {"b": {"max": 0}}}
ONE = {"objectives": {"a": "minimize"}}
NOISY = {"stochastic": True, "optimizer": "auto"}


def told(values, space=LINE, evaluations=40, upto=None, **how):
    """`values` takes the design's x and the trial."""
    study = sc.Study(space, **{"optimizer": "sobol", "evaluations": evaluations} | how)
    for trial in itertools.islice(iter(lambda: next(iter(study.ask()), None), None), upto):
        study.tell(trial, values(trial.params["x"], trial))
    return study.result


def noise(trial, size=0.1):
    return random.Random(trial.seed).gauss(0, size)


class Scripted(sc.Optimizer):
    """Proposes these (x, role, fidelity), and then declares x = `choice` its answer."""

    class Options(sc.Optimizer.Options):
        script: list
        choice: int | None = None

    def ask(self, n):
        steps = self.options.script[self.history.count :][:n]
        return [sc.Proposal({"x": x}, *rest) for x, *rest in steps]

    def verdict(self, trials):
        return None if self.options.choice is None else sc.Verdict({"x": self.options.choice})


def scripted(values, *script, choice=None, **how):
    return told(values, FEW, optimizer=Scripted(script=list(script), choice=choice), **how)


def with_earlier(result, count):
    """As if its first trials had been in the store before it began."""
    moved = {t.number: replace(t, number=-1 - t.number, cached=True) for t in result.trials[:count]}
    best = replace(result.best, trials=tuple(moved.get(t.number, t) for t in result.best.trials))
    own = result.trials[count:]
    stored = {"earlier": [*moved.values()], "stored_before": [*moved.values()]}
    return replace(result, best=best, trials=own, evaluations=len(own), **stored)


def trade_off(x, trial):
    return {"a": x, "b": (11 - x) ** 2}


def in_cases(loads, limit=200, **how):
    """The stress falls with x in each case, and the mass rises."""
    return told(
        lambda x, t: {case: {"stress": load / (1 + x)} for case, load in loads.items()},
        {"x": sc.Integer(0, 11, unit="mm")},
        cases={case: {"load": load} for case, load in loads.items()},
        formulas={"mass": {"formula": "2 * x", "unit": "kg"}, "worst": "max(stress)"},
        objectives={"mass": "minimize"},
        **{"constraints": {"stress": {"max": limit, "unit": "MPa"}}} | how,
    )


def with_fins(sign):
    space = {"x": sc.Integer(0, 1), "fins": sc.Integer(2, 4, when="x == 1")}
    return told(lambda x, t: sign * x + t.params["fins"] / 10, space)


STUDIES = {
    "lift governs": lambda: in_cases({"lift": 570, "wind": 100}),
    "wind governs": lambda: in_cases({"lift": 100, "wind": 570}),
    "wind governs a formula": lambda: in_cases(
        {"lift": 100, "wind": 570}, constraints={"worst": {"max": 200}}
    ),
    "wind is too strong": lambda: in_cases({"lift": 100, "wind": 2412}),
    "a hundred cases": lambda: in_cases({f"c{i}": 3 * i for i in range(100)}, limit=99),
    "best without fins": lambda: with_fins(1),
    "best with fins": lambda: with_fins(-1),
    "just within a limit": lambda: told(
        lambda x, t: {"a": x, "b": 0.12345678}, constraints={"b": {"max": 0.12345679}}, **ONE
    ),
    "improving": lambda: told(lambda x, t: -t.number),
    "stalled": lambda: told(lambda x, t: max(1, 12 - t.number)),
    "creeping": lambda: told(lambda x, t: 1 + max(0, 12 - t.number) - t.number * 1e-6),
    "falling tenfold": lambda: told(lambda x, t: 10 ** (-t.number / 5)),
    "late runs break a limit": lambda: told(
        lambda x, t: {"a": -t.number, "b": t.number >= 20}, **LIMIT
    ),
    "short": lambda: told(lambda x, t: x, evaluations=4),
    "short, after a long one": lambda: with_earlier(STUDIES["stalled"](), 37),
    "constant": lambda: told(lambda x, t: 1),
    "on target": lambda: told(
        lambda x, t: x, FEW, 5, objectives={"y": {"target": 3}}, start={"x": 3}
    ),
    "condition met": lambda: told(lambda x, t: x, stop_when="value < 0.2"),
    "exhausted": lambda: told(lambda x, t: x, FEW),
    "exhausted with the budget": lambda: told(lambda x, t: x, FEW, 12),
    "exhausted within a rule": lambda: told(lambda x, t: x, FEW, constraints={"c": "x > 3"}),
    "exhausted with failures": lambda: told(lambda x, t: x or None, FEW),
    "all but exhausted": lambda: told(lambda x, t: -t.number, FEW, 11),
    "all failed": lambda: told(lambda x, t: None, evaluations=5),
    "not begun": lambda: told(None, upto=0),
    "coarse only": lambda: scripted(lambda x, t: x, (1, "search", {"mesh": 1}), evaluations=1),
    "infeasible": lambda: told(lambda x, t: {"a": x, "b": 1 + x}, **LIMIT),
    "optimizer done": lambda: scripted(lambda x, t: x, (1,), (2,)),
    "confirms a loser": lambda: scripted(lambda x, t: x, (1,), (2, "confirm")),
    "front": lambda: told(trade_off, FEW, **TWO),
    "front that starts at its compromise": lambda: told(trade_off, FEW, start={"x": 4}, **TWO),
    "front with a chosen end": lambda: scripted(trade_off, (0,), (4,), (11,), choice=0, **TWO),
    "front with a chosen loser": lambda: scripted(
        lambda x, t: {"a": x, "b": x}, (0,), (4, "confirm"), **TWO
    ),
    "noisy": lambda: told(lambda x, t: x + noise(t), **NOISY),
    "noisy, unreplicated": lambda: told(lambda x, t: x + noise(t), stochastic=True),
    "noisy, one design": lambda: told(lambda x, t: noise(t), {"x": 1}, stochastic=True),
    "noisy, settled": lambda: told(
        lambda x, t: x + noise(t, 0.01), {"x": sc.Integer(0, 3)}, **NOISY
    ),
    "noisy, short of its goal": lambda: told(
        lambda x, t: noise(t), stochastic=True, optimizer={"name": "auto", "confidence": 0.99}
    ),
    "noisy, on its way": lambda: told(
        lambda x, t: noise(t),
        upto=35,
        stochastic=True,
        optimizer={"name": "auto", "confidence": 0.99},
    ),
    "noisy, misses a limit when confirmed": lambda: scripted(
        lambda x, t: {"a": x, "b": t.number + noise(t) - 0.5},
        *[(1,), (1, "confirm"), (1, "confirm")],
        stochastic=True,
        **LIMIT,
    ),
    "noisy, crashes at times": lambda: scripted(
        lambda x, t: None if t.number == 1 else noise(t),
        *[(1,), *[(1, "confirm")] * 3],
        stochastic=True,
    ),
    "noisy, never varies": lambda: told(lambda x, t: 1, **NOISY),
}

# A claim, a study where it is true, and studies where it would be false.
CLAIMS = [
    ("stress = 190 MPa in case lift (at most 200, margin 10)", "lift governs", ["wind governs"]),
    ("worst = 190 in case wind (at most 200", "wind governs a formula", ["wind governs"]),
    ("stress is 201 MPa in case wind, above 200.", "wind is too strong", ["wind governs"]),
    ("Best: mass = 4 kg", "lift governs", ["wind is too strong"]),
    ("x = 2 mm", "lift governs", []),
    ("stress.* = 0 MPa (c0) to 99 MPa (c99) in 100 cases", "a hundred cases", ["lift governs"]),
    ("stress.wind", "lift governs", ["a hundred cases"]),
    ("a run for each of 2 cases", "lift governs", ["short", "a hundred cases"]),
    ("(inactive)", "best without fins", ["best with fins"]),
    ("Every design has been tried.", "best with fins", []),
    ("b = 0.12345678 (at most 0.12345679, margin 1e-08)", "just within a limit", []),
    ("Likely: the last 10 designs that were tried took value from -29 to -39", "improving", []),
    ("Likely: the last", "improving", ["stalled", "constant", "late runs break a limit"]),
    ("Likely: the last", "improving", ["exhausted with the budget", "all but exhausted"]),
    (
        "the last 10 designs that were tried brought no improvement",
        "late runs break a limit",
        ["creeping"],
    ),
    ("Probably little", "creeping", ["improving", "falling tenfold", "constant", "short"]),
    ("under 1% of the whole gain", "creeping", ["improving", "stalled"]),
    ("Yes, if such a step matters to you", "falling tenfold", ["stalled", "creeping"]),
    ("Likely: the search has", "short", ["short, after a long one", "on target", "condition met"]),
    ("Likely", "short", ["noisy, unreplicated", "noisy, one design"]),
    ("1 more design would complete the space", "all but exhausted", ["exhausted", "short"]),
    (
        "nothing left to try",
        "exhausted with the budget",
        ["exhausted with failures", "all but exhausted"],
    ),
    ("nothing left to try", "exhausted within a rule", ["noisy, settled", "optimizer done"]),
    ("Only failed designs are left (1)", "exhausted with failures", ["exhausted", "all failed"]),
    ("the target is met exactly", "on target", ["exhausted"]),
    ("the best design meets stop_when", "condition met", ["short"]),
    ("Not with this optimizer", "optimizer done", ["exhausted", "short"]),
    ("Not before the failures below are fixed", "all failed", ["coarse only", "not begun"]),
    ("check that the constraints can be met", "infeasible", ["late runs break a limit"]),
    ("There is only one design", "noisy, one design", ["noisy, settled"]),
    (
        "the choice is settled",
        "noisy, settled",
        ["noisy, short of its goal", "noisy, unreplicated"],
    ),
    ("A better region may still be unvisited", "stalled", ["noisy, settled", "exhausted"]),
    ("may be better by up to", "noisy, short of its goal", ["noisy, settled"]),
    ("Every design has been tried.", "exhausted with the budget", ["exhausted with failures"]),
    ("Every design has been tried", "exhausted", ["exhausted within a rule", "all but exhausted"]),
    ("a design that was not tried may be", "short", ["exhausted with the budget"]),
    ("none is better", "short", ["confirms a loser", "front with a chosen loser", "noisy"]),
    ("although another trial is better", "confirms a loser", ["front with a chosen end"]),
    ("assumes that the outputs are free of noise", "short", ["noisy"]),
    ("the most balanced of the 12 designs", "front", []),
    ("the most balanced", "front", ["front with a chosen end", "front with a chosen loser"]),
    ("it is not on the Pareto front", "front with a chosen loser", ["front with a chosen end"]),
    ("Nothing better than", "on target", ["improving", "front that starts at its compromise"]),
    ("It was in the store before this study began", "short, after a long one", ["stalled"]),
    ("Every design gave the same value", "constant", ["stalled", "noisy, one design"]),
    ("Every run gave the same value", "noisy, never varies", ["noisy"]),
    ("No evaluation has succeeded", "all failed", ["coarse only", "not begun", "infeasible"]),
    ("No design has met the constraints", "infeasible", ["late runs break a limit"]),
    ("runs on fresh seeds", "noisy", ["noisy, unreplicated", "confirms a loser"]),
    ("probably too good", "noisy, unreplicated", ["noisy", "noisy, one design", "short"]),
    ("On fresh seeds this design breaks", "noisy, misses a limit when confirmed", ["noisy"]),
    ("1 of its 4 runs failed", "noisy, crashes at times", ["noisy"]),
    ("The probability is", "noisy", ["noisy, unreplicated", "noisy, one design"]),
    ("no probability of being the best is known", "noisy, unreplicated", ["noisy", "short"]),
    ("before the confidence of 99% was reached", "noisy, short of its goal", ["noisy, on its way"]),
    ("has not been reached yet", "noisy, on its way", ["noisy, short of its goal", "noisy"]),
    ("cannot be the answer", "coarse only", ["short"]),
    ("20 broke a constraint", "late runs break a limit", ["short"]),
]
_TEXTS = {}


def text_of(name):
    if name not in _TEXTS:
        data = StudyData(result := STUDIES[name]())
        sections = [answer(data, None)]
        if result.best:
            sections.append(front(data) if result.pareto else top_designs(data, result.best))
        parts = [
            summarize(result, Path("absent.db")),
            [(s.lead, s.facts, s.text) for s in sections],
        ]
        _TEXTS[name] = str(parts)
    return _TEXTS[name]


def test_every_study_has_a_claim():
    assert {name for _, true, false in CLAIMS for name in (true, *false)} == STUDIES.keys()


@pytest.mark.parametrize(("claim", "true", "false"), CLAIMS, ids=[claim[0] for claim in CLAIMS])
def test_a_claim_is_made_only_where_it_is_true(claim, true, false):
    assert claim in text_of(true)
    assert [name for name in false if claim in text_of(name)] == []


@pytest.mark.parametrize("printed", ["", "a log"])
def test_logs_and_folders_are_named_only_if_they_exist(project, printed):
    project.python_study(
        f"""
        def simulate(x, workdir):
            print(end={printed!r})
            return x if x > 0.5 else None
        """
    )
    summary = project.cli("run", "study.toml").stdout
    assert ("logs in" in summary) == bool(printed)
    assert (project.folder / re.search("Its folder: (.*)", summary)[1]).is_dir()
    project.cli("run", "study.toml", "--evaluations", 60)
    other = project.cli("run", "study.toml", "--seed", 4, "--evaluations", 1).stdout
    assert "before this study began" in other
    assert "Its folder" not in other


def scatter(x, y):
    """Deterministic, and no different from noise at any scale."""
    return random.Random(f"{x} {y}").gauss(0, 0.05)


@pytest.mark.parametrize("is_noisy", [False, True])
def test_only_a_run_that_does_not_repeat_is_called_not_deterministic(tmp_path, caplog, is_noisy):
    def simulate(x, y):
        with open(tmp_path / "calls", "a") as calls:
            print(x, y, file=calls)
        return abs(x) + y * y + (random.gauss(0, 0.05) if is_noisy else scatter(x, y))

    space, how = dict.fromkeys("xy", sc.Real(-1, 1)), {"workers": 1, "store": tmp_path / "s.db"}
    sc.optimize(simulate, space, evaluations=120, **how)
    assert ("not deterministic" in caplog.text) == is_noisy
    assert len((tmp_path / "calls").read_text().splitlines()) == 121
    if not is_noisy:
        sc.optimize(simulate, space, evaluations=125, **how)
        assert len((tmp_path / "calls").read_text().splitlines()) == 126
