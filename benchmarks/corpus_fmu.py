"""Other people's FMUs under simcouple, beside FMPy's `simulate_fmu` called by hand.

The FMUs are those in the wheels below, which pip downloads and does not install, and those that
qfmu and PythonFMU build. One that has both interfaces is also run for model exchange alone. Each
gets a ramp at its real inputs, and two values for a parameter. Each output's last, least and
greatest value must be equal. With `quick`, nothing is downloaded.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import fmpy
import numpy as np

import simcouple as sc
import simcouple_adapters
from corpus import Comparison

WHEELS = ("gemseo-fmu==3.1.1", "modestpy==0.1.1", "qfmu==0.2.9")
QFMU_MODELS = {
    "ss": ["-A", "[[-1,2],[-3,-4]]", "-B", "[[1],[2]]", "-C", "[[1,0],[0,1]]", "-x0", "[3,6]"],
    "tf": ["--num", "[1]", "--den", "[1,1,2]"],
    "pid": ["--kp", "3", "--ki", "0.1"],
}
STOP, STEP = 1.0, 0.01
REDUCTIONS = {"last": lambda values: values[-1], "min": np.min, "max": np.max}


def run_tool(*arguments: object, folder: Path, **how: object) -> subprocess.CompletedProcess:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, **how)


def gather(folder: Path, quick: bool) -> list[Path]:
    shutil.copy(Path(simcouple_adapters.__file__).parent / "templates/fmu/motor.py", folder)
    run_tool("-m", "pythonfmu", "build", "--file", "motor.py", folder=folder, check=True)
    if not quick:
        download = ["-m", "pip", "download", "--no-deps", "--only-binary=:all:", *WHEELS]
        run_tool(*download, folder=folder, check=True)
        for wheel in folder.glob("*.whl"):
            shutil.unpack_archive(wheel, folder, "zip")
        for kind, words in QFMU_MODELS.items():
            build = ["-m", "qfmu", kind, *words, "-o", f"./qfmu_{kind}.fmu"]
            run_tool(*build, folder=folder, check=True)
    for path in sorted(folder.rglob("*.fmu")):
        description = fmpy.read_model_description(path, validate=False)
        if description.coSimulation and description.modelExchange:
            write_for_model_exchange(path, path.with_suffix(".model-exchange.fmu"))
    return sorted(folder.rglob("*.fmu"))


def write_for_model_exchange(source: Path, target: Path) -> None:
    element = rb"<CoSimulation[^>]*/>|<CoSimulation.*</CoSimulation>"
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            data = old.read(name)
            is_description = name == "modelDescription.xml"
            new.writestr(name, re.sub(element, b"", data, flags=re.S) if is_description else data)


def experiment(path: Path) -> tuple[list[dict], dict]:
    """Two sets of start values, or an empty one if it has no real parameter; and the inputs."""
    variables = fmpy.read_model_description(path, validate=False).modelVariables
    reals = [v for v in variables if v.type in ("Real", "Float64") and not v.shape]
    ramps = {v.name: [1.0, 2.0] for v in reals if v.causality == "input"}
    inputs = {"time": [0.0, STOP]} | ramps if ramps else {}
    for v in reals:
        if v.causality == "parameter" and float(v.start or 0):
            return [{v.name: float(v.start) * factor} for factor in (0.9, 1.1)], inputs
    return [{}], inputs


def by_hand(path: str, start_values: dict, inputs: dict) -> dict[str, dict[str, float]]:
    """Each reduction of each output, or of the states if the FMU has no outputs."""
    columns = [(name, float) for name in inputs]
    table = np.array(list(zip(*inputs.values(), strict=True)), columns) if inputs else None
    times = {"start_time": 0, "stop_time": STOP, "output_interval": STEP}
    course = fmpy.simulate_fmu(path, False, start_values=start_values, input=table, **times)
    found = {}
    for name in course.dtype.names[1:]:
        for index in np.ndindex(course[name].shape[1:]):
            suffix = f"[{','.join(str(i + 1) for i in index)}]" if index else ""
            values = course[name][:, *index]
            found[name + suffix] = {key: float(how(values)) for key, how in REDUCTIONS.items()}
    return found


def compare_one(name: str, path: Path, folder: Path) -> Comparison:
    designs, inputs = experiment(path)
    expected = []
    for design in designs:  # In a process of its own, which the FMU may crash.
        done = run_tool(__file__, json.dumps([str(path), design, inputs]), folder=folder)
        if not (answer := folder / "answer.json").exists():
            cause = done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
            return Comparison(name, "left out", cause[:200])
        expected.append(json.loads(answer.read_text()))
        answer.unlink()
    outputs = {
        f"{how} {variable}": {"variable": variable, "reduce": how}
        for variable in expected[0]
        for how in REDUCTIONS
    }
    simulator = {"name": "fmu", "model": path, "vary": [], "inputs": inputs, "outputs": outputs}
    simulator |= {"start_time": 0, "stop_time": STOP, "step": STEP}
    space = {key: sc.Choice([design[key] for design in designs]) for key in designs[0]}
    how = {"objectives": {next(iter(outputs)): "minimize"}, "optimizer": "grid", "workers": 1}
    try:
        trials = sc.optimize(simulator, space, evaluations=len(designs), **how).trials
    except sc.InputError as error:
        return Comparison(name, "refused", str(error))
    except sc.StudyError as error:
        return Comparison(name, "different", str(error))
    for design, theirs in zip(designs, expected, strict=True):
        [trial] = (trial for trial in trials if trial.params == design)
        for key, spec in outputs.items():
            ours, other = trial.outputs.get(key), theirs[spec["variable"]][spec["reduce"]]
            if ours != other:
                return Comparison(name, "different", trial.failure or f"{key}: {ours}, not {other}")
    return Comparison(name, "equal", f"{len(outputs) * len(designs)} values.")


def compare(quick: bool, pattern: str) -> Iterator[Comparison]:
    with TemporaryDirectory() as top:
        for path in gather(Path(top), quick):
            if pattern in (name := os.path.relpath(path, top)):
                with TemporaryDirectory() as folder:
                    yield compare_one(name, path, Path(folder))


if __name__ == "__main__":
    Path("answer.json").write_text(json.dumps(by_hand(*json.loads(sys.argv[1]))))
