"""Editing how runs are read costs no solver call, and a faulty archive gives no wrong number."""

import os
import shutil
import signal
import sys

import pytest

import simcouple as sc
from clusters import Cluster
from simcouple.execution import file_watch
from simcouple.study.forget import forget_trial
from support import Project, need, wait_for

SOLVER = """
    #!/bin/sh
    echo "$@" >> "$OUT/calls"
    test ! -e post.sh || exit 9
    test -e "$OUT/no-licence" && exit 0
    test -e "$OUT/hiccup" && rm "$OUT/hiccup" && exit 0
    echo "$1" > raw.txt
    echo "$1" > mass.txt
    echo 7 > extra.bin
    head -c "$BYTES" /dev/urandom > field.bin
    printf 12
"""
POST = """awk '{ printf "%.17g\\n", $1 * 100 }' raw.txt > drag.txt\n"""
STUDY = """
[simulator]
name = "command"
command = "./solve.sh {{ x }}"
post = "sh post.sh"
env = { OUT = "FOLDER", BYTES = 10 }
outputs.drag = { file = "drag.txt" }
#more
[parameters]
x = { low = 0, high = 1 }
[objectives]
drag = "minimize"
[optimizer]
name = "sobol"
[run]
evaluations = 6
workers = 2
"""


def set_up(project, out):
    project.write("solve.sh", SOLVER)
    project.write("post.sh", POST)
    project.write("study.toml", STUDY.replace("FOLDER", str(out)))
    return project


@pytest.fixture
def wing(project):
    return set_up(project, project.folder)


def add(project, line):
    project.edit("study.toml", "#more", f"{line}\n#more")


def calls(project):
    return len(project.lines("calls"))


def zips(project):
    return sorted(project.folder.glob("study.runs/archive/*/*.zip"))


def assert_right(result, factor, offset=0, name="drag"):
    trials = [*result.trials, *result.earlier]
    assert trials and all(trial.ok for trial in trials), [trial.failure for trial in trials]
    for trial in trials:
        assert trial.outputs[name] == pytest.approx(trial.params["x"] * factor + offset)


def edit_and_run(project, **settings):
    project.edit("post.sh", "100", "1000")
    result = project.run(**settings)
    assert_right(result, 1000)
    return result


def test_fixing_post_or_adding_an_output_calls_neither_the_solver_nor_setup(wing):
    add(wing, """files = ["*.sh"]\nsetup = 'ls >> "$OUT/setups"'""")
    assert_right(wing.run(), 100)
    assert edit_and_run(wing).reread == 6
    add(wing, 'outputs.mass = { file = "mass.txt" }')
    assert_right(wing.run(), 1, name="mass")
    assert (calls(wing), wing.lines("setups")) == (6, ["solve.sh"])


def test_a_typo_in_the_very_first_study_wastes_no_run(wing):
    wing.edit("post.sh", "raw.txt", "rwa.txt")
    with pytest.raises(sc.StudyError):
        wing.run(give_up_after=4)
    assert calls(wing) >= 4
    wing.edit("post.sh", "rwa.txt", "raw.txt")
    assert_right(wing.run(), 100)
    assert calls(wing) == len(set(wing.lines("calls"))) == 6


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("post.sh", "raw.txt", "rwa.txt", "No solver was called"),
        ("study.toml", "drag.txt", "darg.txt", "No solver was called"),
        ("study.toml", "sh post.sh", "shh post.sh", "simulator.post.*'shh' was not found"),
    ],
)
def test_a_later_typo_stops_before_any_solver(wing, file, old, new, message):
    wing.run(evaluations=2)
    wing.edit(file, old, new)
    for _ in range(2):
        with pytest.raises((sc.StudyError, sc.InputError), match=message):
            wing.run(seed=5)
    assert calls(wing) == 2


def test_runs_that_the_new_reading_rejects_do_not_block_later_studies(wing):
    wing.run()
    wing.write("post.sh", POST + "awk '{ exit $1 > 0.5 }' raw.txt\n")
    assert wing.run().failed
    assert wing.run(seed=5, evaluations=2).earlier


def test_auto_starts_from_all_the_runs_that_were_read_again(wing):
    wing.run()
    wing.edit("study.toml", "sobol", "auto")
    result = edit_and_run(wing, evaluations=1)
    assert (len(result.stored_before), result.reread) == (6, 6)
    assert calls(wing) <= 7


def test_what_post_wrote_never_survives(wing):
    wing.run(evaluations=2, keep="all")
    wing.write("post.sh", "true\n")
    with pytest.raises(sc.StudyError, match="did not write this file"):
        wing.run(evaluations=2, keep="all")


def test_the_result_is_the_last_line_of_the_last_step_and_never_the_solvers(wing):
    wing.edit("study.toml", 'outputs.drag = { file = "drag.txt" }', 'post_files = ["lib"]')
    wing.edit("study.toml", "drag =", "value =")
    wing.write("lib/main.sh", "cat raw.txt\n")
    wing.write("post.sh", ". lib/main.sh\n")
    assert_right(wing.run(evaluations=2), 1, name="value")
    wing.write("lib/main.sh", "true\n")
    with pytest.raises(sc.StudyError, match="printed nothing"):
        wing.run(evaluations=2)
    assert calls(wing) == 2


def test_a_template_of_post_is_read_again_and_one_with_the_workdir_is_no_obstacle(wing):
    add(wing, 'templates = ["post.sh", "case.inp"]')
    wing.write("case.inp", "{{ workdir }}\n")
    wing.write("post.sh", "cat case.inp; echo {{ x * 100 }} > drag.txt\n")
    wing.run(evaluations=2)
    edit_and_run(wing, evaluations=2)
    assert calls(wing) == 2


def swap(files):
    one, other = (path.read_bytes() for path in files[:2])
    files[0].write_bytes(other)
    files[1].write_bytes(one)


@pytest.mark.parametrize(
    ("harm", "lost", "cause"),
    [
        (lambda files: shutil.rmtree(files[0].parents[1]), 3, "are missing"),
        (lambda files: os.truncate(files[0], 100), 1, "are damaged"),
        (swap, 2, "are damaged"),
    ],
)
def test_a_lost_archive_costs_its_run_and_says_so(wing, caplog, harm, lost, cause):
    wing.run(evaluations=3)
    harm(zips(wing))
    edit_and_run(wing, evaluations=3)
    assert calls(wing) == 3 + lost
    [message] = [line for line in caplog.messages if "simulated again" in line]
    assert message.startswith(f"{lost} of 3 ") and cause in message


def test_the_archive_is_bounded_and_a_pruned_run_costs_a_run(wing, caplog):
    wing.edit("study.toml", "BYTES = 10", "BYTES = 30000")
    wing.run(archive_mb=0.1)
    kept = zips(wing)
    assert 0 < sum(path.stat().st_size for path in kept) <= 0.1 * 2**20
    edit_and_run(wing)
    assert calls(wing) == 12 - len(kept)
    assert f"{6 - len(kept)} of 6 archived runs" in caplog.text and "were pruned" in caplog.text


def test_an_oversize_file_costs_a_run_only_if_it_is_read(wing, caplog):
    wing.edit("study.toml", "BYTES = 10", "BYTES = 30000")
    how = {"evaluations": 2, "archive_run_mb": 0.01}
    wing.run(**how)
    edit_and_run(wing, **how)
    assert calls(wing) == 2
    wing.write("post.sh", "cp field.bin copy; tr -d '\\0' < copy | wc -c > drag.txt\n")
    assert all(trial.outputs["drag"] > 29000 for trial in wing.run(**how).trials)
    assert calls(wing) == 4
    assert "2 of 2 archived runs" in caplog.text and "archive_run_mb = 0.01" in caplog.text


@pytest.mark.parametrize(
    ("script", "factor", "offset", "repeated"),
    [
        ("cat raw.txt *.bin | sed -n 2p | cut -c1 > drag.txt", 0, 7, 2),
        ("if test -s extra.bin; then cat raw.txt; else echo 0; fi > drag.txt; rm *.bin", 1, 0, 0),
        ("test extra.bin -ot solve.sh || cp raw.txt drag.txt", 1, 0, 0),
    ],
)
def test_post_cannot_overlook_a_file_that_was_left_out(wing, script, factor, offset, repeated):
    add(wing, 'archive = "*.txt"')
    wing.run(evaluations=2)
    wing.write("post.sh", script)
    assert_right(wing.run(evaluations=2), factor, offset)
    assert calls(wing) == 2 + repeated


def test_a_watch_needs_only_one_of_access_times_and_inotify(tmp_path, monkeypatch):
    read, unread = tmp_path / "read", tmp_path / "unread"
    for libc in (file_watch.libc, None):
        monkeypatch.setattr(file_watch, "libc", libc)
        watch = file_watch.FileWatch()
        for path in (read, unread):
            path.write_text("1")
            if not watch.add(path):
                return  # This disk keeps no access times.
        read.read_text()
        if libc:
            os.utime(read, ns=(0, 0))
        assert watch.opened() == [read]
        watch.close()


def test_an_input_that_setup_now_makes_differently_is_not_mixed_with_old_results(wing, caplog):
    add(wing, """setup = 'cp "$OUT/mesh" mesh'""")
    wing.write("mesh", "1\n")
    wing.run(evaluations=2)
    wing.write("mesh", "2\n")
    shutil.rmtree(next(wing.folder.glob("study.runs/setup-*/")))
    wing.write("post.sh", POST + "cat mesh\n")
    wing.run(evaluations=2)
    assert calls(wing) == 4 and "needs mesh, which is an input that differs" in caplog.text


def test_each_case_is_read_again(wing):
    wing.edit("study.toml", "{{ x }}", "{{ x * load[1] }} {{ load }}")
    wing.edit("study.toml", "drag =", '"drag.b" =')
    wing.edit("study.toml", 'outputs."drag.b"', "outputs.drag")
    cases = "[cases]\na = { load = [0, 2] }\nb = { load = [0, 3, 4] }\n"
    wing.edit("study.toml", "[objectives]", f"{cases}[objectives]")
    wing.run(evaluations=2)
    wing.edit("post.sh", "100", "1000")
    result = wing.run(evaluations=2)
    assert_right(result, 2000, name="drag.a")
    assert_right(result, 3000, name="drag.b")
    assert sorted(len(line.split()) for line in wing.lines("calls")) == [3, 3, 4, 4]


@pytest.mark.parametrize("seeded", ["./solve.sh {{ x }}", "sh post.sh"])
def test_each_seed_is_read_again(wing, seeded):
    wing.edit("study.toml", seeded, seeded + " {{ seed }}")
    wing.edit("solve.sh", 'echo "$1" > mass', 'echo "$2" > mass')
    wing.write("post.sh", POST + 'test -z "$1" || echo "$1" > mass.txt\n')
    wing.run(evaluations=3)
    add(wing, 'outputs.seed = { file = "mass.txt" }')
    result = edit_and_run(wing, evaluations=3)
    assert all(trial.outputs["seed"] == trial.seed for trial in result.trials)
    assert calls(wing) == 3


def test_a_forgotten_run_is_simulated(wing):
    wing.run(evaluations=2)
    forget_trial(wing.folder / "study.db", "study", None, 0)
    edit_and_run(wing, evaluations=2)
    assert calls(wing) == 3


def test_retries_simulate_after_a_solver_that_exited_0_without_results(wing):
    wing.write("hiccup", "")
    assert_right(wing.run(evaluations=2, retries=1, workers=1), 100)
    wing.write("no-licence", "")
    assert wing.run(evaluations=3).failed == 1
    (wing.folder / "no-licence").unlink()
    before = calls(wing)
    assert_right(wing.run(evaluations=3, retry_failed=True), 100)
    edit_and_run(wing, evaluations=3)  # Nothing that ran without a licence is left in the archive.
    assert calls(wing) == before + 1


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_reading_is_resumed(wing, blow):
    wing.run()
    hold = 'echo >> "$OUT/reads"\n[ $(wc -l < "$OUT/reads") -eq 3 ] && sleep 60\n'
    wing.write("post.sh", hold + POST.replace("100", "1000"))
    wing.edit("study.toml", "workers = 2", "workers = 1")
    process = wing.start()
    wait_for(lambda: len(wing.lines("reads")) == 3)
    os.killpg(process.pid, blow)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    result = wing.run()
    assert_right(result, 1000)
    assert (calls(wing), len(wing.lines("reads")), len(result.stored_before)) == (6, 7, 6)


def test_runs_are_read_again_on_dask_with_and_without_a_shared_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (hidden := tmp_path / "hidden").mkdir()
    need(["unshare", "-rm", "mount", "-t", "tmpfs", "tmpfs", hidden], "unshare, to hide a folder")
    cluster = Cluster(tmp_path / "cluster")
    try:
        cluster.worker(blind_to=hidden)
        for folder, is_shared in ((hidden, False), (tmp_path, True)):
            wing = set_up(Project(folder / "wing"), tmp_path)
            executor = {"name": "dask", "address": cluster.address, "shared": is_shared}
            wing.run(evaluations=2, executor=executor)
            assert edit_and_run(wing, evaluations=2, executor=executor).reread == 2
    finally:
        cluster.close()
    assert len((tmp_path / "calls").read_text().splitlines()) == 4


def test_a_reading_that_hangs_does_not_lose_the_solved_run(project):
    project.write("solve.sh", f'echo >> "{project.folder}/calls"; echo $1 > out')
    project.write("post.sh", "sleep 100")
    project.command_study('command = "sh solve.sh {{ x }}"\npost = "sh post.sh"')
    with pytest.raises(sc.StudyError, match="after the solver had ended"):
        project.run(timeout=3, grace=0)
    project.write("post.sh", "cat out")
    assert (project.run().failed, len(project.lines("calls"))) == (0, 2)


def test_a_solver_that_writes_outside_its_folder_is_not_read_again(project):
    project.write("solve.sh", f'echo $1 > "{project.folder}/out"')
    project.write("post.sh", f'cat "{project.folder}/out"')
    project.command_study('command = "sh solve.sh {{ x }}"\npost = "sh post.sh"')
    project.run(workers=1, evaluations=3)
    project.edit("post.sh", "cat", "head")
    with pytest.raises(sc.StudyError, match="gave the same outputs for all"):
        project.run(workers=1, evaluations=3)
    result = project.run(workers=1, evaluations=3, archive_mb=0)
    assert [trial.loss for trial in result.trials] == [t.params["x"] for t in result.trials]
