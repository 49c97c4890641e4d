"""Stores that are damaged, newer, on a full disk or on a network."""

import json
import os
import sqlite3
import subprocess
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest

import simcouple as sc
from simcouple.storage.store import Store
from support import SIMCOUPLE, need

MODEL = "def simulate(x):\n    return x"


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.executescript(statement)


def overwrite(path, data, at=0):
    with open(path, "r+b") as file:
        file.seek(at)
        file.write(data)


@pytest.mark.parametrize("command", ["run", "status"])
@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: overwrite(path, b"my notes " * 50), "is damaged"),
        (lambda path: overwrite(path, b"\xff" * 20_000, at=4096), "is damaged"),
        (lambda path: os.truncate(path, 9000), "is damaged"),
        (lambda path: execute(path, "PRAGMA application_id = 5"), "other program's database"),
        (lambda path: execute(path, "PRAGMA user_version = 99"), "written by a newer simcouple"),
    ],
)
def test_a_bad_store_is_refused_and_left_as_it_is(project, command, harm, message):
    project.python_study(MODEL)
    project.run()
    store = project.folder / "study.db"
    harm(store)
    before = store.read_bytes()
    error = project.cli(command, "study.toml", status=2).stderr
    assert "study.db" in error
    assert message in error
    assert store.read_bytes()[100:] == before[100:]  # The header counts changes of journal mode.


def test_at_rest_a_store_is_one_file_of_plain_data(project):
    project.python_study(MODEL)
    project.run()
    project.cli("status", "study.toml")
    assert [path.name for path in project.folder.glob("study.db*")] == ["study.db"]
    with closing(sqlite3.connect(project.folder / "study.db")) as db:
        params, outputs = db.execute("SELECT params, outputs FROM results").fetchone()
    assert json.loads(params)["x"] == json.loads(outputs)["value"]


@pytest.mark.parametrize(
    "model",
    [
        "def simulate(x):\n    print(x, file=open('calls', 'a'))\n    return x",
        """
        import contextlib
        def simulate(x, workdir):
            print(x, file=open('calls', 'a'))
            with contextlib.suppress(OSError):
                (workdir / "field").write_bytes(bytes(700_000))
            return x if (workdir / "field").stat().st_size == 700_000 else -1
        """,
    ],
    ids=["the store fills it", "the runs fill it"],
)
def test_a_full_disk_stops_the_study_and_it_resumes_whole(project, model):
    need(
        ["unshare", "-rm", "mount", "-t", "tmpfs", "tmpfs", project.folder],
        "unshare, to mount a disk",
    )
    project.python_study(model, 'store = "disk/study.db"\nkeep = "all"')
    script = """
        mkdir disk && mount -t tmpfs -o size=3m tmpfs disk
        "$0" run study.toml --evaluations 400 2> message; echo $?
        mount -o remount,size=400m disk
        "$0" status study.toml --json
        "$0" run study.toml --evaluations 400 --json
    """
    done = subprocess.run(
        ["unshare", "-rm", "sh", "-c", script, SIMCOUPLE],
        cwd=project.folder,
        capture_output=True,
        text=True,
    )
    status, stopped, resumed = map(json.loads, done.stdout.splitlines())
    message = project.lines("message")[-1]
    assert (status, "is full" in message, "Free some space" in message) == (1, True, True)
    assert 0 < stopped["evaluations"] < 400
    assert resumed["simulated"] == 400 - stopped["evaluations"]
    assert (resumed["failed"], resumed["best"]["outputs"]["value"] >= 0) == (0, True)
    assert 400 <= len(project.lines("calls")) <= 402  # Only the two in flight may run twice.


@pytest.mark.parametrize(
    ("kind", "journal"), [("nfs4", "delete"), ("fuse.sshfs", "delete"), ("xfs", "wal")]
)
def test_a_network_file_system_gets_the_safe_journal(tmp_path, monkeypatch, caplog, kind, journal):
    mounts = [("/", "ext4"), (str(tmp_path), kind), (f"{tmp_path}/s", "cifs")]
    table = [SimpleNamespace(mountpoint=point, fstype=fstype) for point, fstype in mounts]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: table)
    with Store(tmp_path / "s.db", write=True) as store:
        assert store.database.rows("PRAGMA journal_mode") == [(journal,)]
    assert ("network file system" in caplog.text) == (journal == "delete")


def test_a_store_that_cannot_be_made_is_reported(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(sc.InputError, match="cannot be opened"):
        sc.Study({"x": 1}, store=tmp_path / "file" / "s.db")
