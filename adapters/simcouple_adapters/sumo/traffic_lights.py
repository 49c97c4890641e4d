"""Traffic light programs: which ones a scenario runs, and how their timings are set."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import simcouple as sc
from simcouple.toolkit import suggest
from simcouple_adapters.sumo.configuration import is_true, number
from simcouple_adapters.sumo.input_files import InputFiles
from simcouple_adapters.sumo.timings import PHASE_ATTRIBUTES, Signal, Timing, Value
from simcouple_adapters.sumo.xml_documents import Element

_log = logging.getLogger("simcouple")

_ACTUATED = ("actuated", "delay_based")


@dataclass
class TrafficLightProgram:
    """One program. Its first `<tlLogic>` has the phases, and later ones change its offset."""

    logics: list[Element] = field(default_factory=list)
    phases: list[Element] = field(default_factory=list)
    parameters: dict[str, str] = field(default_factory=dict)

    @property
    def type(self) -> str:
        is_off = not self.phases or self.logics[0].get("programID") == "off"
        return "off" if is_off else self.logics[0].get("type", "static")


@dataclass
class TrafficLight:
    """A traffic light's programs. It starts with `first`, and a WAUT switches to `later` ones.

    A WAUT is SUMO's schedule for switching between programs.
    """

    programs: dict[str, TrafficLightProgram] = field(default_factory=dict)
    first: str = ""
    later: list[str] = field(default_factory=list)

    @property
    def in_use(self) -> list[str]:
        return list(dict.fromkeys([self.first, *self.later]))


@dataclass
class TimingTarget:
    """A timing from the study, with its `key` there and the program that it applies to."""

    key: str
    signal: str
    timing: Timing
    program: TrafficLightProgram
    is_in_use: bool


def find_targets(inputs: InputFiles, signals: Mapping[str, Signal]) -> list[TimingTarget]:
    """Match each timing to its program, and refuse unknown signals, programs and phases."""
    lights, targets = _read_lights(inputs) if signals else {}, []
    for name, signal in signals.items():
        if name not in lights:
            inputs.check_syntax()
            raise sc.InputError(_why_missing(inputs, name, lights), f"signals.{name}")
        light = lights[name]
        for key, program_id, timing in _timings(name, signal, light):
            # The program "off" needs no definition: SUMO creates it on demand.
            program = light.programs.get(program_id, TrafficLightProgram())
            for entry, phase, _ in timing.entries():
                if program.phases and phase is not None and not 0 <= phase < len(program.phases):
                    last = len(program.phases) - 1
                    raise sc.InputError(f"its phases are 0 to {last}.", f"{key}.{entry}")
            targets.append(TimingTarget(key, name, timing, program, program_id in light.in_use))
    return targets


def set_timings(targets: list[TimingTarget], fill: Callable[[Value], str]) -> None:
    """Write the timings into the programs. `fill` fills in the placeholders of a value."""
    for target in targets:
        for key, phase, value in target.timing.entries():
            text = fill(value)
            if phase is None:
                for logic in target.program.logics:
                    logic.update({"offset": text})
            elif number(text) < 0 or (number(text) == 0 and key != "min_durations"):
                raise sc.SimulationError(
                    f"phase {phase} of the signal {target.signal} would last {text} s. "
                    "Narrow the ranges, or add a constraint"
                )
            elif target.program.phases:
                target.program.phases[phase].update({PHASE_ATTRIBUTES[key]: text})


def check_timings(
    inputs: InputFiles,
    signals: Mapping[str, Signal],
    options: Mapping[str, str],
    has_controller: bool,
) -> None:
    """Refuse a parameter in a timing that SUMO would ignore. For a constant, only warn."""
    targets = find_targets(inputs, signals)
    if not targets:
        return
    mode = _signal_mode(inputs, options)
    for target in targets:
        for key, phase, value in target.timing.entries():
            reason = _why_ignored(target, key, phase, mode)
            if not has_controller:  # A controller may switch to any program.
                reason = _why_never_run(target, options) or reason
            if reason and "{{" in str(value):
                raise sc.InputError(reason, f"{target.key}.{key}")
            if reason and not _is_as_in_file(target.program, key, phase, value):
                _log.warning("%s.%s has no effect: %s", target.key, key, reason)


def _read_lights(inputs: InputFiles) -> dict[str, TrafficLight]:
    """Return the traffic lights by id.

    A light starts with the program that was loaded last, unless a WAUT or a saved state names one.
    """
    lights: dict[str, TrafficLight] = {}
    schedules: dict[str, list[str]] = {}
    schedule: list[str] = []
    for element in inputs.elements("", "net-file", "additional-files"):
        if element.tag == "tlLogic":
            light = lights.setdefault(element.get("id"), TrafficLight())
            name = element.get("programID")
            if name not in light.programs:
                light.programs[name] = TrafficLightProgram(phases=inputs.children(element, "phase"))
                light.first = name
            light.programs[name].logics.append(element)
            for item in inputs.children(element, "param"):
                light.programs[name].parameters[item.get("key")] = item.get("value")
        elif element.tag == "WAUT":
            schedule = schedules[element.get("id")] = [element.get("startProg")]
        elif element.tag == "wautSwitch":
            schedule.append(element.get("to"))
        elif element.tag == "wautJunction" and element.get("junctionID") in lights:
            light = lights[element.get("junctionID")]
            light.first, *later = schedules.get(element.get("wautID"), [light.first])
            light.later += later
    for element in inputs.elements("<tlLogic", "load-state"):
        if element.get("id") in lights and is_true(element.get("active")):
            lights[element.get("id")].first = element.get("programID")
    return lights


def _timings(name: str, signal: Signal, light: TrafficLight) -> Iterator[tuple[str, str, Timing]]:
    """Yield each timing of a signal, after its key in the study and its program's id."""
    key = f"signals.{name}"
    if any(signal.entries()):
        used = [program for program in light.in_use if program != "off"] or ["off"]
        if len(used) > 1:
            raise sc.InputError(
                f"a WAUT switches this signal between the programs {', '.join(map(repr, used))}. "
                f'Say which one to set, as in {key}.programs."{used[0]}".durations.',
                key,
            )
        if used[0] in signal.programs:
            raise sc.InputError(f"sets the program {used[0]!r} twice. Keep one of the two.", key)
        yield key, used[0], signal
    for program, timing in signal.programs.items():
        if program not in light.programs:
            hint = suggest(program, light.programs)
            raise sc.InputError(
                f"the signal has no such program. {hint}", f"{key}.programs.{program}"
            )
        yield f"{key}.programs.{program}", program, timing


def _why_missing(inputs: InputFiles, name: str, lights: Mapping[str, TrafficLight]) -> str:
    if any(e.tag == "junction" and e.get("id") == name for e in inputs.elements("", "net-file")):
        return "it is a rail signal or a rail crossing, which trains switch. It has no timing."
    return f"the network has no such signal. {suggest(name, lights)}"


def _signal_mode(inputs: InputFiles, options: Mapping[str, str]) -> str:
    """Return how SUMO models signals: "full", as a mesoscopic travel time "penalty", or "none"."""
    control = options.get("meso-junction-control", "")
    if not is_true(options.get("mesosim", "")) or is_true(control) or "{{" in control:
        return "full"
    if any(document.mentions("<meso ") for document in inputs.documents()):
        return "full"  # An edge type may turn junction control on for itself.
    penalties = (options.get(name, "0") for name in ("meso-tls-penalty", "meso-tls-flow-penalty"))
    return "none" if all(number(penalty) == 0 for penalty in penalties) else "penalty"


def _why_never_run(target: TimingTarget, options: Mapping[str, str]) -> str | None:
    """Return the reason why the target's program never runs, or None if it does."""
    if is_true(options.get("tls.all-off", "")):
        return 'the scenario switches all signals off. Set arguments."tls.all-off" = false.'
    if not target.is_in_use:
        return "the signal never runs this program. Load it last, or switch to it with a WAUT."
    return None


def _why_ignored(target: TimingTarget, key: str, phase: int | None, mode: str) -> str | None:
    """Return the reason why SUMO ignores this entry of a timing, or None if it has an effect."""
    program = target.program
    if program.type == "off":
        return "this signal is switched off. Load a program for it, or remove this entry."
    if mode == "none":
        return "the mesoscopic model ignores signals. Set arguments.meso-junction-control = true."
    if mode == "penalty":
        if key == "durations":
            return None
        return (
            "the mesoscopic model takes only the durations from a signal. "
            "Set arguments.meso-junction-control = true."
        )
    if phase is None:
        is_coordinated = is_true(program.parameters.get("coordinate-mode", ""))
        if program.type == "NEMA" and not is_coordinated:
            return "a NEMA program ignores its offset. Set its coordinate-mode to true."
    elif key != "durations":
        if program.type == "static":
            return "a static program ignores minDur and maxDur. Set `durations` instead."
    elif program.type == "NEMA" or (
        program.type in _ACTUATED
        and ("minDur" in program.phases[phase].attrib or phase in target.timing.min_durations)
    ):
        return (
            f"phase {phase} is actuated (the program's type is {program.type}), and an actuated "
            "phase ignores its duration. Set `min_durations` or `max_durations` instead."
        )
    return None


def _is_as_in_file(program: TrafficLightProgram, key: str, phase: int | None, value: Value) -> bool:
    """Return whether the value only repeats what the scenario's file says."""
    if not program.phases:
        return False
    if phase is None:
        return number(program.logics[-1].get("offset", "0")) == number(str(value))
    return number(program.phases[phase].get(PHASE_ATTRIBUTES[key])) == number(str(value))
