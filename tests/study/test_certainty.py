import logging
import random
import re
import signal
import sqlite3

import numpy as np
import pytest
from scipy import stats

import simcouple as sc
from support import wait_for

NOISY = """
import random, time
def simulate(x, seed):
    print(x, file=open("runs.txt", "a"))
    time.sleep(PAUSE)
    return (x - 0.3) ** 2 + random.Random(f"{x} {seed}").gauss(0, 0.05)
"""


class Confirm(sc.Optimizer):
    def ask(self, n):
        return [sc.Proposal({"x": 0}, "confirm")] * n


def confirmed(values):
    study = sc.Study({"x": sc.Real(0, 1)}, optimizer=Confirm, stochastic=True)
    for trial, value in zip(study.ask(len(values)), values, strict=True):
        study.tell(trial, value)
    return study.best


def noisy_study(project, options="", pause=0):
    project.python_study(NOISY.replace("PAUSE", str(pause)), 'mode = "sync"')
    project.edit("study.toml", 'name = "random"', f'name = "auto"\n{options}')
    project.edit("study.toml", "evaluations = 6", "evaluations = 40")


def test_symmetric_runs_get_students_interval():
    values = [1.0, 2, 3, 4, 5]
    assert confirmed(values).interval == pytest.approx(
        stats.t.interval(0.95, 4, 3, stats.sem(values))
    )


def test_the_interval_reaches_further_into_a_long_tail():
    rng = np.random.default_rng(0)
    samples = rng.exponential(1, (400, 12))
    ours = [confirmed(values.tolist()).interval for values in samples]
    plain = np.transpose(stats.t.interval(0.95, 11, samples.mean(1), stats.sem(samples, axis=1)))
    held = [np.mean([low <= 1 <= high for low, high in intervals]) for intervals in (ours, plain)]
    assert held[0] >= 0.93 > held[1]


def test_stated_errors_give_the_interval_unless_the_runs_belie_them():
    assert confirmed([sc.Estimate(5, 1)]).interval == pytest.approx((3.04, 6.96), abs=0.01)
    weighed = confirmed([sc.Estimate(5, 0.1), sc.Estimate(5, 0.1), sc.Estimate(12, 10)])
    assert weighed.outputs["value"] == pytest.approx(5, abs=0.01)
    assert weighed.interval == pytest.approx((4.86, 5.14), abs=0.01)
    belied = confirmed([sc.Estimate(value, 0.001) for value in (1, 2, 3)])
    assert belied.interval == pytest.approx(confirmed([1, 2, 3]).interval)


def test_the_summary_and_the_store_say_how_sure_the_answer_is(project):
    noisy_study(project, "indifference = 0.001\nconfidence = 0.99")
    printed = project.cli("run", "study.toml").stdout
    best = project.json("status")["best"]
    assert "95% interval" in printed
    assert "from 4 runs on fresh seeds" in printed
    claim = f"{int(100 * best['pcs'])}% that it is within 0.001 of the best of the {best['among']} "
    assert claim in printed
    assert float(re.search(r"better by more than (\S+)\.", printed)[1]) >= best["margin"]
    assert "The budget was spent before the confidence of 99% was reached" in printed
    project.cli("cache", "merge", "other.db", "study.db")
    assert f'"pcs": {best["pcs"]}' in project.cli("status", "other.db", "--json").stdout


def test_the_summary_keeps_a_narrow_interval_and_names_the_winners_crashes(project):
    model = "import random\ndef simulate(x, seed):\n    assert seed % 5\n"
    project.python_study(model + "    return 101325 + random.Random(seed).random() / 100")
    project.edit("study.toml", '"random"', '"auto"')
    project.edit("study.toml", "{ low = 0.0, high = 1.0 }", "1")
    printed = project.cli("run", "study.toml", "--evaluations", 30).stdout
    assert re.search(r"interval 101325\.00\d+ to 101325\.00\d+", printed)
    assert re.search(r"\d+ of its 30 runs failed", printed)


def test_a_confident_study_says_so_and_stays_finished(project):
    noisy_study(project, "indifference = 0.2\nconfidence = 0.9")
    project.edit("study.toml", "evaluations = 40", "evaluations = 90")
    assert "That reaches the confidence of 90%" in project.cli("run", "study.toml").stdout
    again = project.json("run")
    assert (again["stop_reason"], again["simulated"]) == ("confidence reached", 0)
    assert again["evaluations"] < 90


def test_an_interrupted_identification_has_a_probability_and_resumes(project):
    noisy_study(project, pause=0.2)
    whole = project.run(store=project.folder / "whole.db", workers=8, batch=2)
    process = project.start()
    wait_for(lambda: len(project.lines("runs.txt")) >= 40 + 35)
    process.send_signal(signal.SIGINT)
    process.wait()
    assert project.json("status")["best"]["pcs"] is not None
    resumed = project.run()
    assert (resumed.best.params, resumed.best.pcs) == (whole.best.params, whole.best.pcs)


def test_a_store_of_the_first_format_is_read_unchanged_and_then_migrated(project):
    noisy_study(project)
    first = project.json("run")
    path = project.folder / "study.db"
    with sqlite3.connect(path) as db:
        db.executescript("DROP TABLE verdicts; PRAGMA user_version = 1")
    db.close()
    old = path.read_bytes()
    assert project.json("status")["best"]["outputs"] == first["best"]["outputs"]
    project.cli("cache", "merge", "other.db", "study.db")
    assert path.read_bytes() == old
    assert project.json("run")["best"] == first["best"]


def test_eval_notices_that_a_run_does_not_repeat(project):
    project.python_study("import random\ndef simulate(x):\n    return x + random.random()")
    assert "not deterministic" not in project.cli("eval", "study.toml").stderr
    assert "not deterministic" in project.cli("eval", "study.toml").stderr
    project.python_study("def simulate(x):\n    return x")
    assert not any("deterministic" in project.cli("eval", "study.toml").stderr for _ in "ab")


@pytest.mark.parametrize(("noise", "warns"), [(0.05, True), (0, False)])
def test_a_search_notices_noise_that_was_not_declared(caplog, noise, warns):
    study, rng = sc.Study(dict.fromkeys("xy", sc.Real(-1, 1)), evaluations=80), random.Random(0)
    with caplog.at_level(logging.WARNING):
        while trials := study.ask():
            x, y = trials[0].params.values()
            study.tell(trials[0], abs(x) + y * y + rng.gauss(0, noise))
    assert ("stochastic = true" in caplog.text) == warns
