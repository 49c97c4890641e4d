"""A model's description as plain data, which the store keeps for machines without the tool."""

import hashlib
import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from simcouple.config.registry import as_spec
from simcouple.execution.model.model import Model
from simcouple.interfaces.simulator import Simulator
from simcouple.problem.parameter_entries import parse_parameter
from simcouple.problem.space import Space
from simcouple.storage.records import ModelProfile
from simcouple.storage.store import Store
from simcouple.util.errors import InputError

_log = logging.getLogger("simcouple")


def profile_of(simulator: Simulator, model: Model, spec: object, label: str) -> ModelProfile:
    tables = {
        "parameters": Space(simulator.parameters()).describe(defaults=True),
        "objectives": dict(simulator.objectives()),
        "constraints": dict(simulator.constraints()),
    }
    outputs = simulator.outputs()
    return ModelProfile(
        fingerprint=model.fingerprint,
        declaration=_digest(spec),
        label=label,
        landmarks=model.landmarks,
        stochastic=simulator.stochastic,
        tables=tables,
        outputs=None if outputs is None else list(outputs),
        former_fingerprint=model.former_fingerprint,
        defaults=dict(_plain_defaults(simulator.defaults())),
    )


def recall_profile(
    spec: object, found: ModelProfile | InputError, path: Path | None
) -> ModelProfile:
    """Return the profile for an offline study.

    `found` is the profile of the model on this machine, or the reason why it cannot be loaded. The
    stored model with the same `[simulator]` table stands in if parts of the model are missing here,
    but never if a part has changed.
    """
    declaration, stored = _digest(spec), []
    if path and path.is_file() and path.stat().st_size:
        with Store(path, write=False) as store:
            if isinstance(found, ModelProfile) and any(
                map(store.cache.has_results, found.fingerprints)
            ):
                return found
            same = (p for p in store.profiles() if declaration and p.declaration == declaration)
            stored = [profile for profile in same if store.cache.has_results(profile.fingerprint)]
    if isinstance(found, ModelProfile):
        for profile in (p for p in stored if found.landmarks.items() < p.landmarks.items()):
            missing = ", ".join(sorted(profile.landmarks.keys() - found.landmarks.keys()))
            _log.warning("The model lacks %s here, and is taken to be the store's.", missing)
            return profile
        return found
    if not declaration:
        raise found
    table = as_spec(spec)
    if "name" in table:
        _log.warning(
            "The model cannot be loaded here (%s), so it is known by its [simulator] table alone.",
            found,
        )
    label, is_noisy = table.get("name", "a table"), table.get("stochastic") is True
    return next(iter(stored), ModelProfile(declaration, declaration, label, {}, is_noisy, {}, None))


def _plain_defaults(defaults: Mapping[str, object]) -> Iterator[tuple[str, Any]]:
    """Yield the defaults that a study file could spell."""
    for name, value in defaults.items():
        with suppress(InputError):
            yield name, parse_parameter({"value": value}).typical


def _digest(spec: object) -> str:
    """Return a hash of a `[simulator]` table, or "" if the table holds Python objects."""
    try:
        return hashlib.sha256(json.dumps(spec, sort_keys=True).encode()).hexdigest()
    except (TypeError, ValueError):
        return ""
