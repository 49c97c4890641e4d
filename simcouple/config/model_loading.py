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
from simcouple.problem.problem import as_table
from simcouple.problem.space import Space
from simcouple.storage.records import ModelProfile
from simcouple.util.errors import InputError, under_key


def load_model(
    tables: Mapping[str, Any], settings: RunSettings, registry: Registry, folder: Path
) -> tuple[Model | None, ModelProfile]:
    """Return the model and its profile.

    Offline, a model that cannot be loaded on this machine is None, and its profile is the store's.
    """
    spec = tables.get("simulator", {})
    with under_key("parameters"):
        parameters = Space(as_table(tables.get("parameters"), ""))
    try:
        with under_key("simulator"):
            simulator = _build_simulator(spec, parameters, registry, folder)
            model = Model(simulator)
            if settings.store:
                model.refuse_store_inside(settings.store)
    except InputError as error:
        if not settings.offline:
            raise
        return None, recall_profile(spec, error, settings.store)
    profile = profile_of(simulator, model, spec, label_of(spec, simulator))
    if settings.offline and (stored := recall_profile(spec, profile, settings.store)) != profile:
        return None, stored
    simulator.check(Space({**profile.tables["parameters"], **parameters}))
    return model, profile


def _build_simulator(
    spec: object, parameters: Space, registry: Registry, folder: Path
) -> Simulator:
    """Build the simulator, with the options that follow from the study's parameters."""
    simulator = registry.build(Simulator, spec, folder)
    with under_key("parameters"):
        space = Space({**simulator.parameters(), **parameters})
    if derived := simulator.options_for(space):
        simulator = simulator.with_options(**derived)
    if simulator.takes_seed and simulator.options.stochastic is False:
        raise InputError(
            "is false, but the simulator takes the seed. Remove one or the other.", "stochastic"
        )
    return simulator
