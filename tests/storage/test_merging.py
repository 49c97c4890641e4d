import shutil

import pytest

import simcouple as sc
from support import course

MODELS = {
    "shared": "def simulate(x, seed): return x + seed",
    "untraceable": "def simulate(x, seed): return eval('x') + seed",
}


@pytest.mark.parametrize("model", MODELS)
def test_merged_stores_hold_both_studies_whole(project, model):
    project.python_study(MODELS[model])
    ours, theirs = project.run(seed=1), project.run(seed=2, store=project.folder / "other.db")
    before = (project.folder / "other.db").read_bytes()
    assert "6 runs and 1 study" in project.cli("cache", "merge", "study.toml", "other.db").stdout
    assert "0 runs and 0 studies" in project.cli("cache", "import", "study.toml", "other.db").stdout
    assert (project.folder / "other.db").read_bytes() == before
    assert project.json("status")["best"]["outputs"] == ours.best.outputs
    extended = project.run(seed=2, evaluations=8)
    assert (course(extended)[:6], extended.simulated, extended.study) == (course(theirs), 2, 2)


def test_copies_that_went_separate_ways_share_what_they_had(project):
    project.python_study(MODELS["shared"])
    project.run()
    own, copy = project.folder / "study.db", project.folder / "copy.db"
    shutil.copy(own, copy)
    project.run(evaluations=9, store=copy)
    assert sc.merge_stores(own, copy).results == 3
    assert project.run(evaluations=9).simulated == 0
    assert sc.merge_stores(copy, own).results == 0


def test_what_is_no_other_store_is_refused(project):
    project.python_study(MODELS["shared"])
    project.run()
    project.write("bad.db", "text")
    for other, words in (("bad.db", "is damaged"), ("study.db", "itself"), ("no.db", "not exist")):
        assert words in project.cli("cache", "merge", "study.toml", other, status=2).stderr


def test_a_contradicting_result_does_not_replace_ours(project):
    project.write("study.toml", "parameters.x = { low = 0, high = 9 }\n[[start]]\nx = 5")
    for store, value in (("study.db", 1), ("other.db", 100)):
        project.write("t.csv", f"x,y\n0,3\n5,{value}")
        project.cli("cache", "import", "study.toml", "t.csv", "--store", store)
    merges = [
        sc.merge_stores(project.folder / "study.db", project.folder / "other.db") for _ in "ab"
    ]
    assert [(merged.results, merged.conflicts) for merged in merges] == [(0, 1), (0, 0)]
    assert project.run(offline=True, evaluations=1).best.outputs == {"y": 1}
