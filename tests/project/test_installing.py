"""What users are told to install, and the versions that they may get."""

import re
import shlex
import subprocess
import sys
import tomllib

import pytest

from simcouple.toolkit import install_command, missing_packages
from support import ROOT, need

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = {name: needs for name, needs in PROJECT["optional-dependencies"].items() if name != "dev"}

NAME = "simcouple"
BY_NAME = re.compile(
    rf"""(?<![\w./-]){NAME}\[  # With an extra, wherever it stands.
    | \b(?:pip[3x]?|uv|conda|poetry)\s+(?:tool\s+)?(?:install|add)\s+
      (?:(?!in\b|for\b)[-'"\w.=<>\[\],/]+[ ]+)*['"]?{NAME}(?![\w/-])""",
    re.VERBOSE,
)


@pytest.mark.parametrize(
    ("text", "is_by_name"),
    [
        ("pip install {}", True),
        ("python -m pip install --upgrade torch '{}>=0.1'", True),
        ("`uv add {}`", True),
        ('needs "{}[dask]"', True),
        ("pip install '.[dask]' in a clone of {}", False),
        ("pip install ./{}[dask] {}-counter", False),
        ("pip install .\n{} init python", False),
    ],
)
def test_an_installation_by_name_is_recognized(text, is_by_name):
    assert bool(BY_NAME.search(text.replace("{}", NAME))) == is_by_name


def test_no_file_sends_a_user_to_pypi_for_simcouple():
    """The name is not ours there, so pip would find nothing, or a stranger's package."""
    need(["git", "-C", ROOT, "ls-files", "--error-unmatch", "README.md"], "git and a clone")
    names = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True).split("\0")
    texts = {n: (ROOT / n).read_text(errors="replace") for n in names if (ROOT / n).is_file()}
    assert "docs/how-to/cluster.md" in texts
    assert [name for name, text in texts.items() if BY_NAME.search(text)] == []


@pytest.mark.parametrize("extra", EXTRAS)
def test_the_advice_for_an_extra_names_its_packages_and_this_python(extra):
    [advice] = missing_packages("json", "no_such_module", extra=extra)
    lack, _, command = advice.partition(": ")
    words = shlex.split(command)
    assert lack == "Python lacks no_such_module"
    assert words[:4] == [sys.executable, "-m", "pip", "install"]
    assert sorted(map(str.lower, words[4:])) == sorted(map(str.lower, EXTRAS[extra]))
    offline = f"{command} --dry-run --no-index --no-deps"
    assert subprocess.run(offline, shell=True, capture_output=True).returncode == 0


def test_an_extra_that_the_installed_copy_does_not_know_is_left_to_the_clone():
    assert install_command("newer").startswith("pip install '.[newer]'")


def test_every_requirement_has_a_lower_bound_that_make_test_oldest_can_pin():
    needs = [*PROJECT["dependencies"], *(line for extra in EXTRAS.values() for line in extra)]
    assert [line for line in needs if not re.match(r"[\w.-]+>=\d", line)] == []
