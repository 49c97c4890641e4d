"""The rows of a store, as Python values."""

import json
import math
import sys
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from simcouple.interfaces.outcome import Outcome
from simcouple.problem.series import Series
from simcouple.problem.space import Params
from simcouple.util.errors import SimulationError

UNREADABLE = (ValueError, TypeError, KeyError, AttributeError, OverflowError, SimulationError)
"""What decoding a damaged record may raise."""


@dataclass(frozen=True)
class StudyRecord:
    """A row of the table `studies`. `landmarks` has a digest for each named part of the model."""

    id: int
    name: str
    identity: dict[str, Any]
    labels: dict[str, Any]
    landmarks: dict[str, str]
    version: str
    batch: int
    first_budget: int
    budget: int
    stop_reason: str | None = None
    finished: int = 0

    @property
    def variant(self) -> dict[str, Any]:
        """What else tells the study from others of its problem, such as being offline."""
        return dict(self.identity.get("run") or {})

    @property
    def about(self) -> dict[str, str]:
        model = {"version": self.version, "fingerprint": self.identity.get("model") or ""}
        plugins = {kind: label for kind, label in self.labels.items() if kind != "units"}
        return {"name": self.name, **plugins, **model, "seed": str(self.identity.get("seed"))}


@dataclass(frozen=True)
class ModelProfile:
    """A model as plain data. `tables` are its own parameters, objectives and constraints."""

    fingerprint: str
    declaration: str
    label: str
    landmarks: dict[str, str]
    stochastic: bool
    tables: dict[str, Any]
    outputs: list[str] | None
    former_fingerprint: str = ""
    defaults: dict[str, Any] = field(default_factory=dict)

    @property
    def fingerprints(self) -> set[str]:
        """The fingerprints under which a store may hold the model's results."""
        return {self.fingerprint, self.former_fingerprint or self.fingerprint}


class Ask(NamedTuple):
    """An entry of the optimizer's journal: it was told these trials, then asked for more."""

    told: list[int]
    budget: int
    first: int
    wanted: int
    got: int


class StoredRun(NamedTuple):
    """A run in the cache."""

    id: int
    params: Params
    seed: int | None
    outcome: Outcome
    source: str


def encode_outputs(outcome: Outcome) -> str:
    """Return an outcome's outputs as the JSON text that the store holds."""
    outputs: dict[str, Any] = dict(outcome.outputs)
    for name, error in outcome.errors.items():
        outputs[name] = {"value": outputs[name], "error": error}
    for name, series in outcome.series.items():
        outputs[name] = {"times": series.times, "values": series.values}
    return json.dumps(outputs | outcome.undefined)


def decode_outcome(text: str, **details: Any) -> Outcome:
    """Return a successful outcome from its encoded outputs. `details` are its other fields."""
    outcome = Outcome("ok", **details)
    outputs = outcome.outputs
    for name, output in decode_table(text).items():
        if isinstance(output, str):
            outcome.undefined[name] = output
        elif not isinstance(output, dict):
            outputs[name] = float(output)
        elif "error" in output:
            outputs[name], outcome.errors[name] = float(output["value"]), float(output["error"])
        else:
            outcome.series[name] = Series(output["times"], output["values"])
            outputs[name] = outcome.series[name].values[-1]
    if not (outputs and all(map(math.isfinite, outputs.values()))):
        raise ValueError("it has no finite outputs")
    return outcome


def decode_table(text: str) -> dict[str, Any]:
    """Decode a JSON object. Its keys are shared between rows, which saves memory."""
    return {sys.intern(key): value for key, value in json.loads(text).items()}
