"""Models that start Python processes of their own, or pickle their own classes."""

import json

import pytest

import simcouple as sc
from clusters import Cluster
from support import is_alive, need

PARTS = """
    import dataclasses

    FACTOR = 1

    @dataclasses.dataclass
    class Load:
        size: float

        class Unit:
            pass

    def scale_by(factor):
        global FACTOR
        FACTOR = factor

    def scaled(load):
        return Load(FACTOR * load.size)
"""
MODEL = """
    import enum, functools, multiprocessing, os, pickle
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing.managers import BaseManager

    import joblib

    from parts import loads
    from parts.loads import Load, scaled

    OFFSET = 0

    class Kind(enum.Enum):
        HEAVY = 1

    class Case:
        def __init__(self, load):
            self.load, self.kind, self.unit = load, Kind.HEAVY, Load.Unit()

        def size(self):
            return self.load.size

    class Cases(BaseManager):
        pass

    Cases.register("Case", Case)

    def set_up(offset):
        global OFFSET
        OFFSET = offset
        loads.scale_by(10)

    @functools.cache
    def twice(size):
        return 2 * size

    def solve(case):
        assert case.kind is Kind.HEAVY
        return Case(Load(twice(scaled(case.load).size) + OFFSET + loads.FACTOR))

    def put(queue, case):
        queue.put(solve(case))

    def total(cases):
        assert all(type(case) is Case and type(case.load) is Load for case in cases)
        return sum(case.size() for case in cases)

    def simulate(x):
        cases = [Case(Load(x)), Case(Load(2 * x))]
        found = {"value": total(pickle.loads(pickle.dumps(cases)))}
        for method in ("fork", "spawn", "forkserver"):
            context = multiprocessing.get_context(method)
            with context.Pool(2, set_up, [100]) as pool:
                found[f"{method} pool"] = total(pool.map(solve, cases))
            with ProcessPoolExecutor(1, context, set_up, [200]) as pool:
                found[f"{method} futures"] = total(list(pool.map(solve, cases)))
            with context.Manager() as manager:
                queue = manager.Queue()
                process = context.Process(target=put, args=(queue, cases[0]))
                process.start()
                process.join()
                found[f"{method} process"] = total([queue.get_nowait()])
            with Cases(ctx=context) as manager:
                found[f"{method} manager"] = manager.Case(Load(x)).size()
        for backend in ("loky", "multiprocessing"):
            jobs = (joblib.delayed(Case.size)(case) for case in cases)
            found[backend] = sum(joblib.Parallel(2, backend=backend)(jobs))
        return found
"""
EXPECTED = {"value": 3, "loky": 3, "multiprocessing": 3} | {
    f"{method} {way}": value
    for method in ("fork", "spawn", "forkserver")
    for way, value in {"pool": 280, "futures": 480, "process": 3, "manager": 1}.items()
}
UNGUARDED = """
    import json
    import simcouple as sc
    print("ran", file=open("starts", "a"))
    how = dict(objectives={"value": "minimize"}, evaluations=1, timeout=100, store="study.db")
    print(json.dumps(sc.optimize(simulate, {"x": 1}, **how).best.outputs))
"""
PLUGIN = """
    import simcouple as sc

    class Mine(sc.Simulator):
        def simulate(self, run):
            return simulate(**run.params)

    def simcouple_simulators():
        return {"mine": Mine}
"""


def write_model(project, more=""):
    project.write("parts/__init__.py", "")
    project.write("parts/loads.py", PARTS)
    project.python_study(MODEL, f'timeout = 100\n{more}\n[objectives]\nvalue = "minimize"')


def check_eval(project):
    report = project.json("eval", "--set", "x=1")
    assert (report["outputs"], report["log"]) == (EXPECTED, None)


def check_script(project):
    assert json.loads(project.script("script.py")) == EXPECTED
    assert project.lines("starts") == ["ran"]
    assert not list(project.folder.glob("study.runs/**/*.log"))


def test_from_a_study_file(project):
    write_model(project)
    check_eval(project)


def test_from_a_plugins_file(project):
    write_model(project)
    project.write("mine.py", MODEL + PLUGIN)
    project.edit("study.toml", '"python"\nfunction = "model.py:simulate"', '"mine"')
    project.edit("study.toml", "[simulator]", 'plugins = ["mine.py"]\n[simulator]')
    check_eval(project)


@pytest.mark.parametrize(
    "model", [MODEL, "\n    from model import simulate"], ids=["own", "import"]
)
def test_from_a_script_without_a_main_guard(project, model):
    write_model(project)
    project.write("script.py", model + UNGUARDED)
    check_script(project)


def test_on_a_dask_worker_that_cannot_see_the_files(project, tmp_path):
    need(["unshare", "-rm", "mount", "-t", "tmpfs", "tmpfs", tmp_path], "unshare, to hide a folder")
    cluster = Cluster(tmp_path / "cluster")
    try:
        cluster.worker(blind_to=project.folder)
        write_model(project, cluster.executor())
        check_eval(project)
        executor = f"executor={{'name': 'dask', 'address': '{cluster.address}'}}, **how"
        project.write("script.py", MODEL + UNGUARDED.replace("**how", executor))
        check_script(project)
    finally:
        cluster.close()


@pytest.mark.parametrize("from_script", [False, True])
def test_an_edit_during_the_run_does_not_reach_the_children(project, from_script):
    project.write("sibling.py", "def one(): return 1")
    project.python_study(
        """
        import multiprocessing, pathlib
        import sibling
        def part(_):
            return sibling.one() + 10
        def simulate(x):
            for name in ("model.py", "sibling.py"):
                path = pathlib.Path(name)
                path.write_text(path.read_text().replace("1", "7"))
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                return pool.apply(part, [x])
        """
    )
    project.write("script.py", "\n    from model import simulate" + UNGUARDED)
    found = (
        json.loads(project.script("script.py")) if from_script else project.json("eval")["outputs"]
    )
    assert found == {"value": 11}


def test_a_script_keeps_its_start_method_and_what_it_changed_in_a_module(project):
    project.write("helper.py", "SIZE = 1\ndef size(): return SIZE")
    script = """
    import multiprocessing, helper
    multiprocessing.set_start_method("spawn")
    helper.SIZE = 5
    def simulate(x):
        helper.SIZE = 9  # Only a fork would see this.
        with multiprocessing.Pool(1) as pool:
            return pool.apply(helper.size)
    """
    project.write("script.py", script + UNGUARDED)
    assert json.loads(project.script("script.py")) == {"value": 5}


def test_a_class_that_only_a_data_file_names_is_found(project):
    project.write("helper.py", "class Table:\n    size = 4\ndef one(): return 1")
    project.write("table.pickle", b"chelper\nTable\n.")
    script = """
    import pickle
    from helper import one
    def simulate(x):
        with open("table.pickle", "rb") as file:
            return pickle.load(file).size + one()
    """
    project.write("script.py", script + UNGUARDED)
    assert json.loads(project.script("script.py")) == {"value": 5}


def test_a_pool_that_outlives_a_run_prints_to_the_current_runs_log(project):
    project.python_study(
        """
        import joblib, os
        def part(x):
            print("at", x, flush=True)
            return os.getpid()
        def simulate(x):
            return joblib.Parallel(2)([joblib.delayed(part)(x)])[0]
        """
    )
    trials = project.run(workers=1, evaluations=3).trials
    logs = {path.name: path.read_text() for path in (project.folder / "study.runs/1").iterdir()}
    assert logs == {f"{t.number:05d}.log": f"at {t.params['x']}\n" for t in trials}
    assert not any(is_alive(trial.loss) for trial in trials)


def test_a_time_out_ends_the_children_and_shows_one_stack(project):
    project.python_study(
        """
        import multiprocessing, os, time
        def hang(_):
            print(os.getpid(), file=open("pids", "a"), flush=True)
            time.sleep(1000)
        def simulate(x):
            with multiprocessing.get_context("fork").Pool(2) as pool:
                pool.map(hang, [1, 2])
        """,
        "timeout = 2",
    )
    assert project.cli("eval", "study.toml", status=1).stderr.count("most recent call first") == 1
    assert len(project.lines("pids")) == 2
    assert not any(map(is_alive, project.lines("pids")))


def test_a_model_may_copy_its_search_path():
    def simulate(x):
        import copy
        import sys

        return copy.deepcopy(sys.path) == sys.path

    assert sc.optimize(simulate, {"x": 1}, evaluations=1).best.outputs == {"value": 1}
