"""The built-in optimizers on ordered, conditional, vector and derived parameters, and polytopes."""

import itertools
import logging

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import simcouple as sc
from simcouple.config.registry import Registry
from simcouple_plugins.bayesian.catalogue_scale import spaced_by_value
from simcouple_plugins.gds.surfaces import Surfaces
from simcouple_plugins.multiphase.phase_spaces import phase_space
from simcouple_plugins.unit_cube import UnitCube

SHARES = {"w": {"low": 0, "high": 1, "size": 12}}
STEPPED = {"w": {"low": 0, "high": 1, "step": 0.05, "size": 12}}
AT_MOST, EXACTLY = {"whole": "sum(w) <= 1"}, {"whole": "sum(w) == 1"}
SIZES = [round(6 * 1.12**i, 1) for i in range(24)]
CONDITIONAL = {
    "kind": sc.Choice(["plain", "fin", "pin"]),
    "fins": sc.Integer(2, 20, when="kind == 'fin'"),
    "radius": sc.Real(0, 1, when="kind == 'pin'"),
    "tip": sc.Ordered(["S", "M", "L"], when="kind == 'fin' and fins > 12"),
}
KINDS = {
    "ordered": {"space": {"a": sc.Ordered(SIZES[::-1]), "b": sc.Ordered(list("zyxabcd"))}},
    "conditional": {"space": CONDITIONAL},
    "derived-in-cases": {
        "space": {
            "v": {"low": 0, "high": 1, "size": 2},
            "rest": {"formula": "1 - v[0] - v[1]", "low": 0},
        },
        "cases": {"lift": {"load": 1}, "wind": {"load": 2}},
    },
    "at-most": {"space": SHARES, "constraints": AT_MOST},
    "exactly": {"space": SHARES, "constraints": EXACTLY},
    "stepped": {"space": STEPPED, "constraints": EXACTLY},
}
OPTIMIZERS = {entry.name: {"name": entry.name} for entry in Registry().entries("optimizer")} | {
    "front": {"name": "auto"},
    "focus": {"name": "smbo", "search": "focus", "fill": "lhs", "surrogate": "additive"},
    "q-ei": {"name": "smbo", "preset": "q-ei"},
    "zoom-optuna": {"name": "multiphase", "optimizer": "optuna"},
}
NOISY = ("fixed", "identify", "inc", "inc+", "ocba")


def run(model, space, evaluations, batch=1, **how):
    study = sc.Study(space, evaluations=evaluations, batch=batch, **how)
    while trials := study.ask(batch):
        for trial in trials:
            study.tell(trial, model(**trial.params))
    return study.result.flattened()


def distance_to(target):
    return lambda w: float(np.square(np.subtract(w, target)).sum())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", OPTIMIZERS)
def test_every_optimizer_spends_its_budget_on_designs_that_it_may_run(name, kind, caplog):
    if "optuna" in name:
        pytest.importorskip("optuna")
    tables, is_noisy = KINDS[kind], name in NOISY
    space, noise = sc.Problem.parse(tables["space"]).space, np.random.default_rng(0)

    def model(**params):
        x = np.array(space.to_unit(space.flatten(params)))
        value = np.square(x - 0.3).sum() + is_noisy * noise.normal(0, 0.01)
        outputs = {"f": value, "g": np.square(x - 0.6).sum()}
        return dict.fromkeys(tables["cases"], outputs) if "cases" in tables else outputs

    goals = [g + ".lift" * ("cases" in tables) for g in ("fg" if name == "front" else "f")]
    how = {"objectives": dict.fromkeys(goals, "minimize"), "stochastic": is_noisy, "batch": 2}
    if name in NOISY and name != "identify":
        how["optimizer"] = OPTIMIZERS[name] | {"optimizer": "ea"}
    how = {"optimizer": OPTIMIZERS[name]} | how | tables
    if (name, kind) == ("gds", "conditional"):
        with pytest.raises(sc.InputError, match="fins has an effect only when kind == 'fin'"):
            run(model, evaluations=10, **how)
        return
    budget = {"gds": 40, "grid": 14, "ea": 20, "nsga2": 20}.get(name, 8)
    result = run(model, evaluations=budget, **how)
    assert len(result.trials) >= (6 if name in ("gds", "grid") else budget)
    for trial in result.trials:
        assert result.problem.allows(trial.params)
        assert trial.params == result.problem.space.complete(trial.params)
    assert not [r for r in caplog.records if "surrogate failed" in r.getMessage()]


@pytest.mark.parametrize(
    "name", ["auto", "ea", "annealing", "hill-climbing", "multiphase", "nsga2", "optuna"]
)
def test_ordered_values_are_searched_exactly_like_their_indices(name):
    if name == "optuna":
        pytest.importorskip("optuna")

    def designs(parameter, index):
        def model(a, b):
            return (index(a) - 5) ** 2 + 1.3 * (index(b) - 17) ** 2

        result = run(model, dict.fromkeys("ab", parameter), 14, optimizer=name)
        return [[index(value) for value in trial.params.values()] for trial in result.trials]

    sizes = [2.0**-power for power in range(23)]  # They fall, and by even steps on a log scale.
    assert designs(sc.Ordered(sizes), sizes.index) == designs(sc.Integer(0, 22), int)


def test_surrogates_see_a_catalogue_by_its_values_unless_they_are_mere_labels():
    lists = {"log": [8, 4, 3, 2, 1], "linear": [0, 1, 3, 4], "labels": [0, 1, 2, 1000]}
    space = sc.Space({name: sc.Ordered(values) for name, values in lists.items()})
    spaced = spaced_by_value(space)
    for name, scale in (("log", np.log(lists["log"])), ("linear", lists["linear"])):
        positions = [spaced[name].to_unit(value) for value in lists[name]]
        assert abs(np.corrcoef(positions, scale)[0, 1]) == pytest.approx(1)
        assert list(map(spaced[name].from_unit, positions)) == lists[name]
    assert spaced["labels"] is space["labels"] and spaced.typical() == space.typical()


def test_auto_finds_the_lightest_catalogue_sizes_within_a_limit():
    sizes, loads = [1, 1.5, 2, 3, 4, 5, 6, 8, 10], np.array([19, 7, 3, 1])

    def model(t):
        return {"mass": sum(t), "sag": float((loads / t).sum())}

    allowed = (t for t in itertools.product(sizes, repeat=4) if model(t)["sag"] <= 6)
    how = {"objectives": {"mass": "minimize"}, "constraints": {"sag": {"max": 6}}}
    result = run(model, {"t": {"values": sizes, "size": 4}}, 25, **how)
    assert result.best.outputs["mass"] == min(map(sum, allowed))


def test_auto_refines_the_active_parameter_and_runs_a_plain_design_once():
    def model(kind, fins, radius, tip):
        return {"plain": 0.9, "fin": 1 + 0.1 * abs(fins - 7), "pin": 0.8 + (radius - 0.4) ** 2}[
            kind
        ]

    result = run(model, CONDITIONAL, 25)
    assert sum(trial.params["kind"] == "plain" for trial in result.trials) == 1
    assert result.best.params["radius"] == pytest.approx(0.4, abs=1e-3)


def test_candidates_have_the_positions_that_their_trials_will_have():
    space = sc.Space(CONDITIONAL)
    x = UnitCube(space).snap(np.random.default_rng(0).random((100, 4)))
    assert x == pytest.approx(np.array([space.to_unit(space.from_unit(point)) for point in x]))


@pytest.mark.parametrize("constraints", [AT_MOST, EXACTLY, {"c": "0.42 <= sum(w) + x <= 0.43"}])
def test_snapped_points_meet_the_conditions_in_spite_of_steps(constraints):
    problem = sc.Problem.parse(STEPPED | {"x": sc.Real(0, 0.1)}, constraints=constraints)
    cube, rng = UnitCube(problem.space, problem.polytope), np.random.default_rng(0)
    x = cube.snap(np.vstack([rng.random((50, cube.dimension)), cube.random(50, rng)]))
    assert all(problem.allows(problem.space.from_unit(point)) for point in x)
    assert cube.snap(x) == pytest.approx(x)


@pytest.mark.parametrize(
    ("constraints", "target", "optimum"),
    [
        (AT_MOST, [0.1, 0.2, 0.3, 0.15], [0.1, 0.2, 0.3, 0.15]),
        (AT_MOST, [0.6, 0.5, 0.2, -0.2], [0.5, 0.4, 0.1, 0]),
        (EXACTLY, [0.7, 0.5, -0.1, -0.2], [0.6, 0.4, 0, 0]),
        (EXACTLY, [0, 1.5, 0, 0], [0, 1, 0, 0]),
    ],
)
def test_auto_converges_in_the_interior_on_a_face_and_at_a_vertex(constraints, target, optimum):
    space = {"w": {"low": 0, "high": 1, "size": 4}}
    result = run(distance_to(target), space, 24, constraints=constraints)
    assert list(result.best.params.values()) == pytest.approx(optimum, abs=2e-3)


def test_a_quadratic_step_allows_for_the_share_that_is_solved_from_the_others():
    target = np.arange(1, 9) / 36
    space = {"w": {"low": 0, "high": 1, "size": 8}}
    result = run(distance_to(target), space, 28, constraints=EXACTLY)  # A full quadratic needs 36.
    assert list(result.best.params.values()) == pytest.approx(target, abs=1e-5)


def test_hill_climbing_exchanges_steps_on_a_face():
    space, how = {"w": STEPPED["w"] | {"size": 4}}, {"optimizer": "hill-climbing"}
    start = {"w": [0.2, 0.3, 0.5, 0]}
    result = run(
        distance_to([0.5, 0.4, 0.1, -1]), space, 90, constraints=EXACTLY, start=start, **how
    )
    assert list(result.best.params.values()) == [0.5, 0.4, 0.1, 0]


@pytest.mark.parametrize("name", ["sobol", "lhs"])
def test_samplers_fill_a_simplex_more_evenly_than_chance_whatever_the_batch(name):
    def shares(batch):
        result = run(lambda w: w[0], SHARES, 40, batch, constraints=EXACTLY, optimizer=name)
        return np.array([list(trial.params.values()) for trial in result.trials])

    rng = np.random.default_rng(0)
    uniform, x = rng.dirichlet(np.ones(12), 2000), shares(1)

    def energy(x):
        return 2 * cdist(x, uniform).mean() - cdist(x, x).mean()

    assert energy(x) < min(energy(rng.dirichlet(np.ones(12), 40)) for _ in range(30))
    assert (x == shares(7)).all()


def test_a_sampler_keeps_its_points_where_few_are_rejected():
    def designs(**how):
        result = run(
            lambda a, b: a, dict.fromkeys("ab", sc.Real(0, 1)), 20, optimizer="sobol", **how
        )
        return [trial.params for trial in result.trials]

    inside = [params for params in designs() if params["a"] <= params["b"]]
    assert designs(constraints={"c": "a <= b"})[: len(inside)] == inside


def test_the_grid_of_twelve_shares_is_the_simplex_lattice_that_fits_the_budget(caplog):
    with caplog.at_level(logging.WARNING):
        result = run(lambda w: w[0], SHARES, 100, 100, constraints=EXACTLY, optimizer="grid")
    assert len(result.trials) == 12 + 66 and "grid" not in caplog.text


def test_a_grid_that_misses_the_polytope_is_refused():
    how = {"constraints": {"c": "0.3 <= sum(w) <= 0.4"}}
    with pytest.raises(sc.InputError, match=r'levels: the grid finds no design.*"sobol"'):
        run(lambda w: w[0], SHARES, 10, optimizer={"name": "grid", "levels": {"w": 3}}, **how)


def test_a_phase_zooms_in_on_ordered_values_and_keeps_the_structure():
    entries = {"a": sc.Ordered(SIZES), "twice": {"formula": "2 * a"}} | CONDITIONAL | SHARES
    space = sc.Problem.parse(entries, constraints=EXACTLY).space
    narrow = phase_space(space, 3, 4, space.coerce({"a": SIZES[5], "kind": "pin"}))
    assert narrow["a"].choices == tuple(SIZES[4:7]) and narrow["fins"] == space["fins"]
    assert (narrow.solved, narrow.vectors) == (space.solved, space.vectors)


def test_surfaces_of_ordered_text_and_cases_are_saved_and_plotted(tmp_path):
    pytest.importorskip("matplotlib")
    sizes = ["XS", "S", "M", "L", "XL"]
    space = {"size": sc.Ordered(sizes), "v": {"low": 0, "high": 1, "size": 2}}

    def model(size, v):
        return {"lift": {"f": (sizes.index(size) - 1) ** 2 + sum(v)}}

    how = {"cases": {"lift": {"load": 1}}, "objectives": {"max(f)": "minimize"}}
    Surfaces.fit(run(model, space, 30, optimizer="gds", **how).nested()).save(tmp_path / "s.json")
    surfaces = Surfaces.load(tmp_path / "s.json")
    assert surfaces.value("max(f)", {"size": "S", "v": [0, 0]}) == pytest.approx(0, abs=1e-6)
    assert [t.get_text() for t in surfaces.plot("max(f)").axes[0].get_xticklabels()] == sizes
