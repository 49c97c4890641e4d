"""The part of `remake` that runs under a released simcouple, and notes what that reports."""

import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import simcouple as sc
from released import interface
from released.studies import OFFLINE, STORE, cases_of, lab

SIMCOUPLE = [sys.executable, "-m", "simcouple"]


def cli(folder, *words):
    command = [*SIMCOUPLE, *map(str, words)]
    return subprocess.check_output(command, cwd=folder, text=True)


def write_store(release, folder):
    """Run every study into one store. Returns each one's `status` and `export` by its name."""
    cli(folder, "cache", "import", "imported.toml", "imported.csv", "--store", STORE)
    cli(folder, "eval", "evaluated.toml", "--set", "x=0.25", "--store", STORE)
    numbers = {}
    for case in cases_of(release):
        print(release, case.name, file=sys.stderr)
        if case.name == "killed":
            numbers[case.name] = run_until_killed(folder)
        else:
            timeout = 3 if case.name == "failures" else None
            numbers[case.name] = case.run(folder, timeout=timeout).study
    with lab(folder) as study:
        first, second, third, _untold = study.ask(4)
        for trial, outputs in (third, 0.5), (first, sc.Estimate(1.5, 0.1)), (second, None):
            study.tell(trial, outputs)
        numbers["lab"] = study.result.study
    # Any later result would make the offline study a new one.
    numbers[OFFLINE.name] = OFFLINE.run(folder).study
    return {
        name: {
            command: json.loads(cli(folder, command, STORE, "--study", number, "--json"))
            for command in ("status", "export")
        }
        for name, number in numbers.items()
    }


def run_until_killed(folder):
    flag = folder / "hanging"
    command = [*SIMCOUPLE, "run", "killed.toml", "--store", STORE, "--workers", "1"]
    with subprocess.Popen(command, cwd=folder, env=os.environ | {"TOUCH_AND_HANG": flag}) as run:
        while not flag.exists():
            assert run.poll() is None, "the study ended by itself"
            time.sleep(0.05)
        run.kill()
    return json.loads(cli(folder, "status", "killed.toml", "--store", STORE, "--json"))["study"]


def main(what, release, installed, folder, output):
    assert Path(sc.__file__).is_relative_to(installed), f"{sc.__file__} is not the release"
    folder = Path(folder)
    if what == "store":
        record = write_store(release, folder)
    else:
        record = interface.describe(folder, partial(cli, folder))
    Path(output).write_text(json.dumps(record))


if __name__ == "__main__":
    main(*sys.argv[1:])
