"""TimeNET's XML: files that we wrote in its format, and real ones where they are at hand."""

import pytest

import simcouple as sc
from nets import agrees, run_until, simulate
from simcouple_adapters.petri import Net
from support import shared_file

SCPN = """<?xml version="1.0" encoding="UTF-8"?>
<net id="0" netclass="SCPN" xmlns="http://pdv.cs.tu-berlin.de/TimeNET/schema/SCPN">
  <place id="0.0" tokentype="Job" queue="FIFO" capacity="$room" initialMarking="">
    <graphics x="1" y="2"/><label id="0.0.0" text="Büro"/>
  </place>
  <timedTransition id="0.1" timeFunction="EXP(1.0/$rate)" serverType="ExclusiveServer"
      specType="Automatic" takeFirst="false"><label text="Arrive"/></timedTransition>
  <timedTransition id="0.2" timeFunction="EXP(j.work)" localGuard="j.work &gt; 0"
      globalGuard="#Büro &gt; 0"><label text="Serve"/></timedTransition>
  <arc id="0.3" fromNode="0.1" toNode="0.0"><inscription text="new({work=0.5})"/></arc>
  <arc id="0.4" fromNode="0.0" toNode="0.2"><inscription text="j"/></arc>
  <recordTokentype id="0.5" name="Job"><attribute name="work" dataType="real"/></recordTokentype>
  <parameter id="0.6" name="rate" dataType="real" defaultValue="1"/>
  <parameter id="0.7" name="room" dataType="int" defaultValue="2"/>
  <measure id="0.8" name="length" expression="#Büro" eval="TimeAverage" result="9.9"/>
</net>"""

TOML = """
parameters = { rate = 1.0, room = 2 }
types.Job.work = "real"
places."Büro" = { type = "Job", capacity = "room" }
transitions.Arrive = { delay = "exponential(1 / rate)", outputs."Büro" = "new({work = 0.5})" }
transitions.Serve = { delay = "exponential(j.work)", inputs."Büro" = "j" }
measures.length = "#Büro"
"""

EDSPN = """<net id="0" netclass="eDSPN" xmlns="http://timenet.tu-ilmenau.de/schema/eDSPN">
  <place id="1" initialMarking="N"><label text="Up"/></place>
  <place id="2" initialMarking="0"><label text="Down"/></place>
  <exponentialTransition id="3" delay="MTTF" serverType="InfiniteServer" preemptionPolicy="PRD">
    <label text="Fail"/></exponentialTransition>
  <deterministicTransition id="4" delay="2"><label text="Mend"/></deterministicTransition>
  <arc id="5" fromNode="1" toNode="3"><inscription text="1"/></arc>
  <arc id="6" fromNode="3" toNode="2"><inscription text="1"/></arc>
  <arc id="7" fromNode="2" toNode="4"><inscription text="#Down"/></arc>
  <arc id="8" fromNode="4" toNode="1"><inscription text="#Down"/></arc>
  <inhibit id="9" fromNode="1" toNode="4"><inscription text="ONE"/></inhibit>
  <definition id="10" name="N" expression="2" defType="int"/>
  <definition id="11" name="MTTF" expression="4.0"/>
  <definition id="12" name="ONE" expression="N-1"/>
  <measure id="13" name="available" expression="P{#Up&gt;0};"/>
</net>"""


def test_xml_toml_and_python_give_the_same_numbers(project):
    net = Net()
    net.parameter("rate", 1.0)
    net.parameter("room", 2)
    net.record("Job", work="real")
    net.place("Büro", "Job", capacity="room")
    net.timed("Arrive", "exponential(1 / rate)", outputs={"Büro": "new({work = 0.5})"})
    net.timed("Serve", "exponential(j.work)", inputs={"Büro": "j"})
    net.measure("length", "#Büro")
    built = simulate(net)
    assert agrees(built, "length", 4 / 7)
    assert simulate(project.write("net.xml", SCPN)) == built
    assert simulate(project.write("net.toml", TOML)) == built


def test_a_capacity_of_zero_is_no_limit(project):
    outcome = simulate(project.write("net.xml", SCPN), params={"room": 0}, precision=0.05)
    assert agrees(outcome, "length", 1)


def test_an_edspn_with_definitions_and_an_inhibitor(project):
    path = project.write("net.xml", EDSPN)
    assert Net.load(path).parameters == {"N": 2, "MTTF": 4.0}
    assert agrees(simulate(path), "available", (2 + 4) / (2 + 4 + 2))


@pytest.mark.parametrize(
    "data",
    [
        SCPN.replace("\n", "\r\n").encode("utf-8-sig"),
        SCPN.encode("utf-16"),
        SCPN.encode("cp1252"),
        SCPN.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    ],
    ids=["mark", "utf-16", "undeclared", "declared"],
)
def test_a_file_reads_however_it_was_saved(project, data):
    assert list(Net.load(project.write("net.xml", data)).places) == ["Büro"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</net>", '<substitutionTransition id="Sub"/></net>', "Sub: hierarchy"),
        ("</net>", '<moduleInstance name="M"/></net>', "M: hierarchy"),
        ("</net>", '<novelty id="7"/></net>', "<novelty> is not supported"),
        ('specType="Automatic"', 'specType="Manual"', "Arrive: manual code"),
        ('specType="Automatic"', 'manualCode="exit(1);"', "Arrive: manual code"),
        ('specType="Automatic"', 'timeGuard="NOW &gt; 3"', "Arrive: a time guard"),
        ('queue="FIFO"', 'queue="Priority"', "'Priority' is not supported"),
        ('netclass="SCPN"', 'netclass="HCPN"', "the net class HCPN"),
        ('toNode="0.2"', 'toNode="0.9"', "the arc 0.4"),
        ('defaultValue="2"', 'defaultValue="two"', "parameters.room: 'two' is no int"),
        ("</net>", "", "XML"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(project, old, new, message):
    with pytest.raises(sc.InputError, match=rf"net\.xml: .*{message}"):
        Net.load(project.write("net.xml", SCPN.replace(old, new)))


def real(name):
    return shared_file(f"petri/{name}.xml")


def test_toes_own_file_gives_the_exact_value_of_the_papers_net():
    assert agrees(simulate(real("toe_default_SCPN")), "MeasureP", 30 / 41)


def test_the_supply_chain_runs():
    outputs = simulate(real("toe_SupplyChain"), horizon=20_000).outputs
    assert max(outputs.values()) > 0


def test_the_performability_model_is_always_available():
    assert simulate(real("cin_performability_model"), measures=["A"]).outputs["A"] == 1


def test_the_classifier_has_its_accuracy():
    outputs = simulate(real("e4sm_binary_optimized"), horizon=10_000).outputs
    [accuracy] = (value for name, value in outputs.items() if "accuracy" in name.lower())
    assert accuracy == pytest.approx(0.967, abs=0.006)


def test_an_undefined_name_in_a_real_file_is_reported():
    with pytest.raises(sc.InputError, match="'IN_0' is undefined"):
        simulate(real("e4sm_Execution2_optimized"), horizon=100)


def test_a_split_follows_its_weights():
    net = Net.load(real("upb_splitPlace"))
    running = run_until(net, until=20_000)
    fired = {t.weight: running.count(name) for name, t in net.transitions.items() if not t.delay}
    often, seldom = (fired[weight] for weight in sorted(fired, key=float, reverse=True))
    assert often / (often + seldom) == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("name", ["upb_splitPlace", "upb_syncTrans"])
def test_an_unbounded_net_is_advised_a_horizon(name):
    with pytest.raises(sc.SimulationError, match=r"(?i)no steady state.*set a horizon"):
        simulate(real(name))
