"""Stores that earlier releases wrote, under today's code. `remake.py` has them written."""

import json
import re
import shutil
import socket
import sys
import zipfile
from functools import cache
from pathlib import Path

import pytest

import simcouple as sc
from released.studies import HERE, OFFLINE, PROJECT, RELEASES, STORE, STORES, cases_of, lab
from released.tools import PYTHON, installed_version
from support import ROOT

each_release = pytest.mark.parametrize("release", RELEASES)
each_study = pytest.mark.parametrize(
    ("release", "case"),
    [(release, case) for release in RELEASES for case in cases_of(release)],
    ids=lambda value: getattr(value, "name", None),
)


@cache
def record(release):
    return json.loads((STORES / f"{release}.json").read_text())


def exported(release, name):
    return record(release)["studies"][name]["export"]


@pytest.fixture
def folder(project, release):
    """The user's folder as the release left it, but in another place."""
    shutil.copytree(PROJECT, project.folder, dirs_exist_ok=True)
    shutil.copyfile(STORES / f"{release}.db", project.folder / STORE)
    return project.folder


@pytest.fixture
def settings(release, case):
    """What the user would have to add on this machine."""
    if case.bound_to_python and record(release)["python"] != PYTHON:
        pytest.skip(f"its cache key is that of Python {record(release)['python']}")
    if case.name == "plugins" and "model_fields" in vars(sc.Options):
        pytest.xfail("release 0.1.0 gave a user's Options other keys before pydantic 2.10")
    is_other = case.tool and installed_version(case.tool) != record(release)["tools"][case.tool]
    return {"reuse_versions": bool(is_other)}


def differences(old, new, path=""):
    """Yields where `new` lacks or contradicts a part of `old`. Further keys are allowed."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from differences(old[key], new.get(key, "missing"), f"{path}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}[{index}]")
    # The last digits of a mean or an interval depend on the libraries that compute it.
    elif new != (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old):
        yield f"{path}: {old!r} became {new!r}"


def unexpected(release, old, new):
    # A noisy winner's certainty is computed from the trials, by better methods since format 1.
    revised = (".interval[", ".pcs:") if RELEASES[release] == 1 else ()
    return [line for line in differences(old, new) if not any(key in line for key in revised)]


def stored_course(trials):
    return [(t["params"], t["role"], t["fidelity"], t["status"], t["outputs"]) for t in trials]


def course(trials):
    return [(t.params, t.role, t.fidelity, t.status, t.outputs) for t in trials]


@each_release
def test_every_study_reads_as_its_release_reported_and_no_byte_changes(project, folder, release):
    found = {}
    for name, reports in record(release)["studies"].items():
        words = [STORE, "--study", reports["status"]["study"], "--json"]
        found[name] = {key: json.loads(project.cli(key, *words).stdout) for key in reports}
    assert unexpected(release, record(release)["studies"], found) == []
    assert (folder / STORE).read_bytes() == (STORES / f"{release}.db").read_bytes()


@each_study
def test_a_study_goes_on_and_only_its_new_trials_are_simulated(folder, release, case, settings):
    old = exported(release, case.name)
    count = old["evaluations"]
    if case.name != "killed":
        same = case.run(folder, **settings)
        assert (same.study, same.evaluations, same.simulated) == (old["study"], count, 0)
        assert unexpected(release, old["best"], same.to_dict()["best"]) == []
    more = 10 if case.name == "optimizer-gds" else 1  # It has no use for a single further run.
    longer = case.run(folder, evaluations=count + more, **settings)
    kept, added = longer.trials[:count], longer.trials[count:]
    assert longer.study == old["study"]
    assert course(kept) == stored_course(old["trials"])
    assert {trial.status for trial in added} == {"ok"}
    assert longer.simulated == sum(not trial.cached for trial in added)


@each_study
def test_a_new_study_finds_the_stored_results_in_the_cache(folder, release, case, settings):
    trials = [trial for trial in exported(release, case.name)["trials"] if trial["status"] == "ok"]
    (folder / "trials.json").write_text(json.dumps(trials))
    # With a warm start, the confirming runs would rightly get other seeds than the stored ones.
    new = case.run(
        folder, "repeat.py:Repeat", evaluations=len(trials), warm_start=False, **settings
    )
    assert new.study > len(record(release)["studies"])
    assert (new.simulated, new.cached) == (0, len(trials))
    assert course(new.trials) == stored_course(trials)


@each_release
def test_an_offline_study_is_the_same_one_again(folder, release):
    old, again = exported(release, OFFLINE.name), OFFLINE.run(folder)
    assert (again.study, again.simulated, again.offline) == (old["study"], 0, True)
    assert course(again.trials) == stored_course(old["trials"])


@each_release
def test_an_ask_and_tell_study_hands_out_its_untold_trial_and_goes_on(folder, release):
    old = exported(release, "lab")
    with lab(folder) as study:
        assert study.result.study == old["study"]
        assert course(study.trials) == stored_course(old["trials"])
        rest = study.ask(10)
        assert [trial.number for trial in rest] == [3, 4, 5]
        for trial in rest:
            study.tell(trial, 9.0)
        assert (study.best.params, study.result.evaluations) == (old["best"]["params"], 6)


@each_release
def test_the_stores_hold_each_kind_of_study(release):
    studies = {name: exported(release, name) for name in record(release)["studies"]}
    assert studies.keys() == {case.name for case in cases_of(release)} | {"lab", OFFLINE.name}
    assert len({study["study"] for study in studies.values()}) == len(studies)
    assert {t["status"] for t in studies["failures"]["trials"]} == {"ok", "failed", "timeout"}
    assert studies["killed"]["stop_reason"] == "interrupted"
    assert studies["noisy"]["best"]["interval"]
    assert studies["noisy"]["best"]["pcs"] or RELEASES[release] == 1
    assert studies["front"]["pareto"]
    assert studies["offline"]["approximated"]
    assert any(trial["fidelity"] for trial in studies["fidelity"]["trials"])
    assert all(trial["series"] and trial["errors"] for trial in studies["python"]["trials"])
    assert all(studies[name]["trials"][0]["cached"] for name in ("warm", "imported", "evaluated"))


def test_a_changed_or_missing_figure_is_a_difference_and_a_new_key_is_none():
    old = {"best": {"value": 1.0}, "trials": [{"seed": None}]}
    assert not list(differences(old, old | {"added": 1}))
    for change in {"best": {"value": 1.001}}, {"best": None}, {"trials": []}, {"trials": [{}]}:
        assert len(list(differences(old, old | change))) == 1


def test_no_file_names_a_machine_or_its_folders():
    files = [path for path in HERE.rglob("*") if path.is_file() and path.suffix != ".pyc"]
    contents = {path.name: path.read_bytes() for path in files if path != Path(__file__)}
    with zipfile.ZipFile(PROJECT / "fmu/tank.fmu") as fmu:
        contents |= {f"the FMU's {name}": fmu.read(name) for name in fmu.namelist()}
    own = [f"{ROOT}/", f"{sys.prefix}/"]
    # A short host name, such as `build`, may be an ordinary word.
    own += [host for host in [socket.gethostname()] if not host.isalpha() and len(host) > 5]
    usual = r"/(home|Users|root|tmp|var|opt|usr|work|mnt|private)/"
    pattern = re.compile("|".join([usual, *(rf"(?<![\w.]){re.escape(o)}" for o in own)]).encode())
    assert {f"{release}.db" for release in RELEASES} <= contents.keys()
    assert {name: hit[0] for name, data in contents.items() if (hit := pattern.search(data))} == {}
