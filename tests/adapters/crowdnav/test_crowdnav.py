import gzip
import shutil
import subprocess
import sys
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import sumolib
from scipy.signal import lfilter

import simcouple as sc
from simcouple_adapters.crowdnav.overhead import estimate_overhead
from simcouple_adapters.crowdnav.road_network import RoadNetwork
from simcouple_adapters.crowdnav.router import Policy, Router
from simcouple_adapters.crowdnav.simulator import CrowdNav
from support import ROOT, need, shared_file

BIN = Path(sys.executable).parent
SHORT, LONG = [0, 1, 3], [0, 2, 3]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    need([BIN / "sumo", "--version"], "SUMO and the graphics libraries that it links against")
    path = tmp_path_factory.mktemp("net") / "town.net.xml"
    grid = ["--grid", "--grid.number", "4", "--grid.attach-length", "50", "--no-turnarounds"]
    signals = ["--tls.set", "B1,C2", "--tls.default-type", "actuated"]
    subprocess.run([BIN / "netgenerate", *grid, *signals, "-o", path], check=True)
    return path


def evaluate(project, network, *lines, seed=1, words=(), status=0):
    town = f"network = '{network}'\ncars = 30\nsmart_share = 0.5\ntrips = 50\n"
    project.write("study.toml", '[simulator]\nname = "crowdnav"\n' + town + "\n".join(lines))
    return project.json("eval", "--seed", seed, *words, status=status)


def fork(seconds=(10, 12), **policy):
    """Two ways from street 0 to street 3."""
    connections = np.array([[0, 1], [0, 2], [1, 3], [2, 3], [3, 0]], np.int32)
    roads = RoadNetwork(list("abcd"), np.array([5.0, *seconds, 5.0]), connections)
    return Router(roads, Policy(**policy), np.random.default_rng(0))


def share_of_long(router, now=0):
    return np.mean([route == LONG for route in router.routes([SHORT] * 5000, now)])


def test_randomization_spreads_cars_over_routes():
    assert share_of_long(fork()) == 0
    # The difference of the two costs is normal, with mean 2 and deviation 0.3 * hypot(10, 12).
    assert share_of_long(fork(route_randomization=0.3)) == pytest.approx(0.335, abs=0.04)


@pytest.mark.parametrize(
    ("policy", "now", "long"),
    [
        ({}, 0, 1),
        ({"static_info_weight": 2.5}, 0, 0),
        ({"static_info_weight": 2.0, "dynamic_info_weight": 1.5}, 0, 1),
        ({"data_freshness_threshold": 100}, 90, 0),
        ({"data_freshness_threshold": 700}, 90, 1),
    ],
)
def test_a_reported_jam_is_weighed_against_the_map(policy, now, long):
    router = fork(**policy)
    router.report(1, 30, 0)  # Its mean is now 20.
    assert share_of_long(router, now) == long


@pytest.mark.parametrize(("weight", "long"), [(1, 0), (5, 0.3), (20, 0.3)])
def test_explorers_seek_streets_without_reports(weight, long):
    router = fork(exploration_percentage=0.3, exploration_weight=weight)
    router.report(1, 10, 0)
    assert share_of_long(router) == pytest.approx(long, abs=0.04)


def test_a_recent_mean_outweighs_one_report():
    router = fork()
    router.report(1, 10, 0)
    router.report(1, 111, 40)
    assert router.durations[1] == pytest.approx(11)


def test_streets_leave_out_dead_ends_and_obey_turns(network):
    roads, net = RoadNetwork.of_network(network), sumolib.net.readNet(str(network))
    assert (len(net.getEdges()), len(roads.names)) == (80, 48)
    for start, target in np.random.default_rng(0).integers(48, size=(30, 2)):
        route = roads.fastest(start, target)
        ends = [net.getEdge(roads.names[edge]) for edge in (start, target)]
        assert roads.free_flow[route].sum() == pytest.approx(net.getFastestPath(*ends)[1])


def test_cars_that_are_routed_together_each_get_their_own_best_route(network):
    roads, rng = RoadNetwork.of_network(network), np.random.default_rng(0)
    known = [roads.fastest(*ends) for ends in rng.integers(48, size=(30, 2)).tolist()]
    costs = rng.lognormal(size=(30, 48))
    found = roads.cheapest(costs, known)
    assert found != known
    for own, route, old in zip(costs, found, known, strict=True):
        alone = RoadNetwork(roads.names, own, roads._connections)
        assert route == alone.fastest(old[0], old[-1])


@pytest.fixture
def drive(network, tmp_path):
    """Over TraCI, since libsumo must stay out of the tests' own process."""

    def drive(rerouting=60, **options):
        town = CrowdNav(network=network, cars=30, smart_share=0.2, backend="traci", **options)
        town.prepare(tmp_path)
        return town._city(tmp_path, tmp_path, Policy(0.3, rerouting_frequency=rerouting), seed=1)

    return drive


@pytest.mark.parametrize("mesoscopic", [False, True])
def test_cars_are_rerouted_as_often_as_asked_and_sumo_follows(drive, mesoscopic):
    routings = {}
    for frequency in (10, 70):
        with drive(frequency, mesoscopic=mesoscopic) as city:
            asked = city.router.routes = Mock(wraps=city.router.routes)
            list(islice(city.overheads(), 20))
            routings[frequency] = sum(len(call.args[0]) for call in asked.call_args_list) / city.now
            for car, trip in city.trips.items():
                names = tuple(city.router.roads.names[edge] for edge in trip.route)
                assert city._sumo.vehicle.getRoute(car) == names
    assert routings[10] > 2.5 * routings[70]


def test_ordinary_cars_cost_nothing_between_their_arrivals(drive):
    with drive() as city:
        asked, vehicle = [], city._sumo.vehicle

        class Watched:
            def __getattr__(self, name):
                def call(car, *more, **named):
                    asked.append((name, int(car)))
                    return getattr(vehicle, name)(car, *more, **named)

                return call

        city._sumo.vehicle = Watched()
        list(islice(city.overheads(), 10))
        assert vehicle.getIDCount() > 20
    assert {name for name, car in asked if car >= 6} == {"add"}


def test_a_result_depends_on_nothing_but_parameters_and_seed(project, network):
    words = ("--set", "route_randomization=0.2")
    warming = evaluate(project, network, seed=5, words=words)
    assert 1 < warming["outputs"]["overhead"] < 3
    assert 0 < warming["errors"]["overhead"] < 0.3
    [state] = project.folder.glob("study.runs/setup-*/warm-*/sumo.xml")
    written = state.stat().st_mtime_ns
    assert evaluate(project, network, seed=9, words=words)["outputs"] != warming["outputs"]
    assert evaluate(project, network, seed=5)["outputs"] != warming["outputs"]
    again = evaluate(project, network, "backend = 'traci'", seed=5, words=words)
    assert (again["outputs"], again["errors"]) == (warming["outputs"], warming["errors"])
    assert state.stat().st_mtime_ns == written


def test_a_gzipped_network_with_a_fixed_burn_in_from_empty_streets(project, network):
    packed = project.write("town.net.xml.gz", gzip.compress(network.read_bytes()))
    outputs = evaluate(project, packed, "burn_in = 20", "warm_cities = 0")["outputs"]
    assert outputs["burn_in"] == 20
    assert not list(project.folder.glob("study.runs/setup-*/warm-*"))


def test_trips_from_before_the_change_never_count(drive, tmp_path, network):
    with drive() as city:
        list(islice(city.overheads(), 10))
        city.save(tmp_path)
        saved_at = city.now
    town = CrowdNav(network=network, cars=30, smart_share=0.2, backend="traci")
    with town._city(tmp_path, tmp_path, Policy(), seed=2, warm=tmp_path) as city:
        assert (city.now, city.inherited_share) == (saved_at, 1)
        ended, tick = [], city._step
        city._step = lambda: ended.extend(trips := tick()) or trips
        counted = list(islice(city.overheads(), 20))
    assert sum(trip.began <= saved_at for trip in ended) == 6
    assert len(counted) <= len(ended) - 6


def stream(values):
    return SimpleNamespace(overheads=lambda: iter(values), inherited_share=0)


def test_the_burn_in_is_found_from_the_data():
    noise = np.random.default_rng(0).normal(2, 0.3, 9000)
    found = estimate_overhead(stream(noise + 3 * np.exp(-np.arange(9000) / 300)), 1000, None)
    assert 500 < found["burn_in"] < 2000
    assert found["settled"]
    assert found["overhead"].value == pytest.approx(2, abs=0.08)
    assert estimate_overhead(stream(noise), 1000, None)["burn_in"] < 100
    assert not estimate_overhead(stream(noise + np.arange(9000) / 100), 1000, None)["settled"]


def test_the_error_allows_for_correlated_trips():
    rng = np.random.default_rng(0)
    series = [lfilter([1], [1, -0.9], rng.normal(size=1100)) for _ in range(200)]
    estimates = [estimate_overhead(stream(values), 1000, 100)["overhead"] for values in series]
    assert 0.92 < np.mean([abs(e.value) < 1.96 * e.error for e in estimates]) < 0.99


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("[parameters]\nrandomization = 0.1", "Did you mean 'route_randomization'"),
        ("[parameters]\nrerouting_frequency = 0", "parameters.rerouting_frequency: must be"),
        ("[parameters]\nexploration_percentage = 30", "30% is 0.3"),
        ("burn_in = 'none'", "must be 'auto' or a valid integer"),
        ("burn_in = -1", "simulator.burn_in: must be"),
        ("network = 'x.net.xml'", "simulator.network"),
        ("network = 'routes.xml'", "is no SUMO network"),
    ],
)
def test_mistakes_are_named(project, lines, words):
    project.write("routes.xml", "<routes/>")
    project.write("study.toml", f'[simulator]\nname = "crowdnav"\n{lines}')
    with pytest.raises(sc.SimcoupleError, match=words):
        project.run()


def test_eichstaett_loads_its_saved_state(project):
    city = shared_file("sumo/eichstaedt.net.xml.gz")
    assert len(RoadNetwork.of_network(city).names) == 1097
    assert 1 < evaluate(project, city)["outputs"]["overhead"] < 2


def test_the_thesis_examples_at_a_small_size(project, network):
    shutil.copytree(ROOT / "examples/crowdnav", project.folder, dirs_exist_ok=True)
    project.edit("study.toml", "trips = 500", "trips = 50\ncars = 20\nwarm_cities = 0")
    assert project.json("eval")["outputs"]["overhead"] > 1
    project.edit(
        "quick.toml", "cars = 500\ntrips = 200", f"cars = 20\ntrips = 50\nnetwork = '{network}'"
    )
    project.edit("quick.toml", "search = 40\nconfirmation = 6", "search = 4\nconfirmation = 2")
    project.edit("quick.toml", "evaluations = 60", "evaluations = 8")
    command = [sys.executable, "against_defaults.py", "quick.toml", "2"]
    assert "2 pairs of runs" in subprocess.check_output(command, cwd=project.folder, text=True)
