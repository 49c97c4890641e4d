"""The replication strategies, and the selection and confirmation of a noisy study's winner."""

import math
import random
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import simcouple as sc
from simcouple_plugins.noise import ocba

LINE = {"x": sc.Real(-1, 1)}
STRATEGIES = ["fixed", "ocba", "inc", "inc+"]


def designs(count):
    return {"d": sc.Choice(list(range(count)))}


def drive(function, space, optimizer, evaluations, batch=1, seed=0, **more):
    """`function` gets the trial and random numbers of its own."""
    how = {"optimizer": optimizer, "evaluations": evaluations, "seed": seed, "batch": batch}
    study, rng = sc.Study(space, stochastic=True, **how, **more), random.Random(seed)
    while trials := study.ask(batch):
        for trial in trials:
            study.tell(trial, function(trial, rng))
    result = study.result
    study.close()
    return result


def bowl(trial, rng):
    return trial.params["x"] ** 2 + rng.gauss(0, 0.05)


def ladder(trial, rng):
    return trial.params["d"] + rng.gauss(0, 1)


def runs(result, name="d"):
    return Counter(trial.params[name] for trial in result.trials)


# The strategies


@pytest.mark.parametrize("strategy", [*STRATEGIES, "identify"])
@pytest.mark.parametrize(
    "inner", ["auto", "ea", "lhs", "annealing", "hill-climbing", "multiphase", "optuna", "smbo"]
)
def test_a_strategy_wraps_any_optimizer_and_fills_every_round(strategy, inner):
    optimizer = {"name": strategy, "optimizer": inner}
    study = sc.Study(LINE, optimizer=optimizer, evaluations=60, batch=6, stochastic=True)
    rng = random.Random(1)
    for _ in range(10):
        trials = study.ask(6)
        assert len(trials) == 6
        for trial in trials:
            x = trial.params["x"]
            study.tell(trial, None if x > 0.8 else x**2 + rng.gauss(0, 0.01))
    # How near a dozen designs get is up to the optimizer. The strategy must pick a good one.
    tried = [x**2 for x in runs(study.result, "x")]
    assert study.best.params["x"] ** 2 < np.quantile(tried, 0.25) + 0.01
    assert study.best.replications > 1


def test_fixed_runs_each_point_so_often_and_tells_a_heuristic_their_mean():
    heard = []

    class Listener(sc.Optimizer):
        def ask(self, n):
            yield self.random_point()

        def tell(self, trial):
            heard.append(trial)

    result = drive(bowl, LINE, {"name": "fixed", "replications": 4, "optimizer": Listener}, 20)
    assert set(runs(result, "x").values()) == {4}
    assert len(heard) == 4
    assert heard[0].loss == pytest.approx(np.mean([trial.loss for trial in result.trials[:4]]))


def test_ocba_follows_the_textbook_rule():
    gaps, variances = np.array([0.0, 1, 2, 4]), np.array([4.0, 1, 9, 4])
    shares = ocba.shares(gaps, variances, 0)
    assert shares[1:] / shares[1] == pytest.approx(variances[1:] / gaps[1:] ** 2)
    assert shares[0] == pytest.approx(2 * math.sqrt(np.sum(shares[1:] ** 2 / variances[1:])))
    counts = np.bincount(ocba.allocate(shares, np.zeros(4), 1000))
    assert counts == pytest.approx(1000 * shares, abs=1)


def test_ocba_spends_its_runs_on_the_close_and_the_noisy():
    def uneven(trial, rng):
        mean, deviation = [(0, 1), (0.5, 1), (5, 1), (5, 8)][trial.params["d"]]
        return rng.gauss(mean, deviation)

    counts = runs(drive(uneven, designs(4), {"name": "ocba", "replications": 8}, 300))
    assert min(counts[0], counts[1]) > 2 * counts[2]
    assert counts[3] > 2 * counts[2]


def test_a_challenger_doubles_its_runs_until_it_is_behind_or_level():
    class InTurn(sc.Optimizer):
        def ask(self, n):
            yield {"d": self.history.count}

    values = [1, 2, 2, 2, 2, 2, 2, 0, *[2] * 30]
    optimizer = {"name": "inc", "optimizer": InTurn}
    result = drive(lambda t, _: values[t.params["d"]], designs(38), optimizer, 30)
    order = [trial.params["d"] for trial in result.trials]
    assert order[:14] == [0, 0, 1, 0, 2, 0, 3, 0, 4, 0, 5, 0, 6, 0]
    assert order[14:26] == [7, 0, *[7] * 8, 8, 7]
    assert result.best.params == {"d": 7}


def test_inc_plus_gives_earlier_points_another_chance():
    def unlucky_at_first(trial, _):
        return 5 if trial.params["d"] else 9 * (trial.role == "search")

    class InTurn(sc.Optimizer):
        def ask(self, n):
            yield {"d": [1, 0, *range(2, 99)][self.history.count]}

    found = [
        drive(unlucky_at_first, designs(99), {"name": name, "optimizer": InTurn}, 60).best.params
        for name in ("inc", "inc+")
    ]
    assert [params["d"] == 0 for params in found] == [False, True]


@pytest.mark.parametrize("preset", ["sko", "spo-ocba", "spo+", "smac"])
def test_a_preset_of_the_thesis_finds_the_bowl(preset):
    def miss(x, y):
        return math.hypot(x - 0.6, y + 0.5)

    def aside(trial, rng):
        return miss(**trial.params) ** 2 + rng.gauss(0, 0.02)

    square = dict.fromkeys("xy", sc.Real(-1, 1))
    optimizer = {"name": "smbo", "preset": preset, "initial": 10}
    result = drive(aside, square, optimizer, 60 if preset == "sko" else 120, batch=2)
    counts = Counter(miss(**trial.params) for trial in result.trials)
    initial, proposed = np.split(list(counts), [10])
    # Random designs miss by 1 in the median. A forest is coarser than Kriging.
    assert np.median(proposed) < (0.6 if preset == "smac" else 0.2)
    assert miss(**result.best.params) < min(initial)
    assert (max(counts.values()) > 1) == (preset != "sko")


@pytest.mark.parametrize("name", [*STRATEGIES, "identify"])
def test_without_noise_nothing_is_replicated(name):
    wrapped, alone = (
        sc.Study(LINE, optimizer=optimizer, evaluations=8).ask(8)
        for optimizer in ({"name": name, "optimizer": "sobol"}, "sobol")
    )
    assert [trial.params for trial in wrapped] == [trial.params for trial in alone]


@pytest.mark.parametrize(("aggregate", "rows"), [("none", 20), ("mean", 5), ("weighted", 5)])
def test_the_surrogate_sees_single_runs_or_means(aggregate, rows):
    seen = []

    class Spy(sc.Surrogate):
        def fit(self, x, y, noise=None):
            seen.append((len(y), noise is not None))

        def predict(self, x):
            return x[:, 0], np.ones(len(x))

    replication = {"name": "fixed", "replications": 4}
    parts = {"surrogate": Spy, "aggregate": aggregate, "replication": replication, "initial": 5}
    drive(bowl, LINE, {"name": "smbo", **parts}, 21)
    assert seen[0] == (rows, aggregate == "weighted")


# Identification


def test_identification_stops_at_the_confidence():
    result = drive(ladder, designs(5), {"name": "identify", "confidence": 0.9}, 400)
    assert result.stop_reason == "confidence reached"
    assert result.evaluations < 200
    assert result.best.params == {"d": 0}
    assert result.best.pcs >= 0.9
    assert result.best.interval[0] < 0 < result.best.interval[1]


def test_near_identical_points_are_settled_by_an_indifference_zone():
    def twins(trial, rng):
        return 1e-6 * trial.params["d"] + rng.gauss(0, 1)

    strict = drive(twins, designs(4), {"name": "identify"}, 300)
    assert (strict.stop_reason, strict.evaluations) == ("budget spent", 300)
    assert strict.best.pcs < 0.8
    lenient = drive(twins, designs(4), {"name": "identify", "indifference": 0.7}, 300)
    assert lenient.stop_reason == "confidence reached"


@pytest.mark.parametrize("name", ["auto", "identify", *STRATEGIES])
@pytest.mark.parametrize("values", [[3, 1, 2], [1, 1, 1], [0.1, 2e300, 1e300]])
def test_zero_variances_and_ties_give_a_sure_answer(name, values):
    result = drive(lambda t, _: values[t.params["d"]], designs(len(values)), name, 40)
    assert result.best.outputs == {"value": min(values)}
    assert result.best.pcs > 0.95


@pytest.mark.parametrize("evaluations", range(1, 10))
def test_a_tiny_budget_claims_nothing_that_it_cannot_know(evaluations):
    result = drive(bowl, LINE, "auto", evaluations)
    assert result.evaluations == evaluations
    assert result.best.pcs is None or result.best.pcs < 1
    assert (result.best.interval is None) == (evaluations < 8)


def test_the_probability_agrees_with_the_normal_formula_where_the_data_are_plenty():
    def three(trial, rng):
        return rng.gauss([0, 0.1, 3][trial.params["d"]], 1)

    result = drive(three, designs(3), {"name": "fixed", "replications": 200}, 600, batch=50)
    means = sorted(np.mean([t.loss for t in result.trials if t.params["d"] == d]) for d in (0, 1))
    assert result.best.pcs == pytest.approx(stats.norm.cdf((means[1] - means[0]) / 0.1), abs=0.03)


def test_the_phases_alternate_within_one_study(tmp_path):
    def go(evaluations, phase):
        optimizer = {"name": "identify", "phase": phase, "confidence": 0.9999}
        result = drive(bowl, LINE, optimizer, evaluations, store=tmp_path / "a.db")
        assert (result.study, result.evaluations) == (1, evaluations)
        return result

    def roles(result, start):
        return {trial.role for trial in result.trials[start:]}

    assert roles(go(20, "search"), 0) == {"search"}
    assert roles(go(35, "identify"), 20) == {"replicate", "confirm"}
    searched = go(45, "search")
    assert (roles(searched, 35), searched.best.interval) == ({"search"}, None)
    assert 0 < searched.best.pcs < 1
    assert go(60, "identify").best.interval


def test_auto_does_not_report_the_luckiest_run():
    def wide(trial, rng):
        return trial.params["x"] ** 2 + rng.gauss(0, 0.3)

    results = [drive(wide, LINE, "auto", 60, seed=seed) for seed in range(6)]
    assert np.mean([result.best.outputs["value"] for result in results]) > -0.1
    for result in results:
        assert result.best.outputs["value"] > min(trial.loss for trial in result.trials)
        chosen_on = {trial.seed for trial in result.trials if trial.role != "confirm"}
        assert not chosen_on & {trial.seed for trial in result.best.trials}


@pytest.mark.parametrize(("objective", "best"), [("maximize", 4), ({"target": 2}, 2)])
def test_other_objectives_are_judged_on_their_means(objective, best):
    result = drive(ladder, designs(5), "auto", 150, objectives={"value": objective})
    assert result.best.params == {"d": best}
    assert result.best.pcs > 0.9


@pytest.mark.parametrize("name", ["auto", "ocba"])
def test_a_noisy_constraint_is_judged_on_its_mean(name):
    def costly(trial, rng):  # Single runs of design 1 often meet the limit, and of 2 miss it.
        return {
            "cost": trial.params["d"] + rng.gauss(0, 0.5),
            "load": rng.gauss(1.5 - trial.params["d"], 1),
        }

    goals = {"objectives": {"cost": "minimize"}, "constraints": {"load": {"max": 0}}}
    winners = [drive(costly, designs(5), name, 150, seed=seed, **goals) for seed in range(5)]
    assert sum(result.best.params == {"d": 2} for result in winners) >= 4


def test_a_winner_that_misses_a_constraint_on_fresh_seeds_makes_way():
    def flattering(trial, rng):
        d = trial.params["d"]
        return {"cost": d, "load": rng.gauss(99 if trial.role == "confirm" and not d else -1, 0.1)}

    goals = {"objectives": {"cost": "minimize"}, "constraints": {"load": {"max": 0}}}
    best = drive(flattering, designs(3), "auto", 100, **goals).best
    assert (best.params, best.feasible) == ({"d": 1}, True)
    assert best.interval


def test_rare_events_give_no_false_certainty():
    def rare(trial, rng):
        return rng.random() < 0.03 + 0.02 * trial.params["x"]

    result = drive(rare, LINE, "identify", 100, seed=1)
    assert any(trial.loss for trial in result.trials)
    assert result.best.pcs < 0.5
    assert result.best.interval[0] < 0.03 < result.best.interval[1] < 0.6


def test_a_single_point_spends_its_runs_on_the_interval():
    best = drive(ladder, {"d": 3}, "auto", 40).best
    assert (best.replications, best.pcs) == (39, None)


def test_a_choice_whose_first_run_crashed_is_tried_again():
    def shaky(trial, rng):
        return None if trial.role == "search" and not trial.params["d"] else 3 * ladder(trial, rng)

    assert drive(shaky, designs(3), "auto", 60).best.params == {"d": 0}


def test_an_identification_that_leaves_no_search_is_refused():
    with pytest.raises(sc.InputError, match="identification: leaves none of the 100"):
        drive(bowl, LINE, {"name": "identify", "identification": 100}, 100)


# Pairs and stated errors


def test_pairs_reach_the_confidence_where_independent_runs_do_not():
    def day(trial, rng, is_shared):
        weather = (random.Random(trial.seed) if is_shared else rng).gauss(0, 5)
        return 0.2 * trial.params["d"] + weather + rng.gauss(0, 0.1)

    paired, apart = (
        drive(lambda t, rng, s=shared: day(t, rng, s), designs(4), "identify", 120)
        for shared in (True, False)
    )
    assert (paired.stop_reason, paired.best.params) == ("confidence reached", {"d": 0})
    assert apart.best.pcs < 0.9


def test_ocba_replicates_the_point_that_states_the_larger_error():
    def stated(trial, _):
        mean, error = [(0, 0.1), (1, 0.1), (1, 2)][trial.params["d"]]
        return sc.Estimate(mean, error)

    counts = runs(drive(stated, designs(3), {"name": "ocba", "replications": 1}, 40))
    assert counts[2] > 5 * counts[1]


def test_the_surrogate_is_not_misled_by_runs_that_say_they_are_rough():
    def mostly_rough(trial, rng):
        error = 0.01 if trial.number % 2 else 3.0
        return sc.Estimate(rng.gauss((trial.params["x"] - 0.4) ** 2, error), error)

    result = drive(mostly_rough, LINE, {"name": "smbo", "preset": "sko"}, 40)
    assert result.best.params["x"] == pytest.approx(0.4, abs=0.1)
