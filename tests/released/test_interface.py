"""Today's public interface against the record of a release's. It may grow, but not change."""

import copy
import json
import shutil
import sys
from functools import reduce
from operator import getitem
from unittest import mock

import pytest

from released.interface import breaks, describe
from released.studies import HERE, PROJECT
from support import Project

RELEASED = json.loads((HERE / "interface-03ac05c.json").read_text())

OPTIMIZE = ("names", "simcouple", "optimize")
REAL = ("names", "simcouple", "Real", "constructor")
SIMULATOR = ("names", "simcouple", "Simulator")
COMMAND = ("plugins", "simcouple_simulators", "command")
RUN = ("commands", "simcouple", "commands", "run", "arguments")


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("interface") / "project")
    shutil.copytree(PROJECT, project.folder, dirs_exist_ok=True)
    with mock.patch.object(sys, "path", list(sys.path)):
        return describe(project.folder, lambda *words: project.cli(*words).stdout)


def test_all_that_was_released_is_still_there(today):
    assert list(breaks(RELEASED, today)) == []


def doctored(path, change):
    record = copy.deepcopy(RELEASED)
    change(reduce(getitem, path, record))
    return record


def renaming(old, new):
    return lambda table: table.update({new: table.pop(old)})


def setting(key, value):
    return lambda table: table.update({key: value})


BREAKING = {
    "a removed name": (("names", "simcouple.toolkit"), lambda names: names.pop("suggest")),
    "a renamed argument": ((*OPTIMIZE, "arguments"), renaming("start", "starts")),
    "reordered arguments": ((*REAL, "positional"), list.reverse),
    "an argument in between": ((*REAL, "positional"), lambda names: names.insert(1, "mid")),
    "a keyword-only argument": ((*OPTIMIZE, "positional"), list.pop),
    "a new required argument": ((*OPTIMIZE, "arguments"), setting("budget", "required")),
    "a lost default": ((*OPTIMIZE, "arguments"), setting("optimizer", "required")),
    "a new abstract method": ((*SIMULATOR, "abstract"), lambda names: names.append("check")),
    "a changed default": (("tables", "run", "options"), setting("seed", "default 1")),
    "a lost choice": (("tables", "run", "choices", "mode"), list.pop),
    "a renamed nested option": ((*COMMAND, "nested", "outputs", "options"), renaming("tail", "n")),
    "a renamed hook": (("plugins",), renaming("simcouple_infills", "simcouple_criteria")),
    "a renamed flag": (RUN, renaming("--workers", "--jobs")),
    "a removed JSON key": (("outputs", "eval", "keys"), list.pop),
    "reordered columns": (("outputs", "export python", "columns"), list.reverse),
    "a reworded stop reason": (("stop reasons",), setting("budget", "done")),
}

HARMLESS = {
    "a new function": (("names", "simcouple"), setting("new", {"arguments": {"a": "required"}})),
    "a last positional argument": ((*REAL, "positional"), lambda names: names.append("unit")),
    "an optional argument": ((*OPTIMIZE, "arguments"), setting("quiet", "default false")),
    "a gained default": ((*COMMAND, "options"), setting("command", "default null")),
    "a new choice": (("tables", "run", "choices", "mode"), lambda modes: modes.insert(0, "new")),
    "a new column": (("outputs", "export python", "columns"), lambda names: names.insert(5, "new")),
}


@pytest.mark.parametrize("change", BREAKING)
def test_a_breaking_change_is_reported(change):
    assert len(list(breaks(RELEASED, doctored(*BREAKING[change])))) == 1


@pytest.mark.parametrize("change", HARMLESS)
def test_an_addition_is_allowed(change):
    grown = doctored(*HARMLESS[change])
    assert grown != RELEASED
    assert list(breaks(RELEASED, grown)) == []
