"""`auto` and `smbo` on whole problems."""

import math
import statistics
import threading

import numpy as np
import pytest

import peers
import simcouple as sc
from problems import DEVELOPMENT
from simcouple.testing import OptimizerContract
from simcouple_plugins.bayesian.presets import PRESETS
from simcouple_plugins.surrogates.kriging_posterior import Kriging

SQUARE = dict.fromkeys("xy", sc.Real(-1, 1))


def bowl(x, y):
    return (x - 0.3) ** 2 + 3 * (y + 0.2) ** 2


def solve(optimizer, function=bowl, space=SQUARE, evaluations=40, batch=4, **how):
    study = sc.Study(space, optimizer=optimizer, evaluations=evaluations, batch=batch, **how)
    while trials := study.ask(batch):
        for trial in trials:
            study.tell(trial, function(**trial.params))
    assert len(study.trials) == evaluations
    return study


def smbo(**options):
    return {"name": "smbo", **options}


@pytest.fixture(autouse=True)
def never_falls_back_to_random(caplog, request):
    yield
    fallbacks = [r for r in caplog.get_records("call") if "surrogate failed" in r.message]
    assert bool(fallbacks) == ("failing_surrogate" in request.node.name)


class TestCompositions(OptimizerContract):
    @pytest.fixture(
        autouse=True,
        params=[
            smbo(preset="smbo+ea-async+sf"),
            smbo(surrogate={"name": "forest", "trees": 5}, infill="q-ei", search="focus", screen=4),
        ],
        ids=["overlapping", "forest"],
    )
    def each(self, request):
        self.optimizer = request.param


@pytest.mark.parametrize(
    ("name", "regret"),
    [
        ("goldstein2", 1e-4),
        ("turned ellipsoid8", 1e-6),
        ("tuning6", 0.21),
        ("ball4", 1e-4),
        ("cliff3", 0.5),
        ("slots30", 1.0),
    ],
)
def test_auto_solves_each_kind_of_problem_far_better_than_the_ea(name, regret):
    auto, ea = (
        statistics.median(
            peers.solve(DEVELOPMENT[name], tool, seed)["regret"] for seed in (1, 2, 3)
        )
        for tool in ("auto", "ea")
    )
    assert auto < min(regret, ea / 2)


def test_auto_leaves_a_trust_region_that_has_converged():
    def two_wells(x, y):
        return min(bowl(x, y), 40 * ((x + 0.7) ** 2 + (y - 0.7) ** 2) - 0.5)

    found = [solve("auto", two_wells, evaluations=120, seed=s).best.losses[0] for s in range(3)]
    assert statistics.median(found) == pytest.approx(-0.5, abs=1e-4)


def test_auto_learns_where_the_simulator_crashes():
    study = solve("auto", lambda x, y: None if x < 0 else bowl(x, y), evaluations=60)
    assert sum(not trial.ok for trial in study.trials[20:]) < 10  # At random, 20.
    assert study.best.losses[0] < 1e-6


def test_auto_finds_a_small_feasible_region_and_keeps_to_the_rules():
    constraints = {"gap": {"max": 0.01}, "half": "x < y + 1.3"}
    how = {"objectives": {"cost": "maximize"}, "constraints": constraints, "evaluations": 60}
    study = solve("auto", lambda x, y: {"cost": x, "gap": (x - 0.7) ** 2 + (y + 0.5) ** 2}, **how)
    assert study.best.outputs["cost"] == pytest.approx(0.8, abs=2e-3)


def test_auto_sees_through_noise_better_than_the_ea():
    def regret(optimizer, seed):
        rng, space = np.random.default_rng(seed), dict.fromkeys("abcd", sc.Real(-1, 1))
        truth = lambda **p: sum((value - 0.3) ** 2 for value in p.values())  # noqa: E731
        noisy = lambda **p: truth(**p) + rng.normal(0, 0.2)  # noqa: E731
        return truth(**solve(optimizer, noisy, space, 80, seed=seed, stochastic=True).best.params)

    auto, ea = (statistics.median(regret(tool, s) for s in range(5)) for tool in ("auto", "ea"))
    assert auto < ea / 1.5


@pytest.mark.parametrize("optimizer", ["auto", "smbo"])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: 7,
        lambda x, y: 10 ** (12 * x),
        lambda x, y: math.copysign(1e308, x),
        lambda x, y: 1e-300 * bowl(x, y),
        lambda x, y: 1e15 + round(bowl(x, y)),
        lambda x, y: sc.Estimate(x, 1e200 * (y > 0)),
        lambda x, y: x + y,
    ],
    ids=["constant", "24 orders", "huge", "tiny", "plateaus", "wild errors", "corner"],
)
def test_no_values_end_a_study_or_give_a_warning(optimizer, function, recwarn):
    solve(optimizer, function)
    assert not recwarn.list


def test_a_failing_surrogate_costs_only_its_proposals():
    class Singular(Kriging):
        def fit(self, x, y, noise=None):
            raise np.linalg.LinAlgError("singular")

    assert solve(smbo(surrogate=Singular)).best


def test_running_points_keep_others_away():
    study = sc.Study(SQUARE, optimizer=smbo(infill="ei", fill="infill", initial=6), batch=6)
    for trial in study.ask(6):
        study.tell(trial, math.sin(5 * trial.params["x"]) * math.cos(4 * trial.params["y"]))
    points = [list(study.ask(1)[0].params.values()) for _ in range(6)]
    assert min(math.dist(a, b) for i, a in enumerate(points) for b in points[:i]) > 0.02


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({}, "10 initial designs, then Kriging, with a trust region and quadratic steps."),
        ({"stochastic": True}, "then replications"),
        ({"evaluations": 10**5}, "the evolutionary algorithm, since so large a budget"),
        ({"objectives": dict.fromkeys("fg", "minimize")}, "the expected hypervolume improvement"),
    ],
)
def test_auto_says_what_it_chose(caplog, how, words):
    caplog.set_level("INFO", "simcouple")
    sc.Study(SQUARE, **how).ask()
    [line] = caplog.messages
    assert words in line


@pytest.mark.parametrize("preset", PRESETS)
def test_each_of_the_papers_methods_improves_on_its_design(preset):
    study = solve(smbo(preset=preset), evaluations=60)
    assert study.best.losses[0] < min(trial.loss for trial in study.trials[:4]) / 3


class Counting(sc.Searcher):
    """Answers with its starts, and notes the threads that it ran on."""

    def __init__(self, gate=None):
        super().__init__()
        self.threads, self.gate = [], gate

    def search(self, score, starts, low, high):
        self.threads.append(threading.current_thread() is threading.main_thread())
        assert self.gate is None or self.gate.wait(60)
        return starts


@pytest.mark.parametrize(
    ("options", "here", "behind"),
    [
        ({}, 10, 0),
        ({"model_share": 0.5}, 25, 0),
        ({"fill": "infill"}, 50, 0),
        ({"overlap": "always"}, 0, 10),
        ({"overlap": "later"}, 2, 8),
    ],
)
def test_the_surrogates_share_of_five_rounds_of_ten(options, here, behind):
    search = Counting()
    solve(smbo(search=search, initial=10, **options), evaluations=60, batch=10)
    assert search.threads.count(True) == here
    assert behind - 2 <= search.threads.count(False) <= behind


def test_the_ea_keeps_workers_busy_while_the_surrogate_is_fitted():
    search = Counting(threading.Event())
    optimizer = smbo(preset="smbo+ea-async", search=search)
    try:
        result = sc.optimize(bowl, SQUARE, optimizer=optimizer, evaluations=30, workers=2)
        assert (result.evaluations, search.threads) == (30, [False])
    finally:
        search.gate.set()


def test_screening_improves_the_eas_children():
    def typical_child(screen):
        studies = (solve(smbo(screen=screen, infill="bp"), batch=10, seed=s) for s in range(4))
        return statistics.median(trial.loss for study in studies for trial in study.trials[20:])

    assert typical_child(20) < typical_child(1) / 2


def test_only_a_test_function_is_run_beyond_its_bounds():
    how = {"optimizer": smbo(preset="q-ei"), "evaluations": 16, "mode": "sync", "batch": 4}
    space = dict.fromkeys(("x1", "x2"), sc.Real(1, 3))
    assert sc.optimize({"name": "benchmark", "function": "sphere"}, space, **how).best.losses[0] < 2
    assert sc.optimize(lambda x1, x2: x1**2 + x2**2, space, **how).best.losses[0] >= 2


def test_a_study_brings_its_own_surrogate_and_criterion(project):
    project.write(
        "parts.py",
        """
        import numpy as np
        import simcouple as sc
        class Nearest(sc.Surrogate):
            def fit(self, x, y, noise=None): self.x, self.y = x, y
            def predict(self, x):
                gaps = np.abs(x - self.x.T)
                return self.y[gaps.argmin(axis=1)], gaps.min(axis=1) + 1e-9
        class Hopeful(sc.Infill):
            def worth(self, mean, deviation, aim): return 5 * deviation - mean
        def simcouple_surrogates(): return {"nearest": Nearest}
        def simcouple_infills(): return {"hopeful": Hopeful}
        """,
    )
    project.python_study("def simulate(x): return abs(x - 0.6)")
    project.edit("study.toml", "[simulator]", 'plugins = ["parts.py"]\n[simulator]')
    project.edit("study.toml", '"random"', '"smbo"\nsurrogate = "nearest"\ninfill = "hopeful"')
    assert project.run(evaluations=25, workers=1).best.losses[0] < 0.01
    project.edit("study.toml", '"hopeful"', '"hopefull"')
    assert "optimizer.infill: unknown infill" in project.cli("run", "study.toml", status=2).stderr
