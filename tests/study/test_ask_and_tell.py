import pytest

import simcouple as sc

SPACE = {"x": sc.Real(0, 1)}


def test_numbers_dicts_and_failures_are_told_in_any_order():
    study = sc.Study(SPACE, objectives={"yield": "maximize"}, evaluations=4)
    first, second, third, fourth = study.ask(9)
    assert study.best is None
    study.tell(fourth, float("nan"))
    study.tell(third, None)
    study.tell(second, {"yield": 0.9, "cost": 3})
    study.tell(first, 0.4)
    assert study.best.params == second.params
    assert [trial.status for trial in study.trials] == ["ok", "ok", "failed", "failed"]
    assert (study.ask(1), study.result.stop_reason) == ([], "budget spent")


def test_a_mistaken_tell_is_refused_and_can_be_corrected():
    study = sc.Study(SPACE, objectives={"yield": "maximize"})
    [trial] = study.ask(1)
    with pytest.raises(sc.InputError, match=r"'yield' is missing\. Did you mean 'yeild'"):
        study.tell(trial, {"yeild": 1})
    with pytest.raises(sc.InputError, match="this study's ask"):
        study.tell(sc.Study(SPACE, seed=1).ask(1)[0], 1)
    trial.params.clear()
    assert study.tell(trial, 1).params.keys() == {"x"}
    with pytest.raises(sc.InputError, match="told already"):
        study.tell(trial, 2)


def test_a_stored_study_goes_on_and_hands_out_open_trials_again(tmp_path):
    earlier = sc.Study(SPACE, store=tmp_path / "lab.db")
    done, still_open = earlier.ask(2)
    earlier.tell(done, 1.0)
    with sc.Study(SPACE, store=tmp_path / "lab.db") as later:
        again, new = later.ask(2)
        assert (again, new.number, later.best.params) == (still_open, 2, done.params)
    with pytest.raises(sc.InputError, match="taken over"):
        earlier.ask(1)
    assert [path.name for path in tmp_path.iterdir()] == ["lab.db"]


def test_a_stochastic_study_always_gives_all_that_is_asked_for():
    study = sc.Study({"kind": sc.Choice(["a", "b", "c"])}, stochastic=True, evaluations=40)
    while trials := study.ask(5):
        assert len(trials) == 5
        for trial in trials:
            study.tell(trial, "bac".index(trial.params["kind"]) + trial.seed % 100 / 100)
    assert (len(study.trials), study.best.params) == (40, {"kind": "b"})
