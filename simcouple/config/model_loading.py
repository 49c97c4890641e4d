"""Loading the `[simulator]` table as a model that is checked, fingerprinted and serialized.

This is the one place where the main process builds and queries the simulator. Later steps know it
only as a `Model`, and only a worker calls `simulate`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simcouple.config.model_profile import profile_of, recall_profile
from simcouple.config.plan import label_of
from simcouple.config.registry import Registry
from simcouple.config.run_settings import RunSettings
from simcouple.execution.model.model import Model
from simcouple.interfaces.simulator import Simulator
from simcouple.problem.cases import input_spaces, parse_cases
from simcouple.problem.problem_tables import as_table
from simcouple.problem.space import Params, Space
from simcouple.storage.records import ModelProfile
from simcouple.util.errors import InputError, under_key


def load_model(
    tables: Mapping[str, Any], settings: RunSettings, registry: Registry, folder: Path
) -> tuple[Model | None, ModelProfile]:
    """Return the model and its profile.

    Offline, a model that cannot be loaded on this machine is None, and its profile is the store's.
    """
    spec = tables.get("simulator", {})
    try:
        with under_key("simulator"):
            simulator = registry.build(Simulator, spec, folder)
    except InputError as error:
        return _without_model(spec, error, settings)
    space, cases = _inputs(simulator.parameters(), tables)
    try:
        with under_key("simulator"):
            simulator = _fitted_to(simulator, input_spaces(space, dict([*cases.items()][:1]))[0])
            model = Model(simulator)
            if settings.store:
                model.refuse_store_inside(settings.store)
    except InputError as error:
        return _without_model(spec, error, settings)
    profile = profile_of(simulator, model, spec, label_of(spec, simulator))
    if settings.offline and (stored := recall_profile(spec, profile, settings.store)) != profile:
        return None, stored
    _check_inputs(simulator, *_inputs(profile.tables["parameters"], tables))
    return model, profile


def merged_parameters(own: Mapping[str, Any], tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the model's `own` parameters, replaced by the study's and by its cases' inputs."""
    cases = as_table(tables.get("cases"), "cases").values()
    by_case = {name for inputs in cases if isinstance(inputs, Mapping) for name in inputs}
    kept = {name: entry for name, entry in own.items() if name not in by_case}
    return {**kept, **as_table(tables.get("parameters"), "parameters")}


def _inputs(own: Mapping[str, Any], tables: Mapping[str, Any]) -> tuple[Space, dict[str, Params]]:
    parameters = merged_parameters(own, tables)
    with under_key("parameters"):
        space = Space(parameters)
    with under_key("cases"):
        return space, parse_cases(tables.get("cases") or {}, space)


def _without_model(
    spec: object, error: InputError, settings: RunSettings
) -> tuple[None, ModelProfile]:
    if not settings.offline:
        raise error
    return None, recall_profile(spec, error, settings.store)


def _fitted_to(simulator: Simulator, inputs: Space) -> Simulator:
    """Return the simulator with the options that follow from the study's parameters."""
    if derived := simulator.options_for(inputs):
        simulator = simulator.with_options(**derived)
    if simulator.takes_seed and simulator.options.stochastic is False:
        raise InputError(
            "is false, but the simulator takes the seed. Remove one or the other.", "stochastic"
        )
    return simulator


def _check_inputs(simulator: Simulator, space: Space, cases: Mapping[str, Params]) -> None:
    """Let the simulator check its inputs. It takes a case's input for a parameter."""
    try:
        for inputs in input_spaces(space, cases):
            simulator.check(inputs)
    except InputError as error:
        name = error.key.removeprefix("parameters.")
        if case := next((case for case, inputs in cases.items() if name in inputs), None):
            error.key = f"cases.{case}.{name}"
        raise
