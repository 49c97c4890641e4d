"""Dakota's results file, which holds values that may each have a label."""

import re

import simcouple as sc
from simcouple.toolkit import is_number, parse_numbers
from simcouple_adapters.command.dakota.options import DriverOptions


def read_results(text: str, options: DriverOptions) -> dict[str, float]:
    """Return the values, named by their response, or else by their label, or else `value`."""
    found = _labelled_values(text)
    names, labels = options.responses, [label for _, label in found]
    by_label = {label: value for value, label in found if label}
    if not names and found and len(by_label) == len(found):
        return by_label
    if len(found) != len(names or ["value"]):
        expected = ", ".join(names) or "one. Name them all as `responses`"
        raise sc.SimulationError(f"it has {len(found)} values, but these are expected: {expected}")
    if options.labeled:
        for name in (name for name in names if name not in by_label):
            raise sc.SimulationError(f"no value is labelled {name!r}")
        return by_label or {"value": found[0][0]}
    if labels != names and set(labels) == set(names):  # Dakota would swap them in silence.
        raise sc.SimulationError(
            f"its labels come in the order {', '.join(by_label)}. List `responses` so, or set "
            "labeled = true"
        )
    return {name: value for name, (value, _) in zip(names or ["value"], found, strict=True)}


def _labelled_values(text: str) -> list[tuple[float, str | None]]:
    """Return the values with their labels, up to any gradient or Hessian."""
    if text.lstrip()[:4].lower() == "fail":
        raise sc.SimulationError(f"the driver says: {' '.join(text.strip()[:200].split())}")
    numbers: list[str] = []
    labels: list[str | None] = []
    for word in re.split(r"(?<!\S)\[", text, maxsplit=1)[0].split():
        if is_number(word):
            numbers.append(word)
            labels.append(None)
        elif labels and labels[-1] is None:
            labels[-1] = word
        else:
            raise sc.SimulationError(f"{word[:80]!r} stands where a number is due")
    return list(zip(parse_numbers(numbers), labels, strict=True))
