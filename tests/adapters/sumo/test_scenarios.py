import gzip
import shutil
import statistics
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest

import simcouple as sc
from simcouple_adapters.sumo import connection
from support import ROOT

BIN = Path(sys.executable).parent
BACKENDS = ["libsumo", "traci"]
ROUTES = """<routes>
    <vType id="car" sigma="0.5"/>
    <flow id="main" type="car" from="left0A0" to="A0right0" end="300" period="exp(0.15)"/>
    <flow id="side" from="top0A0" to="A0bottom0" end="300" period="exp(0.05)"/>
</routes>"""
CONFIG = """<configuration><input><net-file value="../nets/x.net.xml"/>
<route-files value="x.rou.xml"/></input><summary-output value="out/summary.xml"/></configuration>"""


@pytest.fixture
def crossing(project, network):
    project.write("nets/x.net.xml", network.read_bytes())
    project.write("city/x.rou.xml", ROUTES)
    project.write("city/x.sumocfg", CONFIG)
    return project


def write_study(project, *lines, x=1):
    top = '[simulator]\nname = "sumo"\nconfig = "city/x.sumocfg"\n'
    project.write("study.toml", top + "\n".join(lines) + f"\n[parameters]\nx = {x}\n")


def outputs(project, *lines, x=1):
    write_study(project, *lines, x=x)
    return project.json("eval", "--seed", 7)["outputs"]


def test_both_back_ends_agree_with_sumo_run_by_hand(crossing):
    timing = 'signals.A0 = { durations = { 0 = "{{ x }}" }, offset = 5 }'
    driver = 'vehicle_types.car.tau = "{{ x / 10 }}"'
    ours = [outputs(crossing, timing, driver, f'backend = "{name}"', x=20) for name in BACKENDS]
    assert ours[0] == ours[1]
    assert not (crossing.folder / "city/out").exists()
    net = (crossing.folder / "nets/x.net.xml").read_text()
    crossing.write(
        "nets/x.net.xml",
        net.replace('duration="42"', 'duration="20"', 1).replace('offset="0"', 'offset="5"'),
    )
    crossing.edit("city/x.rou.xml", 'sigma="0.5"', 'sigma="0.5" tau="2"')
    (crossing.folder / "city/out").mkdir()
    command = [BIN / "sumo", "-c", "x.sumocfg", "--seed", "7", "--tripinfo-output", "trips.xml"]
    subprocess.run(command, cwd=crossing.folder / "city", check=True, capture_output=True)
    trips = ElementTree.parse(crossing.folder / "city/trips.xml").findall("tripinfo")
    lost = statistics.fmean(float(t.get("timeLoss")) + float(t.get("departDelay")) for t in trips)
    assert (ours[0]["time_loss"], ours[0]["arrivals"]) == (pytest.approx(lost), len(trips))
    assert ours[0]["co2"] > 50


@pytest.mark.parametrize(
    "ending",
    [
        "arguments = { end = 500, time-to-teleport = -1 }",
        "arguments = { time-to-teleport = -1 }",
        'arguments = { end = 500, time-to-teleport = 5, "time-to-teleport.remove" = true }',
    ],
)
def test_a_jam_does_not_look_good(crossing, ending):
    free = outputs(crossing, "arguments.end = 500")
    jam = outputs(crossing, "signals.A0.durations = [1e6]", ending)
    assert jam["unfinished"] > 30
    assert jam["arrivals"] + jam["unfinished"] == free["arrivals"]
    assert all(jam[name] > 1.5 * free[name] for name in ("duration", "time_loss", "waiting", "co2"))
    assert (jam["teleports"] > 0) == ("remove" in ending)


def test_the_warm_up_drops_early_trips_and_other_settings_arrive(crossing):
    whole = outputs(crossing)
    assert 0.3 < outputs(crossing, "warm_up = 150")["arrivals"] / whole["arrivals"] < 0.7
    assert (
        outputs(crossing, 'arguments.scale = "{{ x }}"', x=0.5)["arrivals"]
        < 0.7 * whole["arrivals"]
    )
    slow = "vehicle_types.DEFAULT_VEHTYPE.maxSpeed = 3"
    assert outputs(crossing, slow)["duration"] > whole["duration"] + 10
    crossing.write("city/x.rou.xml", gzip.compress(ROUTES.encode()))
    assert outputs(crossing, "vehicle_types.car.sigma = 0.5") == whole
    crossing.write("city/x.rou.xml", ROUTES.replace("0.5", "{{ x }}"))
    assert outputs(crossing, 'templates = ["city/x.rou.xml"]', x=0.5) == whole


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_controller_acts_at_every_step(crossing, backend):
    crossing.write(
        "control.py",
        """
        class MainRoad:
            def __init__(self, sumo, params):
                self.sumo, self.steps = sumo, 0

            def __call__(self):
                assert self.sumo.simulation.getTime() == self.steps
                self.steps += 1
                self.sumo.trafficlight.setPhase("A0", 2 * (self.steps < 350))
        """,
    )
    plain = outputs(crossing)
    ruled = outputs(crossing, 'controller = "control.py:MainRoad"', f'backend = "{backend}"')
    assert ruled["arrivals"] == plain["arrivals"] != 0
    assert ruled["waiting"] > 1.5 * plain["waiting"]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("arguments.no-such = 1", "(?s)SUMO: .*No option with the name 'no-such'"),
        ('vehicle_types.car.tau = "soon"', "(?s)SUMO: .*Attribute tau"),
        ('controller = "control.py:step"', "SUMO: .*Vehicle 'ghost' is not known"),
    ],
)
def test_sumos_error_reaches_the_user_and_no_sumo_is_left(crossing, backend, line, message):
    crossing.write("control.py", "def step(sumo, params):\n    sumo.vehicle.getSpeed('ghost')")
    write_study(crossing, line, f'backend = "{backend}"')
    with pytest.raises(sc.StudyError, match=message):
        crossing.run(evaluations=1)
    here = str(crossing.folder)
    assert not [p for p in psutil.process_iter(["cwd"]) if (p.info["cwd"] or "").startswith(here)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("signals.a0.offset = 1", "signals.a0: .*Did you mean 'A0'"),
        ("signals.A0.durations = { 9 = 1 }", "its phases are 0 to 3"),
        ("vehicle_types.cars.tau = 1", "Did you mean 'car'"),
        ('arguments.end = "{{ y }}"', "arguments.end: .*not a parameter"),
        ("vehicle_types.car.tua = 1", "vehicle_types.car.tua: .*Did you mean 'tau'"),
        ('controller = "os.path:basename"', "controller: must take two arguments"),
        ("arguments.seed = 1", "is set by simcouple"),
    ],
)
def test_a_mistake_is_refused_before_any_run(crossing, line, message):
    write_study(crossing, line)
    with pytest.raises(sc.InputError, match=message):
        crossing.run()


def test_a_phase_of_no_length_fails_its_run(crossing):
    write_study(crossing, "signals.A0.durations = [-6]")
    assert "phase 0 of the signal A0 would last -6 s" in crossing.json("eval", status=1)["failure"]


def test_a_port_that_another_run_took_is_neither_used_nor_fatal(crossing, monkeypatch, tmp_path):
    net, free_port = ["-n", str(crossing.folder / "nets/x.net.xml")], connection.free_port
    ports = [free_port()]
    monkeypatch.setattr(connection, "free_port", lambda: ports.pop() if ports else free_port())
    other = subprocess.Popen([connection.program("sumo"), *net, "--remote-port", str(ports[0])])
    try:
        assert connection._listens(other, ports[0])
        with connection.open_sumo({"net-file": net[1], "begin": "55"}, tmp_path, "traci") as sumo:
            assert (sumo.simulation.getTime(), ports) == (55, [])
    finally:
        other.kill()
        other.wait()


def test_the_example_gives_what_its_command_form_does(project, network):
    for name in ("signal_timing", "signal_timing_sumo"):
        shutil.copytree(ROOT / "examples" / name, project.folder / name)
    found = []
    for name in ("signal_timing", "signal_timing_sumo"):
        project.folder = project.folder / name
        found.append(
            project.json("eval", "--seed", 3, "--set", "side_west=20", "--set", "offset=9")
        )
        project.folder = project.folder.parent
    by_command, by_sumo = (result["outputs"] for result in found)
    assert by_sumo["time_loss"] == pytest.approx(sum(by_command.values()))


def test_outputs_and_post_are_read_from_the_archive(crossing, caplog):
    note = f"open({str(crossing.folder / 'calls')!r}, 'a').write('.')"
    control = f"class Count:\n    def __init__(self, *_): {note}\n    def __call__(self): pass\n"
    crossing.write("control.py", control)

    def run(*lines, **settings):
        signal = 'signals.A0.durations = ["{{ x[0] }}", "{{ x[1] }}"]'
        write_study(
            crossing, signal, 'controller = "control.py:Count"', *lines, x="{value=[30, 4]}"
        )
        result = crossing.run(evaluations=1, workers=1, **settings)
        return result.trials[0].outputs, len(crossing.lines("calls")[0])

    first, _ = run()
    peak = 'outputs.peak = { file = "out/summary.xml", xml = "step/@running", reduce = "max" }'
    assert run('post = "grep -c step out/summary.xml"')[0]["value"] > 300
    again, calls = run(peak)
    assert calls == 1 and again == first | {"peak": again["peak"]}
    assert run(peak, store=crossing.folder / "fresh.db") == (again, 2)
    loaded = 'outputs.loaded = { file = "all.xml", xml = "vehicles/@loaded" }'
    more, calls = run('arguments.statistic-output = "all.xml"', loaded)
    assert (more, calls) == (first | {"loaded": first["arrivals"]}, 3)
    assert "SUMO was not asked to write all.xml" in caplog.text
