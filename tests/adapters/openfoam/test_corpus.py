"""A few of OpenFOAM's tutorials beside the tool run by hand, and proof that they can differ."""

import corpus_openfoam
import corpus_openfoam_entries
import foam_by_hand
from foam import need_openfoam
from simcouple_adapters.openfoam.foam_files import read_foam


def test_tutorials_give_the_same_fields_or_are_refused():
    need_openfoam()
    found = {one.model.split("/")[-1]: one for one in corpus_openfoam.compare(True, "")}
    assert {name: one.verdict for name, one in found.items()} == {
        "pitzDaily": "equal",
        "shockTube": "equal",
        "elbow": "equal",
        "explicit": "refused",
    }
    assert "../common" in found["explicit"].reason


def test_a_run_of_another_length_is_found_different(monkeypatch):
    need_openfoam()
    monkeypatch.setattr(foam_by_hand, "STEPS", 2)  # By hand, the cut stays at three.
    [found] = corpus_openfoam.compare(True, "shockTube")
    assert found.verdict == "different"


def test_each_entry_of_a_tutorial_is_set_alone():
    need_openfoam()
    verdicts = [one.verdict for one in corpus_openfoam_entries.compare(True, "system")]
    assert verdicts == ["equal"] * 4


def test_an_edit_that_changes_a_second_entry_is_found_different(monkeypatch):
    text = read_foam(need_openfoam()[1] / corpus_openfoam_entries.QUICK / "system/fvSolution")
    edit = corpus_openfoam_entries.edit
    monkeypatch.setattr(
        corpus_openfoam_entries, "edit", lambda *how: edit(*how).replace("GAMG", "PCG")
    )
    assert corpus_openfoam_entries.judge(text)[0] == "different"
