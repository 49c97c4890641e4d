"""Changes to a model that are easy to overlook. Each must reach the result."""

import pytest

import simcouple as sc

ONE_POINT = "x = { choices = [1] }"


def value(project, **how):
    return project.json("run", **how)["best"]["outputs"]["value"]


@pytest.mark.parametrize(
    "model",
    [
        "import cfg\ncfg.K = 7\ndef simulate(x):\n    import cfg\n    return cfg.K",
        "import os\nos.environ['K'] = '7'\ndef simulate(x): return int(os.environ['K'])",
        "import sys\ndef g(): return 7\ndef simulate(x): return sys.modules[__name__].g()",
        "class B: pass\nclass C(B): k = 7\ndef simulate(x): return B.__subclasses__()[0].k",
        "import pydantic\nclass M(pydantic.BaseModel): _k: int = 7\ndef simulate(x): return M()._k",
    ],
    ids=["changed module", "environment", "sys.modules", "subclass", "private attribute"],
)
def test_an_indirect_edit_of_a_python_model(project, model):
    project.write("cfg.py", "K = 0")
    project.python_study(model)
    assert value(project) == 7
    project.edit("model.py", "7", "8")
    assert value(project) == 8


def test_a_module_that_the_script_changed_and_the_function_imports(project):
    project.write("cfg.py", "K = 0")
    project.write(
        "script.py",
        """
        import simcouple as sc, cfg
        cfg.K = 5
        def g(x):
            import cfg
            return cfg.K
        print(sc.optimize(g, {"x": 1}).best.losses[0])
        """,
    )
    assert project.script("script.py") == "5.0"


def test_a_script_of_the_same_text_in_another_folder(project):
    for k in (1, 2):
        project.write(f"v{k}/main.py", "import core; print(core.k)")
        project.write(f"v{k}/core.py", f"k = {k}")
        project.command_study(f"command = \"python3 '{project.folder}/v{k}/main.py'\"", ONE_POINT)
        assert value(project) == k


@pytest.mark.parametrize("command", ["timeout 5 solve", "true && solve", "sh -c '$TOOLS/solve'"])
def test_a_new_build_of_a_program_that_is_not_the_first_word(project, tmp_path, command):
    project.command_study(f'command = "{command}"', ONE_POINT)
    env = {"TOOLS": str(tmp_path), "PATH": f"{tmp_path}:/usr/bin:/bin"}
    for k in (1, 2):
        project.write("../solve", f"#!/bin/sh\necho {k}")
        assert value(project, env=env) == k


def test_a_version_below_a_name_with_a_digit(project):
    project.command_study('command = "echo 1"\nversion = "cat v.txt"', ONE_POINT)
    for k in (1, 2):
        project.write("v.txt", f"Solver3D\nversion {k}.0")
        assert project.run().study == k


def test_a_script_that_is_made_executable_as_advised(project):
    project.write("solve", "#!/bin/sh\necho 1").chmod(0o644)
    project.command_study('command = "./solve"', ONE_POINT)
    with pytest.raises(sc.StudyError, match="chmod"):
        project.run()
    (project.folder / "solve").chmod(0o755)
    assert project.run(retry_failed=True).failed == 0


def test_the_file_that_a_plugins_option_names_by_default(project):
    project.write(
        "mine.py",
        """
        from pathlib import Path
        import simcouple as sc
        class Reader(sc.Simulator):
            class Options(sc.Simulator.Options):
                data: Path = Path("d.txt")
            def simulate(self, run): return float(self.options.data.read_text())
        """,
    )
    project.write("study.toml", 'simulator.name = "mine.py:Reader"')
    for k in (1, 2):
        project.write("d.txt", str(k))
        assert value(project) == k
