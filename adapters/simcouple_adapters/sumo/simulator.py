"""A user's SUMO scenario as a simulator."""

import inspect
import os
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Files, Params, copy_files, load_object, under_key
from simcouple_adapters.launching.placeholders import Template, Text, names_with, values_of
from simcouple_adapters.launching.recipe import Recipe
from simcouple_adapters.launching.steps import Lines, Step, end_groups, environment
from simcouple_adapters.sumo import settings
from simcouple_adapters.sumo.base import OnSumo
from simcouple_adapters.sumo.connection import (
    running,
)
from simcouple_adapters.sumo.scenario import Scenario
from simcouple_adapters.sumo.settings import Signal, Value
from simcouple_adapters.sumo.stepping import Stepper
from simcouple_adapters.sumo.trips import OUTPUTS, trip_statistics

_TRIPS = "simcouple.trips.xml"
_OURS = {
    "tripinfo-output": _TRIPS,
    "tripinfo-output.write-unfinished": "true",
    "tripinfo-output.write-undeparted": "true",
    "device.tripinfo.probability": "1",
    "device.emissions.probability": "1",
    "output-prefix": "",
    "human-readable-time": "false",
    "max-depart-delay": "-1",  # It would discard the vehicles that wait longest.
    "random": "false",
    "threads": "1",  # With more, a seed does not repeat.
    "device.rerouting.threads": "0",
    "no-step-log": "true",
}


class Sumo(OnSumo):
    """A SUMO scenario. Each run works on a copy, and gives statistics of its trips.

    Write {{ name }} in the values of `vehicle_types`, `signals` and `arguments`, or in a template.
    """

    __key_name__ = "simcouple_adapters.Sumo"

    class Options(OnSumo.Options):
        config: Path
        """The .sumocfg file."""
        vehicle_types: dict[str, dict[str, Value]] = {}  # noqa: RUF012
        """Attributes to set, by the type's id."""
        signals: dict[str, Signal] = {}  # noqa: RUF012
        """Timings to set, by the traffic light's id."""
        arguments: dict[str, Value] = {}  # noqa: RUF012
        """SUMO's options, without their dashes."""
        templates: Files = []  # noqa: RUF012
        """Files of the scenario in which {{ name }} is filled in."""
        setup: Lines = []  # noqa: RUF012
        """Commands that run once, such as netconvert, to make files of the scenario."""
        controller: Any = None
        """`"control.py:step"`: called before each step with the connection and the parameters.
        A class is built for each run from these two, and its instance is called with neither."""
        warm_up: float = Field(0.0, ge=0)
        """Trips that are due in these first seconds do not count."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        chosen = self.options
        self._scenario = scenario = Scenario(Path(os.path.abspath(chosen.config)))
        for name in chosen.arguments.keys() & {*_OURS, *scenario.inputs, "seed"}:
            raise sc.InputError(
                "is set by simcouple or the .sumocfg. Remove it.", f"arguments.{name}"
            )
        for path in chosen.files:
            scenario.add(path)
        self._templates = {Path(scenario.add(p)): Template(p, "utf-8") for p in chosen.templates}
        for path in (p for p in scenario.sources.values() if not (p.exists() or chosen.setup)):
            raise sc.InputError(f"names {path}, which does not exist.", file=str(chosen.config))
        self._load_controller()

    def outputs(self) -> list[str]:
        return OUTPUTS

    def objectives(self) -> dict[str, object]:
        return {"time_loss": "minimize"}

    def fingerprint(self) -> dict[str, Any]:
        declared = self.own_options("backend", "config")
        files = {place: path for place, path in self._scenario.sources.items() if path.exists()}
        filled = sorted(map(str, self._templates))
        return declared | files | {"controller": self._load_controller(), "templates": filled}

    def check(self, space: sc.Space) -> None:
        with under_key("simulator"):
            recipe, texts = Recipe([], self._templates, {}, space), dict(self._texts(space))
            settings.check_attributes(self.options.vehicle_types)
            if not (self.options.setup or self._templates):  # Else the files are not there yet.
                self._find(self._scenario.sources.__getitem__)
        if self.options.controller is None:
            recipe.check(space, texts.values())

    def prepare(self, folder: Path) -> None:
        for place, path in self._scenario.sources.items():
            if path.exists():
                copy_files(path, folder / place)
        for name in self._scenario.folders_of_outputs():
            (folder / name).mkdir(parents=True, exist_ok=True)
        end_groups([Step(line, ()).run({}, folder, environment({})) for line in self.options.setup])

    def simulate(self, run: sc.Run) -> dict[str, float]:
        chosen, folder = self.options, run.workdir
        values = values_of(run, self.takes_seed)
        texts = dict(self._texts(run.params))

        def fill(value: Value) -> str:
            return texts[value].fill(values) if isinstance(value, str) else str(value).lower()

        copy_files(run.prepared, folder)
        Recipe([], self._templates, {}, run.params).write_templates(values, folder)
        settings.write_settings(
            folder, *self._find(folder.joinpath), chosen.vehicle_types, chosen.signals, fill
        )
        with running(self._arguments(run.seed, fill), folder, chosen.backend) as sumo:
            stepper = Stepper(sumo, self._control(sumo, run.params))
            stepper.run(since := stepper.time + chosen.warm_up)
            earlier = stepper.teleports
            stepper.run()
            end, teleports = stepper.time, stepper.teleports - earlier
        return trip_statistics(folder / _TRIPS, since, end) | {"teleports": teleports}

    def _arguments(self, seed: int, fill: Callable[[Value], str]) -> dict[str, str]:
        inputs = {**self._scenario.inputs}
        inputs["additional-files"] = [*inputs["additional-files"], settings.ADDED]
        given = {name: fill(value) for name, value in self.options.arguments.items()}
        named = {name: ",".join(places) for name, places in inputs.items() if places}
        config = {"configuration-file": self._scenario.config.name}
        return config | named | given | _OURS | {"seed": str(seed)}

    def _find(self, path_of: Callable[[str], Path]) -> tuple[Element, dict[str, str]]:
        scenario, chosen = self._scenario, self.options
        programs = settings.find_programs(path_of, scenario, chosen.signals)
        return programs, settings.find_types(path_of, scenario, chosen.vehicle_types)

    def _texts(self, parameters: Collection[str]) -> Iterator[tuple[str, Text]]:
        chosen = self.options
        tables: dict[str, Any] = {"arguments": chosen.arguments}
        tables |= {f"vehicle_types.{name}": table for name, table in chosen.vehicle_types.items()}
        tables |= {
            f"signals.{n}": {**s.durations, "offset": s.offset} for n, s in chosen.signals.items()
        }
        for key, table in tables.items():
            for name, value in (pair for pair in table.items() if isinstance(pair[1], str)):
                with under_key(f"{key}.{name}"):
                    text = Text(value, names_with(parameters))
                yield value, text

    def _load_controller(self) -> Any:
        controller = self.options.controller
        with under_key("controller"):
            if isinstance(controller, str):
                controller = load_object(controller, self.folder)
            if not (controller is None or callable(controller)):
                raise sc.InputError('must be a function or a class, as in "control.py:step".')
            try:
                if inspect.isfunction(controller) or inspect.isclass(controller):
                    inspect.signature(controller).bind("sumo", "params")
            except TypeError:
                raise sc.InputError("must take two arguments, as in step(sumo, params).") from None
        return controller

    def _control(self, sumo: Any, params: Params) -> Callable[[], object] | None:
        if isinstance(controller := self._load_controller(), type):
            return controller(sumo, params)  # type: ignore[no-any-return]
        return partial(controller, sumo, params) if controller else None
