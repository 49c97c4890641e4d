"""Which edits to a Python model lose its cache, and which keep it."""

import functools
import random
import shutil
import threading

import numpy as np
import pytest

import simcouple as sc
from simcouple.config.study_file import load_study
from simcouple.execution.model.fingerprint import Fingerprint

MODEL = '''
import dataclasses, enum, functools
from pathlib import Path
import numpy as np
import helper
from parts.gears import ratio

SCALE = 2.0
BUDGET = 100
TABLE = {"a": np.array([1.0, 2.0]), "b": {"p", "q"}}
HERE = Path(__file__).parent

class Mode(enum.Enum):
    FAST = 11

@dataclasses.dataclass
class Beam:
    length: float = 12.0
    stiffness = 13

    @property
    def weight(self):
        return self.length * 14

BEAM = Beam(15.0)

def logged(function):
    @functools.wraps(function)
    def wrapper(*args):
        return function(*args) + 16
    return wrapper

@logged
@functools.lru_cache
def fib(n):
    return 17 if n < 2 else fib(n - 1) + fib(n - 2)

def unrelated():
    return 18

def simulate(x, offset=19):
    """The model."""
    import late
    assert HERE.exists()
    # a comment
    own = SCALE * x + offset + TABLE["a"][0] + Mode.FAST.value + BEAM.weight + fib(3)
    return own + sum(helper.bend(v) for v in [1]) + ratio() + late.EXTRA
'''
FILES = {
    "helper.py": "K = 21\nUNUSED = 22\ndef bend(v):\n    return K * v\n",
    "parts/__init__.py": "",
    "parts/gears.py": "def ratio():\n    return 23\n",
    "late.py": "from later import EXTRA\n",
    "later.py": "EXTRA = 24\n",
}


@pytest.fixture
def model(project):
    project.python_study(MODEL)
    for name, text in FILES.items():
        project.write(name, text)
    return lambda folder=project.folder: load_study(folder / "study.toml", {}).model


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("model.py", "SCALE * x", "SCALE + x"),
        ("model.py", "SCALE = 2.0", "SCALE = 3.0"),
        ("model.py", "[1.0, 2.0]", "[1.0, 2.5]"),
        ("model.py", '"q"', '"r"'),
        *[("model.py", str(number), "99") for number in (11, 13, 14, 15, 16, 17, 19)],
        ("helper.py", "21", "99"),
        ("parts/gears.py", "23", "99"),
        ("later.py", "24", "99"),
    ],
)
def test_an_edit_to_anything_it_reaches_changes_the_model(project, model, file, old, new):
    before = model()
    project.edit(file, old, new)
    assert model().fingerprint != before.fingerprint
    assert before.untraced == []


def test_a_package_of_one_study_is_not_taken_for_the_next_ones(project, model):
    project.write("other/parts/wheels.py", "")
    project.write("other/model.py", "import parts.wheels\ndef simulate(x): return x")
    shutil.copy(project.folder / "study.toml", project.folder / "other")
    assert model(project.folder / "other").fingerprint != model().fingerprint


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("model.py", "BUDGET = 100", "BUDGET = 500\n\n\n"),
        ("model.py", "18", "99"),
        ("model.py", "a comment", "another comment"),
        ("model.py", "The model.", "Better words."),
        ("model.py", "SCALE * x + offset", "(SCALE*x\n + offset)"),
        ("helper.py", "22", "99"),
        ("later.py", "24", "24  # checked"),
    ],
)
def test_an_edit_to_the_rest_keeps_it(project, model, file, old, new):
    before = model().fingerprint
    project.edit(file, old, new)
    assert model().fingerprint == before


def test_a_moved_folder_keeps_its_cache_in_another_process(project, model, tmp_path):
    first = project.json("run", env={"PYTHONHASHSEED": "1"})
    project.folder = shutil.move(project.folder, tmp_path / "elsewhere")
    again = project.json("run", env={"PYTHONHASHSEED": "2"})
    assert (first["simulated"], first["failed"], again["simulated"], again["study"]) == (6, 0, 0, 1)


def test_libraries_count_as_the_tool_and_not_as_the_model(project):
    project.python_study("import numpy as np\ndef simulate(x):\n    return np.sin(x)")
    assert load_study(project.folder / "study.toml", {}).model.version == f"numpy {np.__version__}"


def scaled_by(factor):
    return lambda x: factor * x


class Scaler:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, x):
        return self.factor * x


@pytest.mark.parametrize(
    "make",
    [
        scaled_by,
        Scaler,
        lambda factor: Scaler(factor).__call__,
        lambda factor: scaled_by(np.full(3, factor)),
        lambda factor: scaled_by(np.vectorize(scaled_by(factor))),
        lambda factor: functools.partial(lambda x, k: k * x, k=factor),
    ],
)
def test_what_a_callable_has_captured_counts(make):
    assert Fingerprint(make(2)).digest == Fingerprint(make(2)).digest != Fingerprint(make(3)).digest


def test_two_lambdas_on_one_line_differ():
    one, other = (lambda x: x + 1), (lambda x: x + 2)
    assert Fingerprint(one).digest != Fingerprint(other).digest


@pytest.mark.parametrize("captured", [threading.Lock(), random.Random(), np.random.default_rng()])
def test_an_object_that_cannot_be_traced_raises_a_doubt(captured):
    assert Fingerprint(scaled_by(captured)).untraced


def test_an_untraceable_model_resumes_but_shares_nothing_and_sees_edits(project):
    project.python_study("K = 1\ndef simulate(x):\n    return globals()['K'] * x")
    assert project.run().simulated == 6
    assert project.run().simulated == 0
    project.edit("study.toml", "[run]", '[objectives]\nvalue = "maximize"\n[run]')
    assert project.run().cached == 0
    project.edit("model.py", "K = 1", "K = 0")
    assert project.run().best.outputs == {"value": 0}


def test_raising_the_budget_in_a_script_without_a_guard_keeps_the_cache(project):
    project.write(
        "tune.py",
        """
        import functools
        import simcouple as sc
        TARGET = 0.3

        @functools.cache
        def square(x):
            return x * x

        result = sc.optimize(lambda x: square(x - TARGET), {"x": sc.Real(0, 1)},
                             optimizer="random", evaluations=5, store="s.db")
        print(result.simulated, result.failed)
        """,
    )
    assert project.script("tune.py") == "5 0"
    project.edit("tune.py", "evaluations=5", "evaluations=8")
    assert project.script("tune.py") == "3 0"
    project.edit("tune.py", "0.3", "0.4")
    assert project.script("tune.py") == "8 0"


def test_workers_see_a_module_as_the_script_has_changed_it(project):
    project.write("model.py", "K = 1\ndef simulate(x):\n    return K")
    project.write(
        "tune.py",
        """
        import simcouple as sc, model
        for model.K in (5, 6):
            result = sc.optimize(model.simulate, {"x": sc.Real(0, 1)}, evaluations=1, store="s.db")
            print(result.best.outputs["value"])
        """,
    )
    assert project.script("tune.py").split() == ["5.0", "6.0"]


def test_a_function_without_a_source_file_works_as_in_a_notebook(project):
    project.write(
        "session.py",
        r"""
        import code, sys
        shell = code.InteractiveInterpreter(vars(sys.modules["__main__"]))
        for power in (2, 2, 3):
            shell.runsource(f"def f(x):\n    return x ** {power}\n\n")
            shell.runsource("import simcouple as sc; space = {'x': sc.Real(0, 1)}")
            shell.runsource("sc.optimize(f, space, evaluations=2, store='s.db').simulated")
        """,
    )
    assert project.script("session.py").split() == ["2", "0", "2"]


def test_a_function_that_cannot_reach_a_worker_is_refused():
    with pytest.raises(sc.InputError, match="cannot be sent to a worker"):
        sc.optimize(scaled_by(threading.Lock()), {"x": sc.Real(0, 1)})


def test_an_edit_during_a_run_does_not_reach_new_workers(project):
    project.python_study(
        """
        from pathlib import Path
        import helper
        def simulate(x):
            Path("helper.py").write_text("K = 2")
            return helper.K
        """
    )
    project.write("helper.py", "K = 1")
    project.edit("study.toml", "[parameters]", "fresh_process = true\n[parameters]")
    assert {trial.loss for trial in project.run().trials} == {1}


def test_a_data_file_counts_and_an_edit_during_a_run_stops_it(project):
    project.python_study(
        """
        from pathlib import Path
        def simulate(x):
            if Path("meddle").exists():
                Path("data.txt").write_text("33")
            return float(Path("data.txt").read_text())
        """
    )
    project.edit("study.toml", "[parameters]", 'files = ["data.txt"]\n[parameters]')
    for value in (1, 2):
        project.write("data.txt", str(value))
        assert project.run().best.outputs == {"value": value}
    project.write("meddle", "")
    with pytest.raises(sc.StudyError, match=r"data\.txt changed during the study"):
        project.run(evaluations=9)
    assert project.json("status")["evaluations"] == 6
