import pytest

import simcouple as sc
from nets import agrees, simulate

TICKS = """
places.P = {}
transitions.Tick = { delay = 2, outputs = "P" }
[measures]
average = "#P"
probability = "#P >= 2"
throughput = "#Tick"
area = { expression = "#P", kind = "cumulative" }
count = { expression = "#Tick", kind = "cumulative" }
earned = { expression = "#Tick * #P", kind = "cumulative" }
last = { expression = "#P ^ 2", kind = "instantaneous" }
ratio = "area / count + E{#P} - P{#P >= 2}"
"""

QUEUE = """
parameters.start = 0
places.Q = { tokens = "start" }
transitions.Arrive = { delay = "exponential(2)", outputs = "Q" }
transitions.Serve = { delay = "exponential(1)", inputs = "Q" }
measures = { length = "#Q", surplus = "#Q - 1" }
"""


def test_each_kind_of_measure_at_a_horizon():
    assert simulate(TICKS, horizon=7).outputs == pytest.approx(
        {
            "average": 9 / 7,
            "probability": 3 / 7,
            "throughput": 3 / 7,
            "area": 9,
            "count": 3,
            "earned": 0 + 1 + 2,
            "last": 9,
            "ratio": 3 + 6 / 7,
        }
    )


def test_nothing_counts_before_the_warm_up():
    outputs = simulate(TICKS, horizon=7, warm_up=3).outputs
    assert (outputs["area"], outputs["count"], outputs["average"]) == pytest.approx((8, 2, 2))


def test_a_series_holds_what_earlier_horizons_would_give():
    series = simulate(TICKS, horizon=9, series=3, measures=["last", "area"]).series
    assert series == {
        "last": sc.Series([3, 6, 9], [1, 9, 16]),
        "area": sc.Series([3, 6, 9], [1, 6, 16]),
    }


def test_a_long_horizon_states_an_error_and_a_trend_does_not():
    assert agrees(simulate(QUEUE, horizon=50_000), "length", 1)
    assert "average" not in simulate(TICKS, horizon=50_000).errors


def test_a_far_start_is_cut_off_as_warm_up(capsys):
    assert agrees(simulate(QUEUE, params={"start": 3000}, measures=["length"]), "length", 1)
    assert 5000 < float(capsys.readouterr().out.split()[-1].rstrip(".")) < 20_000


def test_a_finer_precision_runs_longer():
    coarse, fine = (simulate(QUEUE, measures=["length"], precision=p) for p in (0.05, 0.015))
    assert 1.96 * fine.errors["length"] < 0.0155 < 1.96 * coarse.errors["length"]


def test_a_measure_near_zero_ends_at_the_cap_or_the_tolerance(capsys):
    capped = simulate(QUEUE, max_firings=100_000)
    assert "max_firings came before surplus" in capsys.readouterr().out
    assert abs(capped.outputs["surplus"]) < 4 * capped.errors["surplus"]
    assert simulate(QUEUE, tolerance=0.05).errors["surplus"] < 0.025
    assert "max_firings" not in capsys.readouterr().out


def test_a_ratio_has_the_error_of_its_spread_over_seeds():
    net = QUEUE.replace('surplus = "#Q - 1"', 'sojourn = "length / mean(#Serve)"')
    runs = [simulate(net, seed, horizon=10_000) for seed in range(1, 41)]
    scores = [(run.outputs["sojourn"] - 2) / run.errors["sojourn"] for run in runs]
    assert 0.5 < sum(score**2 for score in scores) / len(scores) < 2
