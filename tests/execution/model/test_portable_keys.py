"""Cache keys and study identities depend on no version of Python, private name or path."""

import json
import sqlite3
import typing
from contextlib import closing
from pathlib import Path

import pytest

import simcouple as sc
from simcouple.config.registry import KINDS, Registry
from simcouple.config.study_file import load_study
from simcouple.execution.model.fingerprint import Fingerprint
from simcouple.execution.model.importer import forget_files, load_object
from simcouple.storage.key_migration import rekey
from simcouple.storage.store import Store
from simcouple_adapters.petri import Net
from simcouple_adapters.petri.language.elements import Measure, Place, Transition

DATA = Path(__file__).parent / "data"
DIGESTS = json.loads((DATA / "language_features.json").read_text())
"""The same under Python 3.11, 3.12 and 3.13. A change to one costs users their caches."""
BUILT_INS = [e.load() for kind in KINDS if kind != "executor" for e in Registry().entries(kind)]


def digests(file):
    forget_files()
    features = load_object(f"{file}:FEATURES", DATA)
    return {name: Fingerprint([value]).digest for name, value in features.items()}


def test_a_model_has_the_same_key_under_every_version_of_python(project):
    assert digests(DATA / "language_features.py") == DIGESTS


@pytest.mark.parametrize(
    ("feature", "old", "new"),
    [
        ("dataclass", "length: float = 1.0", "length: float = 9.0"),
        ("dataclass", "default_factory=list", "default_factory=dict"),
        ("dataclass", "2 * self.length", "3 * self.length"),
        ("frozen dataclass", "order=True", "order=False"),
        ("frozen dataclass", "length: float = 2.0", "length: float = 9.0"),
        ("NamedTuple", "y: float = 3.0", "y: float = 9.0"),
        ("NamedTuple", "math.hypot(self.x, self.y)", "math.hypot(self.x, 0)"),
        ("namedtuple", "left right", "right left"),
        ("Enum", "SLOW = 5", "SLOW = 9"),
        ("Enum", "Mode.FAST,", "Mode.SLOW,"),
        ("Enum", "2 * self.value", "3 * self.value"),
        ("Flag", "Access.READ | Access.WRITE", "Access.READ"),
        ("class", "self.side = 7", "self.side = 9"),
        ("async", "value + 11", "value + 99"),
        ("f-string", "{x:{WIDTH}}", "{x:{WIDTH}f}"),
        ("two lambdas", "x + 12", "x + 99"),
        ("two lambdas", "x + 13", "x + 99"),
    ],
)
def test_an_edit_still_changes_the_key(project, feature, old, new):
    project.write("language_features.py", (DATA / "language_features.py").read_text())
    assert digests(project.folder / "language_features.py")[feature] == DIGESTS[feature]
    project.edit("language_features.py", old, new)
    assert digests(project.folder / "language_features.py")[feature] != DIGESTS[feature]


def option_models(annotation):
    if isinstance(annotation, type) and issubclass(annotation, sc.Options):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from option_models(inner)


def test_renaming_or_moving_a_built_in_class_changes_no_key():
    fields = (field for cls in BUILT_INS for field in cls.Options.model_fields.values())
    nested = {model for field in fields for model in option_models(field.annotation)}
    assert len(nested) >= 5
    for cls in (*BUILT_INS, *nested, Place, Transition, Measure):
        before, names = Fingerprint(cls).digest, (cls.__module__, cls.__qualname__)
        cls.__module__, cls.__qualname__ = "simcouple.util.errors", "Renamed"
        after = Fingerprint(cls).digest
        cls.__module__, cls.__qualname__ = names
        assert after == before, f"{cls.__name__} needs a __key_name__"
    assert len({Fingerprint(cls).digest for cls in BUILT_INS}) == len(BUILT_INS)


def test_an_instance_counts_by_its_options_and_not_by_its_folder_or_insides(tmp_path, monkeypatch):
    def digest(name, kind="optimizer", **options):
        return Fingerprint([Registry().find(kind, name).load()(**options)]).digest

    here = digest("ea", population=5)
    monkeypatch.chdir(tmp_path)
    assert digest("ea", population=5) == here != digest("ea", population=6)
    nets = [Net(places={"P": {"tokens": n}}, measures={"m": "#P"}) for n in (1, 2)]
    assert len({digest("petri", "simulator", net=net) for net in nets}) == 2
    used, unused = (sc.Space({"x": sc.Real(0, 1, step=0.5)}) for _ in "ab")
    used.from_unit([0.3])["x"] += used["x"].count
    assert Fingerprint([used]).digest == Fingerprint([unused]).digest


def test_results_under_a_former_key_move_to_the_portable_one(project):
    project.python_study(
        """
        import dataclasses
        @dataclasses.dataclass
        class Beam:
            length: float
        def simulate(x):
            return Beam(x).length
        """
    )
    project.run()

    model, path = load_study(project.folder / "study.toml", {}).model, project.folder / "study.db"
    with Store(path, write=True) as store:
        rekey(store, model.fingerprint, model.former_fingerprint)
    with closing(sqlite3.connect(path)) as db:
        stored = db.execute("SELECT DISTINCT model FROM results").fetchall()
    assert stored == [(model.former_fingerprint,)] != [(model.fingerprint,)]
    assert (project.run().simulated, project.run(seed=0, evaluations=7).study) == (0, 1)
