"""The condition on the best design at which a study stops."""

import itertools
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from simcouple.problem.expression import Expression
from simcouple.problem.space import Params, Space
from simcouple.util.errors import InputError, suggest, under_key

_KEY = "run.stop_when"
_MOST_NAMES = 12


class StopCondition:
    """The key `stop_when`: a condition on the best design's outputs and parameters."""

    def __init__(self, text: str, space: Space) -> None:
        with under_key(_KEY):
            self._expression = Expression(text, dotted_names=True)
            names = self._expression.names
            if not 0 < len(names) <= _MOST_NAMES:
                raise InputError(f'must name 1 to {_MOST_NAMES} outputs, as in "drag < 0.3".')
            self.outputs = sorted(names - set(space))
            with suppress(ArithmeticError):
                example = dict.fromkeys(self.outputs, 0.7) | space.typical()
                if not isinstance(self._expression(example), bool):
                    raise InputError(f'{text!r} is not a condition. Compare it: "{text} < ...".')

    def require(self, known: Collection[str]) -> None:
        """Raise an `InputError` unless every output that it names is among the `known` ones."""
        for name in (name for name in self.outputs if name not in known):
            raise InputError(f"the simulator has no output {name!r}. {suggest(name, known)}", _KEY)

    def holds(self, params: Params, outputs: Mapping[str, Any]) -> bool:
        """Return whether the condition holds. Where it is undefined, it does not."""
        with suppress(ArithmeticError, KeyError), under_key(_KEY):
            return bool(self._expression({**params, **outputs}))
        return False

    def holds_throughout(self, params: Params, ranges: Mapping[str, tuple[float, float]]) -> bool:
        """Return whether it holds at every combination of the ends of the outputs' ranges."""
        corners = (
            dict(zip(ranges, ends, strict=True)) for ends in itertools.product(*ranges.values())
        )
        return all(self.holds(params, corner) for corner in corners)
