"""Scenarios as their owners bring them, beside plain `sumo` on files that were edited by hand."""

import gzip
import subprocess
import tomllib
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import corpus_sumo
import simcouple as sc
from corpus_sumo import SUMO, by_hand, differences
from simcouple.execution.model.model import Model
from simcouple_adapters.sumo.simulator import Sumo

MAIN, SIDE = 'from="left0A0" to="A0right0"', 'from="top0A0" to="A0bottom0"'
FLOWS = f"""<flow id="main" type="car" {MAIN} end="200" period="exp(0.2)"/>
<flow id="side" {SIDE} end="200" period="7"/>"""
CAR = '<vType id="car" sigma="0.5"/>'
STATES = ("GGgrrrGGgrrr", "yyyrrryyyrrr", "rrrGGgrrrGGg", "rrryyyrrryyy")
ACTUATED = 'minDur="5" maxDur="50"'
NO_TELEPORTS = '<time-to-teleport value="-1"/>'
WAUT = """<WAUT id="w" refTime="0" startProg="0"><wautSwitch time="100" to="night"/></WAUT>
<wautJunction wautID="w" junctionID="A0"/>"""


def logic(name, kind="static", green=""):
    phases = zip((f'"31" {green}', '"3"', f'"32" {green}', '"3"'), STATES, strict=True)
    inner = "".join(f'<phase duration={time} state="{state}"/>' for time, state in phases)
    return f'<tlLogic id="A0" programID="{name}" type="{kind}" offset="0">{inner}</tlLogic>'


class City:
    """A scenario in the folder `city` of a project."""

    def __init__(self, project, network):
        self.project, self.config = project, project.folder / "city/x.sumocfg"
        project.write("city/x.net.xml", network.read_bytes())
        self.write()

    def write(self, routes=CAR + FLOWS, additional="", options=""):
        self.project.write("city/x.rou.xml", f"<routes>{routes}</routes>")
        self.project.write("city/x.add.xml", f"<additional>{additional}</additional>")
        files = '<n v="x.net.xml"/><routes value="x.rou.xml"/><a value="x.add.xml"/>'
        self.project.write("city/x.sumocfg", f"<configuration>{files}{options}</configuration>")

    def study(self, *lines):
        top = '[simulator]\nname = "sumo"\nconfig = "city/x.sumocfg"\n'
        self.project.write("study.toml", top + "\n".join(lines) + "\n[parameters]\nx = 12\n")

    def ours(self, *lines):
        """One run without a study around it, which would take most of the time."""
        simulator = Sumo(config=self.config, **tomllib.loads("\n".join(lines)))
        simulator.check(sc.Space({"x": 12}))
        simulator.version()  # This imports libsumo once, for all forks.
        with TemporaryDirectory() as prepared, TemporaryDirectory() as workdir:
            simulator.prepare(Path(prepared))
            run = sc.Run({"x": 12}, 7, workdir, prepared, "", "")
            with ProcessPoolExecutor(1, get_context("fork")) as other:
                return other.submit(simulator.simulate, run).result()

    def theirs(self, *options):
        return by_hand(self.config, 7, *options)

    def agrees(self, lines, *edits):
        """Assert that the study's `lines` do what these edits do, and that this is something."""
        ours = self.ours(*lines)
        assert differences(ours, self.theirs())
        for name, old, new in edits:
            self.project.edit(f"city/{name}", old, new)
        assert differences(ours, self.theirs()) == []

    def key(self, **options):
        return Model(Sumo(config=self.config, **options)).fingerprint

    def files(self):
        files = (path for path in self.project.folder.rglob("*") if path.is_file())
        own = (p for p in files if "study." not in str(p.relative_to(self.project.folder)))
        return {path: path.stat().st_mtime_ns for path in own}


@pytest.fixture
def city(project, network):
    return City(project, network)


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_inputs_are_found_and_outputs_stay_in_the_run(city, backend, monkeypatch):
    project, top = city.project, city.project.folder
    monkeypatch.setenv("CITY", str(top))
    loop = '<inductionLoop id="{}" lane="left0A0_0" pos="9" period="60" file="{}"/>'.format
    project.write("lib/x.add.xml", f'<a><include href="more/t.xml.gz"/>{loop("d", "d.xml")}</a>')
    types = f"""<a><vType id="car" tau="1.7"><param key="has.ssm.device" value="true"/>
        <param key="device.ssm.file" value="{top}/out/ssm.xml"/></vType></a>"""
    project.write("lib/more/t.xml.gz", gzip.compress(types.encode()))
    project.write("lib/slow.xml", '<vss><step time="50" speed="5"/></vss>')
    project.write("city/sub/edges.txt", "edge:left0A0\n")
    project.write("city/view.xml", "<viewsettings/>")
    project.write(
        "city/sub/more.xml",
        f"""<a>{loop("a", top / "out/a.xml")}{loop("b", "../../out/b.xml.gz")}{loop("n", "NUL")}
        {loop("c", "../results/c.xml")}<include href="../../lib/x.add.xml"/>
        <variableSpeedSign id="v" lanes="left0A0_0" file="../../lib/slow.xml"/>
        <edgeData id="e" file="e.xml" edgesFile="sub/edges.txt"/>
        <timedEvent type="SaveTLSStates" dest="{top}/out/tls.xml"/>
        {logic("1", "actuated", ACTUATED)[:-10]}<param key="file" value="../../out/l.xml"/>
        </tlLogic></a>""",
    )
    city.write(
        FLOWS,
        '<include href="sub/more.xml"/>',
        """<summary value="${CITY}/out/summary.xml"/><vehroutes v="../out/routes.xml"/>
        <l value="results/log.txt"/><tripinfo value="../out/trips.xml"/><g value="view.xml"/>
        <save-state.times value="9"/><save-state.files>../out/state.xml</save-state.files>
        <fcd-output value="../out/fcd.xml"/><device.ssm.measures value="TTC"/>
        <fcd-output.filter-edges.input-file value="sub/edges%2Etxt"/>
        <output-prefix value="first-"/><output-suffix value="-last"/>""",
    )
    (top / "out").mkdir()
    city.study(f'backend = "{backend}"', f'arguments.queue-output = "{top}/out/queue.xml"')
    before = city.files()
    ours = project.json("eval", "--seed", 7)["outputs"]
    assert city.files() == before
    (top / "city/results").mkdir()
    assert differences(ours, city.theirs("--output-prefix", "", "--output-suffix", "")) == []
    written = {path.name for path in (top / "out").iterdir()}
    assert len(written) == 9
    assert written <= {path.name for path in (top / "study.runs/eval").rglob("*")}


def test_the_key_follows_included_files_but_not_gui_settings(city):
    city.write(FLOWS, '<include href="../types.xml"/>', '<g value="view.xml"/>')
    with pytest.raises(sc.InputError, match=r"includes .*types.xml, which does not exist"):
        city.key()
    types = city.project.write("types.xml", f"<a>{CAR}</a>")
    first = city.key()
    city.project.write("city/view.xml", "<viewsettings/>")
    assert city.key() == first
    types.write_text('<a><vType id="car"/></a>')
    assert city.key() != first


@pytest.mark.parametrize(
    ("routes", "options", "is_revised"),
    [
        ('<trip><stop duration="4:00:00"/></trip>', "", True),
        ('<trip><stop duration="4:00:00"/></trip>', '<e value="9"/>', False),
        ('<trip><stop duration="60"/></trip><person><stop duration="9000"/></person>', "", False),
        ("", '<max-depart-delay value="0"/>', True),
        ("", '<max-depart-delay value="-1"/>', False),
    ],
)
def test_only_a_scenario_that_was_run_wrongly_gets_a_new_key(city, routes, options, is_revised):
    city.write(routes, options=options)
    assert ("the adapter's revision" in Sumo(config=city.config).fingerprint()) == is_revised


@pytest.mark.parametrize(
    "options",
    [
        '<device.rerouting.probability value="0.5"/><device.driverstate.probability value="0.5"/>',
        '<device.emissions.probability value="0.2"/><device.driverstate.probability value="0.5"/>',
        '<time-to-teleport value="4"/><max-num-teleports value="3"/>',
        '<b value="30"/><e value="0:02:10"/><step-length value="0.3"/><mesosim value="true"/>',
    ],
)
def test_a_scenarios_options_mean_what_they_mean_to_sumo(city, options):
    city.write(options=options)
    assert differences(city.ours(), city.theirs()) == []


def test_vehicles_that_sumo_discards_are_counted_apart(city):
    jam = f'<flow id="jam" {MAIN} end="100" number="150"/>'
    city.write(jam, options='<max-depart-delay value="0"/>')
    ours = city.ours()
    assert ours.pop("discarded") == 150 - ours["arrivals"] > 50
    assert differences(ours, city.theirs()) == []


def test_a_saved_state_keeps_its_trips_and_takes_the_settings(city):
    city.write(additional=logic("1"))
    saving = ["--save-state.times", "60", "--save-state.files", "state.xml"]
    subprocess.run([SUMO, "-c", city.config, *saving], cwd=city.config.parent, check=True)
    state = '<load-state value="state.xml"/>'
    city.write(additional=logic("1") + logic("2").replace('"31"', '"33"'), options=state)
    city.agrees(
        ['signals.A0.durations = ["{{ x }}"]', "vehicle_types.car.sigma = 0.1"],
        ("x.add.xml", '"31"', '"12"'),
        *((name, 'sigma="0.5', 'sigma="0.1') for name in ("state.xml", "x.rou.xml")),
    )


@pytest.mark.parametrize(
    ("demand", "options"),
    [
        (f'<trip id="v" {SIDE} depart="0"><stop lane="A0bottom0_0" until="14400"/></trip>', ""),
        (
            f'<trip id="v" {SIDE} depart="0"><stop lane="A0bottom0_0" duration="9000"/></trip>'
            f'<trip id="behind" {SIDE} depart="5"/>',
            NO_TELEPORTS,
        ),
        (
            f'<trip id="v" {SIDE} depart="0"><stop lane="A0bottom0_0" duration="9000"/></trip>',
            '<mesosim value="true"/>',
        ),
        (f'<vType id="t" maxSpeed="0.04"/><trip id="v" type="t" {SIDE} depart="0"/>', NO_TELEPORTS),
        (
            f"""<trip id="v" line="L" {SIDE} depart="0">
            <stop lane="top0A0_0" triggered="true" parking="true"/></trip>
            <person id="p" depart="9000" departPos="-1"><ride {SIDE} lines="L"/></person>""",
            NO_TELEPORTS,
        ),
    ],
    ids=["until", "blocked", "meso", "slow", "triggered"],
)
def test_hours_with_the_same_vehicles_are_no_gridlock(city, demand, options):
    city.write(demand, options=options)
    ours = city.ours()
    assert ours["unfinished"] == 0
    assert differences(ours, city.theirs()) == []


def test_a_road_that_opens_after_hours_is_no_gridlock(city):
    steps = '<step time="3" speed="0"/><step time="9000" speed="10"/>'
    sign = f'<variableSpeedSign id="v" lanes="left0A0_0">{steps}</variableSpeedSign>'
    city.write(f'<trip id="v" {MAIN} depart="0"/>', sign, NO_TELEPORTS)
    assert differences(city.ours(), city.theirs()) == []


def test_a_scenario_without_traffic_is_refused(city):
    city.write(CAR)
    city.study()
    with pytest.raises(sc.InputError, match="has no vehicles, persons or containers"):
        city.project.run()


def test_a_gridlock_ends_although_a_flow_goes_on_and_riders_wait(city):
    city.write(
        f"""<vType id="bus" containerCapacity="1"/>
        <trip id="bus" type="bus" line="L" {MAIN} depart="containerTriggered"/>
        <container id="c" depart="0"><transport {MAIN} lines="L"/></container>
        <flow id="f" {MAIN} begin="9" period="60"/>""",
        options=NO_TELEPORTS,
    )
    ours = city.ours("signals.A0.durations = [1e6]")
    assert (ours["arrivals"], ours["unfinished"], ours["container_arrivals"]) == (0, 121, 0)


def test_persons_and_containers_count_and_the_run_ends_with_sumos(city):
    city.write(
        f"""<vType id="van" containerCapacity="2"/>
        <trip id="van" type="van" line="L" {MAIN} depart="triggered">
        <stop lane="A0right0_0" triggered="true" expected="nobody"/></trip>
        <person id="rides" depart="1"><ride from="left0A0" to="A0left0" lines="L"/></person>
        <person id="waits" depart="2"><ride {SIDE} lines="none"/></person>
        <container id="box" depart="3"><tranship {SIDE}/></container>
        <personFlow id="walks" begin="4" end="50" number="3"><walk {SIDE}/></personFlow>""",
        options='<personinfo value="persons.xml"/>',
    )
    ours = city.ours()
    city.project.edit("city/x.sumocfg", '<personinfo value="persons.xml"/>', "")
    assert (ours["person_arrivals"], ours["container_arrivals"]) == (3, 1)
    assert differences(ours, city.theirs()) == []
    assert ours.keys() == set(Sumo(config=city.config).outputs())


@pytest.mark.parametrize(
    ("additional", "line", "old", "new"),
    [
        (logic("a") + logic("b").replace("31", "33"), 'durations = ["{{ x }}"]', '"33"', '"12"'),
        (logic("a", "actuated", ACTUATED), "max_durations = {0 = 7, 2 = 7}", '"50"', '"7"'),
        (logic("a", "delay_based", ACTUATED), "min_durations = {0 = 9, 2 = 9}", '"5"', '"9"'),
        (logic("a", "actuated", 'maxDur="50"'), 'durations = ["{{ x }}"]', '"31"', '"12"'),
        (logic("night") + WAUT, 'programs.night.durations = ["{{ x }}"]', '"31"', '"12"'),
        ('<tlLogic id="A0" programID="0" offset="33"/>', 'offset = "{{ x }}"', '"33"', '"12"'),
    ],
    ids=["several", "actuated", "delay_based", "no minDur", "WAUT", "offset only"],
)
def test_a_timing_acts_like_an_edit_by_hand(city, additional, line, old, new):
    city.write(additional=additional)
    city.agrees([f"signals.A0.{line}"], ("x.add.xml", old, new))


GREEN = 'signals.A0.durations = ["{{ x }}"]'
OFFSET = 'signals.A0.offset = "{{ x }}"'


@pytest.mark.parametrize(
    ("additional", "options", "line", "message"),
    [
        (logic("a", "actuated", ACTUATED), "", GREEN, "ignores its duration.*max_durations"),
        (logic("a", "delay_based", ACTUATED), "", GREEN, "ignores its duration"),
        (logic("a", "NEMA"), "", GREEN, "ignores its duration"),
        (logic("a", "NEMA"), "", OFFSET, "coordinate-mode"),
        ("", "", GREEN.replace("dur", "max_dur"), "static program ignores"),
        (logic("night") + WAUT, "", GREEN, "a WAUT switches .* '0', 'night'"),
        (logic("a"), "", OFFSET.replace("A0", "A0.programs.0"), "never runs this program"),
        (logic("day"), "", "signals.A0.programs.dai.offset = 1", "Did you mean 'day'"),
        ('<tlLogic id="A0" programID="off" type="static"/>', "", GREEN, "switched off"),
        ("", '<tls.all-off value="true"/>', GREEN, "switches all signals off"),
        ("", '<mesosim value="true"/>', GREEN, "meso-junction-control"),
        ("", "", "vehicle_types.car.departSpeed = 1", "a vType has no such attribute"),
        (
            '<vType id="a"/><vTypeDistribution id="d" vTypes="a" probabilities="1"/>',
            "",
            "vehicle_types.a.probability = 1",
            "the distribution d overrides it",
        ),
        ("<vType", "", "vehicle_types.bus.tau = 1", "x.add.xml: .*not valid XML"),
        ('<include href="x.add.xml"/>', "", "", "includes itself"),
        ("", "", 'arguments.r = "other.xml"', "is set by simcouple"),
        (
            logic("a", "actuated", 'minDur="{{ x }}"'),
            "",
            f'{GREEN}\ntemplates = ["city/x.add.xml"]',
            "ignores its duration",
        ),
    ],
)
def test_what_sumo_would_ignore_is_refused_before_any_run(city, additional, options, line, message):
    city.write(additional=additional, options=options)
    city.study(line)
    with pytest.raises(sc.InputError, match=message):
        city.project.run()


def test_what_setup_makes_is_checked_before_any_run(city):
    making = "netgenerate --grid --grid.number 2 --tls.set A0 --tls.default-type actuated"
    city.study(GREEN, f'setup = "{making} -o x.net.xml"')
    with pytest.raises(sc.StudyError, match="ignores its duration"):
        city.project.run(evaluations=1)


def test_an_ignored_constant_is_pointed_out(city, caplog):
    city.write(additional=logic("a", "actuated", ACTUATED))
    for green, is_reported in ((31, False), (20, True)):
        Sumo(config=city.config, signals={"A0": {"durations": [green, 4]}}).check(sc.Space({}))
        assert ("durations has no effect" in caplog.text) == is_reported


def test_a_distribution_passes_attributes_to_its_members(city):
    members = """<vType id="short" length="4"/><vTypeDistribution id="car" vTypes="short">
        <vType id="long" length="9"/><vType id="idm"><carFollowing-IDM accel="2"/></vType>
        </vTypeDistribution>"""
    city.write(members + FLOWS)
    city.agrees(
        ["vehicle_types.long.tau = 3", "vehicle_types.car.tau = 2", "vehicle_types.idm.delta = 1"],
        ("x.rou.xml", 'length="4"', 'length="4" tau="2"'),
        ("x.rou.xml", 'length="9"', 'length="9" tau="3"'),
        ("x.rou.xml", 'accel="2"', 'accel="2" tau="2" delta="1"'),
    )


def test_built_in_types_can_be_set_although_an_additional_file_uses_them(city):
    walk = f'<person id="p" depart="0"><walk {SIDE}/></person>'
    bike = f'<trip id="b" type="DEFAULT_BIKETYPE" {MAIN} depart="1"/>'
    city.write(walk + bike, additional=CAR + FLOWS)
    types = {"VEH": "passenger", "PED": "pedestrian", "BIKE": "bicycle"}
    defined = (f'<vType id="DEFAULT_{k}TYPE" vClass="{v}" maxSpeed="1"/>' for k, v in types.items())
    city.agrees(
        [f"vehicle_types.DEFAULT_{kind}TYPE.maxSpeed = 1" for kind in types],
        ("x.add.xml", CAR, CAR + "".join(defined)),
    )


@pytest.mark.parametrize("encoding", ["UTF-16", "ISO-8859-1"])
def test_a_read_only_file_in_another_encoding_is_edited_rightly(city, encoding):
    routes = f"<routes>\r\n<!-- {CAR} -->{CAR}{FLOWS}</routes>".replace("car", "Käfer")
    text = f'<?xml version="1.0" encoding="{encoding}"?>{routes}'
    path = city.project.write("city/x.rou.xml", text.encode(encoding))
    path.chmod(0o444)
    ours = city.ours('vehicle_types."Käfer".sigma = 0.1')
    path.chmod(0o644)
    path.write_bytes(text.replace("0.5", "0.1").encode(encoding))
    assert differences(ours, city.theirs()) == []


def test_some_of_sumos_own_scenarios_give_equal_statistics(network):
    found = list(corpus_sumo.compare(True, ""))
    assert [comparison.verdict for comparison in found] == ["equal"] * 6, found


def test_the_corpus_reports_a_difference(city):
    found = corpus_sumo.compare_scenario(
        "x", city.config, edit=lambda _: {"vehicle_types": {"car": {"tau": 1.01}}}
    )
    assert found.verdict == "different"
    assert "time_loss is" in found.reason
