"""The `sumo` simulator, which runs a user's scenario."""

import inspect
import json
import logging
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from pydantic import Field

import simcouple as sc
from simcouple.toolkit import (
    ArchivingSimulator,
    Files,
    NotArchived,
    Outputs,
    Params,
    copy_files,
    load_object,
    under_key,
)
from simcouple_adapters.invocation.command_line import Lines, Step, environment, kill_process_groups
from simcouple_adapters.invocation.placeholders import (
    Template,
    Text,
    placeholder_names,
    placeholder_values,
)
from simcouple_adapters.invocation.post import POST_KEYS, Post, PostOptions
from simcouple_adapters.invocation.run_inputs import RunInputs, names_in
from simcouple_adapters.readers.output_spec import Output
from simcouple_adapters.readers.result_line import read_result
from simcouple_adapters.sumo import configuration, scenario_analysis
from simcouple_adapters.sumo.base import SumoBase
from simcouple_adapters.sumo.connection import open_sumo, run_sumo
from simcouple_adapters.sumo.input_files import InputFiles
from simcouple_adapters.sumo.path_rewriter import PathRewriter, add_named_files
from simcouple_adapters.sumo.scenario import Scenario
from simcouple_adapters.sumo.step_loop import StepLoop
from simcouple_adapters.sumo.timings import Signal, Value
from simcouple_adapters.sumo.traffic_lights import check_timings, find_targets, set_timings
from simcouple_adapters.sumo.tripinfo import TRAVELLERS, output_names, trip_statistics
from simcouple_adapters.sumo.vehicle_types import VehicleTypes, check_attributes
from simcouple_adapters.sumo.xml_documents import write_xml

_log = logging.getLogger("simcouple")

_ADDED_TYPES, _OPTION_LIST = "simcouple.add.xml", "simcouple.options.xml"
_ARGUMENTS_FILE, _STATISTICS_FILE = "simcouple.arguments.json", "simcouple.statistics.json"


class Sumo(SumoBase, ArchivingSimulator):
    """A SUMO scenario. Each run works on a copy, and returns statistics of its trips.

    Write {{ name }} in the values of `vehicle_types`, `signals` and `arguments`, or in a template.
    `outputs` adds to the statistics, or else the last line that `post` prints does.
    """

    __key_name__ = "simcouple_adapters.Sumo"

    class Options(SumoBase.Options, PostOptions):
        """The options of the `sumo` simulator."""

        config: Path
        """The .sumocfg file."""
        vehicle_types: dict[str, dict[str, Value]] = {}  # noqa: RUF012
        """Attributes to set, by the id of a type or of a type distribution."""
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
        A class is instantiated with these two for each run, and then called without arguments."""
        warm_up: float = Field(0.0, ge=0)
        """Trips that are due to depart within this many seconds of the start do not count."""
        outputs: dict[str, Output] = {}  # noqa: RUF012
        """Further outputs, from files that SUMO is asked to write or that `post` writes."""

    options: Options
    always_archived = (_STATISTICS_FILE,)

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        chosen = self.options
        self._scenario = scenario = Scenario(Path(os.path.abspath(chosen.config)))
        self._sumo_options = dict(scenario.options)
        for name, value in chosen.arguments.items():
            if configuration.full_name(name) in configuration.RESERVED:
                raise sc.InputError(
                    "is set by simcouple or the .sumocfg. Remove it.", f"arguments.{name}"
                )
            self._sumo_options[configuration.full_name(name)] = str(value)
        words = (word for line in chosen.setup for word in line.split())
        used = [Path(os.path.abspath(scenario.home + os.sep + word)) for word in words]
        self._post = post = Post(chosen, self.folder, used, chosen.templates)
        for path in (path for path in chosen.files if not post.claims(path)):
            scenario.add(path)
        templates = (path for path in chosen.templates if not post.claims(path))
        self._templates = {Path(scenario.add(p)): Template(p, "utf-8") for p in templates}
        for path in (p for p in scenario.sources.values() if not (p.exists() or chosen.setup)):
            raise sc.InputError(f"names {path}, which does not exist.", file=str(chosen.config))
        inputs = InputFiles(scenario)
        add_named_files(inputs, self._sumo_options, bool(chosen.setup))
        self._traffic = self._find_traffic(inputs)
        self._events = scenario_analysis.scheduled_times(inputs)
        self._discards = configuration.is_set(self._sumo_options, "max-depart-delay")
        self._new_key = scenario_analysis.needs_new_key(inputs, self._sumo_options, chosen.signals)
        self._load_controller()
        taken = [*output_names({"vehicle", *TRAVELLERS}), "teleports", "discarded"]
        for name in (name for name in chosen.outputs if name in taken):
            raise sc.InputError("is a name that is taken. Choose another.", f"outputs.{name}")

    def outputs(self) -> list[str] | None:
        if self._traffic is None or (self.options.post and not self.options.outputs):
            return None
        own = [*output_names(self._traffic), "teleports", *["discarded"] * self._discards]
        return [*own, *self.options.outputs]

    def objectives(self) -> dict[str, object]:
        if not self._traffic or "vehicle" in self._traffic:
            return {"time_loss": "minimize"}
        return {f"{'person' if 'person' in self._traffic else 'container'}_duration": "minimize"}

    def fingerprint(self) -> dict[str, Any]:
        given = {k: v for k, v in self.own_options().items() if k in ("arguments", "outputs")}
        return self.solver_fingerprint() | given | self._post.fingerprint({})

    def solver_fingerprint(self) -> dict[str, Any]:
        declared = self.own_options("backend", "config", "arguments", "outputs", *POST_KEYS)
        requested = self._requested_files()
        if arguments := {k: v for k, v in self.options.arguments.items() if k not in requested}:
            declared["arguments"] = arguments
        if self._new_key:
            declared["the adapter's revision"] = 2
        files = {name: path for name, path in self._scenario.sources.items() if path.exists()}
        filled = sorted(map(str, self._templates))
        return declared | files | {"controller": self._load_controller(), "templates": filled}

    def reading_files(self) -> list[Path]:
        return list(filter(self._post.claims, self.options.files))

    def version(self) -> str:
        self._post.require_programs({})
        return super().version()

    def check(self, space: sc.Space) -> None:
        if self._traffic == set():
            raise sc.InputError(
                "has no vehicles, persons or containers. Name their files under route-files.",
                file=str(self.options.config),
            )
        with under_key("simulator"):
            recipe, texts = RunInputs([], self._templates, {}, space), self._texts(space)
            if self.options.vehicle_types:
                check_attributes(self.options.vehicle_types)
            if not self.options.setup:  # With `setup`, `prepare` checks the files that it makes.
                self._check_settings(InputFiles(self._scenario))
        used = self._post.check(space) | names_in(texts.values())
        if self.options.controller is None:
            recipe.check(space, used)
        if self._discards:
            _log.warning(
                "SUMO discards vehicles that wait longer than max-depart-delay, and they enter no "
                "mean. Constrain the output `discarded`, or set arguments.max-depart-delay = -1."
            )

    def prepare(self, folder: Path) -> None:
        for run_path, path in self._scenario.sources.items():
            if path.exists():
                copy_files(path, folder / run_path)
        for name in self._scenario.folders_of_outputs():
            (folder / name).mkdir(parents=True, exist_ok=True)
        kill_process_groups(
            [Step(line, ()).run({}, folder, environment({})) for line in self.options.setup]
        )
        run_sumo(["--save-template", _OPTION_LIST], folder)
        if self.options.setup:
            with under_key("simulator"):
                self._check_settings(InputFiles(self._scenario, folder))

    def stage(self, run: sc.Run) -> None:
        (run.workdir / _ARGUMENTS_FILE).write_text(json.dumps(self._write_run(run)))

    def solve(self, run: sc.Run) -> None:
        chosen, arguments = self.options, json.loads((run.workdir / _ARGUMENTS_FILE).read_text())
        with open_sumo(arguments, run.workdir, chosen.backend) as sumo:
            loop = StepLoop(sumo, self._control(sumo, run.params), self._events)
            # Without a warm-up, the trips that are under way in a saved state count too.
            since = loop.time + chosen.warm_up if chosen.warm_up else -math.inf
            loop.run(since)
            earlier = loop.counts(self._discards)
            loop.run()
            end, counts = loop.time, loop.counts(self._discards)
        tripinfo = run.workdir / configuration.TRIPINFO_FILE
        trips = trip_statistics(tripinfo, since, end, self._traffic or set())
        trips |= {name: count - earlier[name] for name, count in counts.items()}
        (run.workdir / _STATISTICS_FILE).write_text(json.dumps([trips, self._requested_files()]))

    def read(self, run: sc.Run) -> Outputs:
        statistics, written = json.loads((run.workdir / _STATISTICS_FILE).read_text())
        requested, outputs = self._requested_files(), self.options.outputs
        for option, file in sorted(requested.items() - written.items()):
            raise NotArchived(f"SUMO was not asked to write {file} as its {option}")
        for _, file in written.items() - requested.items():  # A new run would not have it.
            (run.workdir / file).unlink(missing_ok=True)
        start = self._post.run(run, True, {}, [how.file for how in outputs.values() if how.file])
        if self.options.post and not outputs:
            return read_result(run.stdout, start, statistics)
        return {**statistics, **{name: how.read(name, run) for name, how in outputs.items()}}

    def _requested_files(self) -> dict[str, str]:
        """Return the `arguments` that only ask for a new file in the run's folder."""
        return {
            name: file
            for name, file in self.options.arguments.items()
            if name in configuration.PASSIVE_OUTPUTS and name not in self._scenario.options
            if isinstance(file, str) and re.fullmatch(r"([\w-]+/)*[\w-]+(\.\w+)+", file)
            if file not in self._scenario.sources
        }

    def _find_traffic(self, inputs: InputFiles) -> set[str] | None:
        """Return the kinds of traffic that have outputs, or None if only a run can tell."""
        chosen, kinds = self.options, scenario_analysis.kinds_of_traffic(inputs)
        replays = "device.fcd-replay.files" in self._sumo_options
        if kinds is None or (not kinds and (chosen.controller or chosen.setup or replays)):
            return None
        if {"personinfo-output", "personinfo"} & chosen.arguments.keys():
            return {"vehicle"}  # Persons and containers then go to a file of their own.
        return kinds | {"vehicle"} if chosen.controller else kinds

    def _write_run(self, run: sc.Run) -> dict[str, str]:
        """Fill the run's folder with an edited copy of the scenario, and return SUMO's options."""
        chosen, folder, scenario = self.options, run.workdir, self._scenario
        values = placeholder_values(run, self.takes_seed)
        texts = self._texts(run.params)

        def fill(value: Value) -> str:
            return texts[value].fill(values) if isinstance(value, str) else str(value).lower()

        copy_files(run.prepared, folder)
        RunInputs([], self._templates, {}, run.params).write_templates(values, folder)
        inputs = InputFiles(scenario, folder)
        set_timings(find_targets(inputs, chosen.signals), fill)
        listed = dict(scenario.inputs)
        if new_types := VehicleTypes(inputs, chosen.vehicle_types).set_attributes(fill):
            added = Element("additional")
            added.extend(new_types)
            write_xml(added, folder / _ADDED_TYPES)
            # A built-in type can be replaced only before its first use.
            listed["additional-files"] = [_ADDED_TYPES, *listed["additional-files"]]
        rewriter = PathRewriter(inputs, folder)
        rewriter.edit_files()
        inputs.save(folder)
        options = self._options_in(folder, rewriter, fill)
        options |= {name: ",".join(run_paths) for name, run_paths in listed.items() if run_paths}
        return options | configuration.fixed_options(self._sumo_options, run.seed)

    def _options_in(
        self, folder: Path, rewriter: PathRewriter, fill: Callable[[Value], str]
    ) -> dict[str, str]:
        """Return the options that name files, with rewritten paths, and the study's `arguments`."""
        known, config = configuration.read_template(folder / _OPTION_LIST), self._scenario.config
        files = configuration.take_file_options(folder / config.name, known)
        options = {"configuration-file": config.name}
        for name in files.keys() - configuration.RESERVED:
            options[name] = rewriter.option(name, files[name])
        for name, value in self.options.arguments.items():
            text, option = fill(value), known.get(name)
            # An absolute path with a placeholder stays, so a study can keep each run's output.
            if option and option.is_file and not (os.path.isabs(text) and text != value):
                text = rewriter.option(option.name, text)
            if not (option and option.is_for_gui):
                options[option.name if option else name] = text
        return {name: text for name, text in options.items() if text or name not in files}

    def _check_settings(self, inputs: InputFiles) -> None:
        """Refuse vehicle types and signals that the scenario lacks, or that SUMO would ignore."""
        chosen = self.options
        if self._templates and any(document.has_open_structure for document in inputs.documents()):
            return  # The ids are known only once a run has filled in its templates.
        check_timings(inputs, chosen.signals, self._sumo_options, chosen.controller is not None)
        VehicleTypes(inputs, chosen.vehicle_types).check()

    def _texts(self, parameters: Mapping[str, Any]) -> dict[str, Text]:
        """Parse the placeholders in each of `_values` that is text."""
        texts, known = {}, placeholder_names(parameters)
        for key, value in self._values():
            if isinstance(value, str):
                with under_key(key):
                    texts[value] = Text(value, known)
                    for vector in (p.source for p in texts[value].placeholders if p.size > 1):
                        if key.startswith("signals."):
                            raise sc.InputError(f"takes one number, such as {{{{ {vector}[0] }}}}.")
        return texts

    def _values(self) -> Iterator[tuple[str, Value]]:
        """Yield the values that may hold placeholders, with their keys in the study."""
        chosen = self.options
        tables: dict[str, Mapping[str, Value]] = {"arguments": chosen.arguments}
        tables |= {f"vehicle_types.{name}": table for name, table in chosen.vehicle_types.items()}
        for key, table in tables.items():
            yield from ((f"{key}.{name}", value) for name, value in table.items())
        for name, signal in chosen.signals.items():
            timings = {"": signal} | {f".programs.{n}": t for n, t in signal.programs.items()}
            for path, timing in timings.items():
                yield from ((f"signals.{name}{path}.{k}", v) for k, _, v in timing.entries())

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
        """Return the function to call before each step, if the study has a controller."""
        if isinstance(controller := self._load_controller(), type):
            return controller(sumo, params)  # type: ignore[no-any-return]
        return partial(controller, sumo, params) if controller else None
