"""Installing for real, and running outside the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from support import ROOT, need

SOURCES = [
    "pyproject.toml",
    "README.md",
    "LICENSE",
    ".gitignore",
    "simcouple",
    "plugins",
    "adapters",
]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation"]
INSTALL = ["python", "-m", "pip", "--quiet", "install", "--ignore-installed", *OFFLINE]


def from_wheel(folder):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    [wheel] = folder.glob("*.whl")
    tops = {
        name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name
    }
    assert tops == {"simcouple", "simcouple_plugins", "simcouple_adapters"}
    return wheel


def from_git(folder):
    need(["git", "--version"], "git")
    folder.mkdir()
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy"]):
        subprocess.run([*git, *step], cwd=folder, check=True)
    return f"git+{folder.as_uri()}"


def installed(tmp_path, source):
    """A way to run the programs of a new environment with simcouple."""
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    site = next(venv.glob("lib/*/site-packages"))
    # The dependencies are borrowed. A path in a .pth file does not bring the checkout with it.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    def output(program, *words):
        return subprocess.check_output([venv / "bin" / program, *words], cwd=tmp_path, text=True)

    output(*INSTALL, source(tmp_path / "source"))
    found = output("python", "-c", "import simcouple; print(simcouple.__file__)")
    assert found.startswith(str(site))
    return output


@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_an_installed_copy_runs_the_templates_that_need_no_tool(tmp_path, source):
    output = installed(tmp_path, source)
    for template in ("python", "command", "benchmark", "petri", "production-line"):
        output("simcouple", "init", template, template)
        run = ["run", f"{template}/study.toml", "--evaluations", "6", "--json"]
        result = json.loads(output("simcouple", *run))
        assert (result["simulated"], result["failed"]) == (6, 0)


def test_a_wheel_writes_plugin_packages_that_install_and_pass_their_tests(tmp_path):
    output = installed(tmp_path, from_wheel)
    for kind, name, most_lines in ("simulator", "counter", 30), ("optimizer", "nudge", 40):
        advice = output("simcouple", "init", f"{kind}-plugin", kind)
        assert f"pip install --editable './{kind}[test]'" in advice
        assert (tmp_path / kind / f"simcouple_{name}.py").read_text().count("\n") < most_lines
        output(*INSTALL, f"./{kind}")
        assert f"{kind} from simcouple-{name}" in output("simcouple", "plugins", name)
        run = ["run", f"{kind}/study.toml", "--evaluations", "6", "--json"]
        assert json.loads(output("simcouple", *run))["simulated"] == 6
    assert "12 passed" in output("python", "-m", "pytest", "-q", "simulator", "optimizer")
