"""A script that has released code, taken from git's history, write the stores and records here.

    cd tests && ../.venv/bin/python -m released.remake [COMMIT]...

With no commit, it remakes those of every release. It needs every tool that the tests use.
"""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from released.studies import HERE, PROJECT, RELEASES, STORE, STORES, cases_of
from released.tools import PYTHON, installed_version
from support import ROOT

INTERFACES = {"03ac05c"}
"""The releases whose public interface is recorded."""


def install(release, scratch):
    """A real installation, so that the entry points are the release's too."""
    source, site = scratch / "source", scratch / "site-packages"
    source.mkdir()
    archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=source, check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", site, source], check=True)
    return site


def record(what, release, site):
    """Returns what the release reports, and the copy of `project` in which it ran."""
    folder, output = shutil.copytree(PROJECT, site.parent / what), site.parent / f"{what}.json"
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), str(HERE.parent)])}
    command = [sys.executable, "-m", "released.recording", what, release, site, folder, output]
    subprocess.run(command, cwd=site.parent, env=env, check=True)
    return json.loads(output.read_text()), folder


def remake(release, scratch):
    site = install(release, scratch)
    studies, folder = record("store", release, site)
    with closing(sqlite3.connect(folder / STORE)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (RELEASES[release],)
        database.execute("VACUUM")
    shutil.copyfile(folder / STORE, STORES / f"{release}.db")
    tools = {case.tool: installed_version(case.tool) for case in cases_of(release) if case.tool}
    write_json(STORES / f"{release}.json", {"python": PYTHON, "tools": tools, "studies": studies})
    if release in INTERFACES:
        write_json(HERE / f"interface-{release}.json", record("interface", release, site)[0])


def build_fmu(scratch):
    """Its bytes enter the cache key and depend on the compiler, so it is built once and kept."""
    source, library = PROJECT / "fmu", scratch / "tank.so"
    if not (source / "tank.fmu").exists():
        flags = ["-shared", "-fPIC", "-nostdlib", "-Os", "-s"]
        subprocess.run(["gcc", *flags, "-o", library, source / "tank.c"], check=True)
        with zipfile.ZipFile(source / "tank.fmu", "w", zipfile.ZIP_DEFLATED) as fmu:
            fmu.write(source / "modelDescription.xml", "modelDescription.xml")
            fmu.write(library, "binaries/linux64/tank.so")


def write_json(path, value):
    path.write_text(laid_out(value) + "\n")


def laid_out(value, indent=""):
    """JSON in which a trial, or anything short, takes one line."""
    line, inner = json.dumps(value), indent + " "
    if len(line) <= 100 or not isinstance(value, dict | list) or "log_tail" in value:
        return line
    if isinstance(value, list):
        items = (inner + laid_out(item, inner) for item in value)
    else:
        items = (f"{inner}{json.dumps(key)}: {laid_out(value[key], inner)}" for key in value)
    return "\n".join([line[0], ",\n".join(items), indent + line[-1]])


if __name__ == "__main__":
    STORES.mkdir(exist_ok=True)
    for commit in sys.argv[1:] or RELEASES:
        with TemporaryDirectory() as temporary:
            build_fmu(Path(temporary))
            remake(commit, Path(temporary))
