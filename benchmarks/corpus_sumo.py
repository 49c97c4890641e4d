"""Every scenario that is shipped with SUMO, under simcouple and under plain `sumo`.

Each is compared as it is. Each is then compared again, for a few minutes of simulated time, with a
signal and a vehicle type that simcouple sets on one side and that are edited into the files on
the other.
"""

import gzip
import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean
from xml.etree import ElementTree

import simcouple as sc
from corpus import Comparison

SUMO = Path(sys.executable).with_name("sumo")
PACKAGES = ("sumo", "sumo_data", "sumolib", "traci", "libsumo")
QUICK = ("game/cross.sumocfg", "game/hiking/hiking.sumocfg", "game/rail.sumocfg")
SHORTENED = {"rail_demo.sumocfg": 10 * 3600, "fokr_bs_demo.sumocfg": 15 * 3600 + 20 * 60}
SHORTENED["kuehne.sumocfg.disabled"] = 1800
"""The `end` on both sides, for three scenarios of which one run takes many minutes."""
EDITED_SECONDS = 180
COUNTS = ("arrivals", "unfinished", "teleports")


def scenarios() -> dict[str, Path]:
    found = {}
    for package in filter(None, map(find_spec, PACKAGES)):
        home = Path(package.submodule_search_locations[0])
        for path in sorted([*home.rglob("*.sumocfg*"), *home.rglob("*.sumo.cfg")]):
            found[str(path.relative_to(home.parent))] = path
    return found


def compare(quick: bool, pattern: str) -> Iterator[Comparison]:
    for name, config in scenarios().items():
        if pattern in name and (name.endswith(QUICK) or not quick):
            found = compare_scenario(name, config, SHORTENED.get(config.name))
            yield found
            if found.verdict != "left out":
                yield from compare_edited(f"{name}, edited", config)


def compare_scenario(name, config, end=None, edit=None) -> Comparison:
    """`edit` changes the copy that plain `sumo` runs, and returns the same as simcouple options."""
    with tempfile.TemporaryDirectory() as scratch:
        ours, theirs = (Path(scratch, side, config.name) for side in ("ours", "theirs"))
        for copy in (ours, theirs):
            shutil.copytree(config.parent, copy.parent)
        settings = edit(theirs) if edit else {}
        before = _listing(ours.parent)
        arguments = {} if end is None else {"end": end}
        simulator = {"name": "sumo", "config": ours, "arguments": arguments, **settings}
        outputs, seed, verdict, reason = {}, 1, "different", ""
        try:
            study = {"optimizer": "random", "evaluations": 1, "workers": 1}
            [trial] = sc.optimize(simulator, {"x": 1}, **study).trials
            outputs, seed = trial.outputs, trial.seed
        except sc.InputError as error:
            verdict, reason = "refused", str(error)
        except sc.StudyError as error:
            reason = str(error)
        try:
            expected = by_hand(theirs, seed, *(["--end", end] if arguments else []))
        except subprocess.CalledProcessError as error:
            return Comparison(name, "left out", error.stderr.strip().splitlines()[0][:100])
        if _listing(ours.parent) != before:
            return Comparison(name, "different", "the scenario's folder was written to")
        if reason:
            return Comparison(name, verdict, reason.replace(f"{ours.parent}/", ""))
        if wrong := differences(outputs, expected):
            return Comparison(name, "different", "; ".join(wrong))
        counts = {key: value for key, value in expected.items() if key.endswith(COUNTS) and value}
        return Comparison(name, "equal", ", ".join(f"{n:g} {key}" for key, n in counts.items()))


def differences(outputs, expected) -> list[str]:
    """Emissions are not compared, since plain `sumo` does not measure them."""
    found = []
    for name in sorted(expected.keys() | outputs.keys() - {"co2", "nox", "pmx", "fuel"}):
        ours = outputs.get(name, math.nan)
        theirs = expected.get(name, 0 if name.endswith(COUNTS) else math.nan)
        if not math.isclose(ours, theirs, rel_tol=1e-9):
            found.append(f"{name} is {ours}, not {theirs}")
    return found


def by_hand(config: Path, seed: int, *options: object) -> dict[str, float]:
    """Run plain `sumo`, and compute from its outputs the statistics that the manual defines."""
    with tempfile.TemporaryDirectory() as scratch:
        trips, totals = Path(scratch, "trips.xml"), Path(scratch, "statistics.xml")
        command = [SUMO, "-c", config.name, "--seed", seed, "--no-step-log", *options]
        command += ["--tripinfo-output", trips, "--statistic-output", totals]
        command += ["--tripinfo-output.write-unfinished", "--tripinfo-output.write-undeparted"]
        words = list(map(str, command))
        subprocess.run(words, cwd=config.parent, check=True, capture_output=True, text=True)
        summary, infos = (ElementTree.parse(path).getroot() for path in (totals, trips))
    end = float(summary.find("performance").get("end"))
    found = Counter(teleports=int(summary.find("teleports").get("total")))
    samples = defaultdict(list)
    for info in infos:
        prefix = {"tripinfo": "", "personinfo": "person_", "containerinfo": "container_"}[info.tag]
        depart, duration = float(info.get("depart")), float(info.get("duration"))
        times = {"duration": duration, "waiting": float(info.get("waitingTime"))}
        if not prefix:
            has_arrived = float(info.get("arrival")) >= 0 and not info.get("vaporized")
            extra = float(info.get("departDelay"))
            if depart >= 0 and not has_arrived:
                extra += max(0, end - depart - duration)
            times["time_loss"] = float(info.get("timeLoss"))
            times = {name: seconds + extra for name, seconds in times.items()}
        elif depart < 0 or (duration < 0 and prefix == "container_"):
            continue
        elif not (has_arrived := duration >= 0):
            times["duration"] = end - depart
        found[prefix + ("arrivals" if has_arrived else "unfinished")] += 1
        for name, seconds in times.items():
            samples[prefix + name].append(seconds)
    return dict(found) | {name: fmean(values) for name, values in samples.items()}


def compare_edited(name: str, config: Path) -> Iterator[Comparison]:
    begin = _parse(config).find(".//begin")
    hours = [0] if begin is None else reversed(begin.get("value").split(":"))
    end = sum(float(part) * 60**power for power, part in enumerate(hours)) + EDITED_SECONDS
    yield compare_scenario(name, config, end, _edit)


def _edit(config: Path) -> dict[str, object]:
    """Retime the signal program that is loaded last, and slow down every type that is defined."""
    options = {item.tag: item.get("value", "") for item in _parse(config).iter()}
    listed = ",".join(
        options.get(key, "") for key in ("net-file", "additional-files", "route-files")
    )
    paths = [config.parent / name.strip() for name in listed.split(",") if name.strip()]
    roots = {path: _parse(path) for path in paths}
    types, signals = {}, {}
    for vehicle_type in (item for root in roots.values() for item in root.iter("vType")):
        types[vehicle_type.get("id")] = {"speedFactor": 0.8}
        vehicle_type.set("speedFactor", "0.8")
    logics = [logic for root in roots.values() for logic in root.iterfind("tlLogic[phase]")]
    for logic in logics[-1:]:
        phase = logic.find("phase")
        is_actuated = logic.get("type") != "static" and "minDur" in phase.attrib
        phase.set("maxDur" if is_actuated else "duration", "11")
        logic.set("offset", "4")
        key = "max_durations" if is_actuated else "durations"
        signals[logic.get("id")] = {"programs": {logic.get("programID"): {key: [11], "offset": 4}}}
    for path, root in roots.items():
        ElementTree.ElementTree(root).write(path, encoding="utf-8")
    return {"vehicle_types": types, "signals": signals}


def _parse(path: Path) -> ElementTree.Element:
    data = path.read_bytes()
    return ElementTree.fromstring(gzip.decompress(data) if path.suffix == ".gz" else data)


def _listing(folder: Path) -> dict[Path, int]:
    return {path: os.stat(path).st_mtime_ns for path in folder.rglob("*")}
