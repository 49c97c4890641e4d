"""The flag `--set NAME=VALUE`, which `eval` and `cache adopt` share."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

from simcouple.problem.parameters import Choice, Fixed
from simcouple.problem.problem import Problem
from simcouple.util.errors import InputError, under_key


def parse_assignments(assignments: list[str], problem: Problem) -> dict[str, Any]:
    """Return the values by name, with each vector as its elements. Their ranges are not checked."""
    space = problem.space
    given: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"write NAME=VALUE, not {assignment!r}.", key="--set")
        name = name.strip()
        in_cases = [inputs[name] for inputs in problem.cases.values() if name in inputs]
        if name in space.vectors or any(isinstance(value, list) for value in in_cases):
            elements = space.vectors.get(name, [])
            words = {word for element in elements for word in _words(space[element])}
            items = text.strip().removeprefix("[").removesuffix("]").split(",")
            values = [_parse_value(item.strip().strip("'\""), words) for item in items]
            with under_key("--set"):
                given |= space.flatten({name: values})
        elif isinstance(fixed := space.get(name), Fixed) and isinstance(fixed.value, str):
            given[name] = text
        else:
            given[name] = _parse_value(text, [*_words(space.get(name)), *in_cases])
    return given


def _words(parameter: object) -> Collection[object]:
    if isinstance(parameter, Fixed):
        return [parameter.value]
    return parameter.choices if isinstance(parameter, Choice) else ()


def _parse_value(text: str, words: Collection[object]) -> object:
    """Return a number or a bool if the text is one, unless it is among the known `words`."""
    if text not in words:
        for parse in (int, float, lambda word: {"true": True, "false": False}[word.lower()]):
            with suppress(ValueError, KeyError):
                return parse(text)
    return text
