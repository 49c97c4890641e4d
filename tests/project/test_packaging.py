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


@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_an_installed_copy_runs_every_template(tmp_path, source):
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    site = next(venv.glob("lib/*/site-packages"))
    # The dependencies are borrowed. A path in a .pth file does not bring the checkout with it.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = venv / "bin" / "python"
    install = [python, "-m", "pip", "--quiet", "install", "--ignore-installed", *OFFLINE]
    subprocess.run([*install, source(tmp_path / "source")], check=True)

    def output(*words):
        return subprocess.check_output(words, cwd=tmp_path, text=True)

    assert output(python, "-c", "import simcouple; print(simcouple.__file__)").startswith(str(site))
    for template in ("python", "command", "benchmark", "petri", "production-line"):
        output(venv / "bin" / "simcouple", "init", template, template)
        run = ["run", f"{template}/study.toml", "--evaluations", "6", "--json"]
        result = json.loads(output(venv / "bin" / "simcouple", *run))
        assert (result["simulated"], result["failed"]) == (6, 0)
