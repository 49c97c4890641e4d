import numpy as np
import pytest
from scipy import optimize

import simcouple as sc
from simcouple_adapters.benchmark import functions
from simcouple_adapters.benchmark.simulator import Benchmark

PUBLISHED = {"branin": 0.397887, "hartmann6": -3.32237, "eggholder": -959.6407}
SINGLE = [
    *PUBLISHED,
    "sphere",
    "rosenbrock",
    "rastrigin",
    "ackley",
    "alpine1",
    "schwefel",
    "matyas",
    "colville",
]


def at(benchmark, x):
    return benchmark.true_outputs(dict(zip(benchmark.parameters(), x, strict=True)))


@pytest.mark.parametrize("shift", [0, -0.1])
@pytest.mark.parametrize("name", SINGLE)
def test_the_optimum_is_the_published_one_and_scipy_finds_nothing_lower(name, shift):
    benchmark = Benchmark(function=name, shift=shift)
    for _, outputs in benchmark.optimum():
        assert outputs["value"] == pytest.approx(PUBLISHED.get(name, 0), abs=1e-4)
    params, outputs = benchmark.optimum()[0]
    bounds = [(parameter.low, parameter.high) for parameter in benchmark.parameters().values()]
    found = optimize.differential_evolution(
        lambda x: at(benchmark, x)["value"], bounds, rng=1, maxiter=30
    )
    assert found.fun >= outputs["value"] - 1e-6
    unshifted, _ = Benchmark(function=name).optimum()[0]
    assert params["x1"] == pytest.approx(unshifted["x1"] + shift)


@pytest.mark.parametrize(
    ("name", "x", "expected"),
    [
        ("sphere", [1, 2], {"value": 5}),
        ("rastrigin", [0.5, 1], {"value": 21.25}),
        ("ackley", [1, 1], {"value": 3.6253849}),
        ("Alpine 1", [np.pi, 0], {"value": 0.31415927}),
        ("schwefel", [0, 0], {"value": 837.96577}),
        ("matyas", [-10, 10], {"value": 100}),
        ("colville", [0, 0, 0, 0], {"value": 42}),
        ("branin", [-np.pi, 12.275], {"value": 0.39788736}),
        ("binh_korn", [1, 2], {"f1": 20, "f2": 25, "g1": 20, "g2": 74}),
        ("zdt1", [0.4, 1], {"f1": 0.4, "f2": 8}),
        ("zdt2", [0.5, 0], {"f1": 0.5, "f2": 0.75}),
        ("zdt3", [0.25, 0], {"f1": 0.25, "f2": 0.25}),
    ],
)
def test_values_worked_out_on_paper(name, x, expected):
    assert at(Benchmark(function=name, dimension=len(x)), x) == pytest.approx(expected)


def test_rosenbrock_is_scipys():
    x = np.random.default_rng(0).normal(size=7)
    assert functions.rosenbrock(x) == pytest.approx(optimize.rosen(x))


@pytest.mark.parametrize(
    ("name", "shift"), [("binh-korn", 0), ("zdt1", 0.3), ("zdt2", 0), ("zdt3", 0.3)]
)
def test_no_random_point_beats_the_stated_front(name, shift):
    benchmark = Benchmark(function=name, dimension=2, shift=shift)
    front = np.array([[outputs["f1"], outputs["f2"]] for _, outputs in benchmark.optimum()])
    space = sc.Space(benchmark.parameters())
    for position in np.random.default_rng(0).random((1000, 2)):
        outputs = benchmark.true_outputs(space.from_unit(position))
        assert not ([outputs["f1"], outputs["f2"]] < front - 1e-9).all(axis=1).any()


def noise_at(x, **options):
    benchmark = Benchmark(function="sphere", **options)
    params = {"x1": x, "x2": x}
    runs = [
        benchmark.simulate(sc.Run(params, seed, "", "", "", ""))["value"] for seed in range(2000)
    ]
    return np.array(runs) - benchmark.true_outputs(params)["value"]


def test_noise_is_a_share_of_the_functions_deviation():
    deviation = 5.12**2 * np.sqrt(2 * 4 / 45)  # Of the sum of two squared uniform numbers.
    noise = noise_at(1.0, noise=0.25)
    assert noise.std() == pytest.approx(0.25 * deviation, rel=0.05)
    assert abs(noise.mean()) < 0.02 * deviation
    assert noise_at(1.0, noise=0.25, standardize=True).std() == pytest.approx(0.25, rel=0.05)


@pytest.mark.parametrize("shape", ["sphere", "rosenbrock"])
def test_shaped_noise_has_the_thesis_range_of_variance(shape):
    options = {"noise": 0.5**0.5, "noise_shape": shape, "standardize": True}
    variances = [noise_at(x, **options).var() for x in (0.0, -5.12)]
    assert variances == pytest.approx([0.1, 0.5], rel=0.1)


def test_a_study_may_replace_single_parameters():
    result = sc.optimize({"name": "benchmark", "function": "matyas"}, {"x2": 0}, evaluations=40)
    assert {trial.params["x2"] for trial in result.trials} == {0}
    assert result.best.outputs["value"] < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"function": "rosenbrok"}, "Did you mean 'rosenbrock'"),
        ({"function": "branin", "dimension": 3}, "dimension: branin has 2"),
        ({"function": "sphere", "shift": 6}, "shift: moves the optimum out"),
        ({"function": "sphere", "shift": [1, 1, 1]}, "shift: needs 2 numbers"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sc.InputError, match=message):
        Benchmark(**options)
