import subprocess
import sys

import pytest

import simcouple as sc

STRANGER = '''
import simcouple as sc

class Spring(sc.Simulator):
    """A spring under load."""

    class Options(sc.Simulator.Options):
        load: float = 1.0
        """In newtons."""

    def parameters(self):
        return {"k": sc.Integer(1, 4)}

    def simulate(self, run):
        return {"stretch": self.options.load / run.params["k"]}

class Upward(sc.Optimizer):
    def ask(self, n):
        return [params for params in self.space.points() if self.is_new(params)][:n]
'''
STUDY = '[simulator]\nname = "spring"\nload = 8\n[optimizer]\nname = "upward"\n'


def offer(project, name, code):
    """A made-up distribution, as pip would leave it."""
    project.write(f"site-packages/{name}.py", code)
    project.write(f"site-packages/{name}-1.dist-info/METADATA", f"Name: {name}\nVersion: 1")
    project.write(
        f"site-packages/{name}-1.dist-info/entry_points.txt", f"[simcouple]\n{name} = {name}"
    )
    return {"PYTHONPATH": str(project.folder / "site-packages")}


def test_a_separate_package_is_installed_and_runs(project):
    project.write(
        "source/pyproject.toml",
        """
        [build-system]
        requires = ["hatchling"]
        build-backend = "hatchling.build"
        [project]
        name = "springs"
        version = "1.0"
        entry-points.simcouple.springs = "springs"
        """,
    )
    project.write("source/springs/parts.py", STRANGER)
    project.write(
        "source/springs/__init__.py",
        """
        import simcouple

        @simcouple.hookimpl
        def simcouple_simulators():
            return {"spring": "springs.parts:Spring"}

        def simcouple_optimizers():
            return {"upward": "springs.parts:Upward"}
        """,
    )
    project.write("study.toml", STUDY)
    target = project.folder / "site-packages"
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-qU",
        "--no-build-isolation",
        "--target",
        target,
    ]
    env = {"PYTHONPATH": str(target)}
    subprocess.run([*pip, project.folder / "source"], check=True)
    assert "spring     A spring under load." in project.cli("plugins", env=env).stdout
    assert "load = 1.0\n      In newtons." in project.cli("plugins", "spring", env=env).stdout
    assert project.json("run", env=env)["best"]["outputs"] == {"stretch": 2}

    project.edit("source/springs/parts.py", "load / run", "load / 2 / run")
    subprocess.run([*pip, project.folder / "source"], check=True)
    assert project.json("run", env=env)["best"]["outputs"] == {"stretch": 1}


@pytest.mark.parametrize("by_hook", [True, False])
def test_a_local_file_offers_plugins_and_its_edits_count(project, by_hook):
    hooks = "def simcouple_simulators(): return {'spring': Spring}\n"
    hooks += "def simcouple_optimizers(): return {'upward': Upward}\n"
    project.write("mine.py", STRANGER + hooks)
    by_path = STUDY.replace("spring", "mine.py:Spring").replace("upward", "mine.py:Upward")
    project.write("study.toml", f'plugins = ["mine.py"]\n{STUDY}' if by_hook else by_path)
    assert project.run().best.outputs == {"stretch": 2}
    assert project.run().simulated == 0
    project.edit("mine.py", "load / run", "load / 2 / run")
    assert project.run().best.outputs == {"stretch": 1}


def test_broken_plugins_are_reported_and_stop_no_other(project):
    offer(project, "crashing", "raise RuntimeError('no licence')")
    offer(project, "misspelt", "def simcouple_simulator(): return {}")
    env = offer(project, "dangling", "def simcouple_optimizers(): return {'lost': 'nowhere:Lost'}")
    listed = project.cli("plugins", env=env)
    assert "crashing could not be loaded: RuntimeError: no licence" in listed.stderr
    assert "Did you mean 'simcouple_simulators'?" in listed.stderr
    assert "BROKEN: the optimizer 'lost' from dangling" in listed.stdout
    project.python_study("def simulate(x):\n    return x")
    assert project.json("run", env=env)["evaluations"] == 6


def test_two_packages_with_one_name_are_not_chosen_between_silently(project):
    env = offer(project, "rival", "def simcouple_optimizers(): return {'random': 'rival:Random'}")
    project.python_study("def simulate(x):\n    return x")
    assert (
        "both offer the optimizer 'random'"
        in project.cli("run", "study.toml", env=env, status=2).stderr
    )


def test_listing_imports_no_plugin_and_help_not_even_numpy(project):
    def imported(*words):
        log = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "simcouple", *words],
            capture_output=True,
            text=True,
            check=True,
        )
        return {line.rpartition("|")[2].strip() for line in log.stderr.splitlines()}

    assert not imported("plugins") & {
        "scipy",
        "simpy",
        "simcouple_adapters.invocation.command_line",
    }
    assert imported("--help") & {"typer", "numpy", "pydantic"} == {"typer"}


class Unfinished(sc.Optimizer):
    pass


class Forgetful(sc.Simulator):
    def __init__(self):
        pass

    def simulate(self, run):
        return 1


class Unseeded(sc.Simulator):
    def simulate(self, run):
        return run.seed


@pytest.mark.parametrize(
    ("simulator", "optimizer", "message"),
    [
        (Unseeded, Unfinished, "lacks the method ask"),
        (Unseeded, dict, "must subclass simcouple.Optimizer"),
        (Forgetful, "auto", r"must call super\(\).__init__"),
        (Unseeded, "auto", "must set takes_seed = True"),
    ],
)
def test_a_wrong_plugin_is_refused_by_name(simulator, optimizer, message):
    with pytest.raises(sc.SimcoupleError, match=message):
        sc.optimize(simulator, {"x": 1}, optimizer=optimizer)
