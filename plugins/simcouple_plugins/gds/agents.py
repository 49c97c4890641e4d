"""The agents that negotiate a trade-off between the objectives on the surfaces.

Each parameter has an objective agent, which moves it to where the objectives fall least short of
their thresholds. Each objective has a negotiation agent. While its objective falls short, it asks
to ease the thresholds. Once it is satisfied, it asks to lower its weight in favour of the others.
Unlike weights alone, thresholds can also reach the concave parts of a front.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simcouple.toolkit import Array, Params
from simcouple_plugins.gds.strategies import Strategy, preferred
from simcouple_plugins.gds.surface_sum import SurfaceSum
from simcouple_plugins.unit_cube import UnitCube

_ROUNDS, _SWEEPS = 40, 30
"""Limits on the rounds of a negotiation, and on the sweeps over all parameters in each."""
_SATISFIED = 1e-3
"""A shortfall below this share of the objective's range on the front counts as none."""
_MIN_WEIGHT, _TIE_BREAK = 0.25, 1e-5
_STIFFNESS = 10.0 ** np.arange(0, 7)
"""The rising weights of the penalty for breaking a constraint."""


class Request(NamedTuple):
    """An agent's request for a new weight, or for thresholds eased by a share of each span."""

    objective: str
    kind: Literal["weight", "threshold"]
    value: float


class Agreement(NamedTuple):
    """The design that the agents agreed on, and the requests that led to it."""

    params: Params
    requests: list[Request]


@dataclass
class NegotiationAgent:
    """The agent of one objective.

    `threshold` is the loss that satisfies it, and `span` is how much loss it may have to concede.
    """

    objective: str
    span: float
    threshold: float
    weight: float = 1.0

    def shortfall(self, loss: Array) -> Array:
        return np.asarray((loss - self.threshold) / self.span).clip(0)

    def request(self, shortfall: float) -> Request:
        if shortfall > _SATISFIED:
            return Request(self.objective, "threshold", shortfall / 2)
        return Request(self.objective, "weight", max(self.weight / 2, _MIN_WEIGHT))


class ObjectiveAgent:
    """The agent of one parameter, which the paper calls an objective agent.

    `effects` has a row for each of the `values` that it may choose, and a column for each output.
    `positions` are theirs in the unit cube, and `home` is the row nearest to the centre.
    """

    def __init__(
        self, surfaces: SurfaceSum, parameter: str, outputs: list[str], strategy: Strategy
    ) -> None:
        grid, own = surfaces.grid(parameter), surfaces.problem.space[parameter]
        grid = grid[preferred(surfaces, parameter, grid, strategy, np.ones(len(grid), dtype=bool))]
        columns = [surfaces.effect(n, parameter, grid, surfaces.times(n)[-1:]) for n in outputs]
        self.parameter, self.effects = parameter, np.hstack(columns)
        self.values = [own.from_unit(position) for position in grid.tolist()]
        self.positions = grid
        self.home = int(np.abs(grid - own.to_unit(surfaces.centre[parameter])).argmin())


class Negotiation:
    """A negotiation among all agents. A `choice` lists the row that each objective agent takes.

    `margins` keep the design that far inside each constraint, in addition to the surfaces' error.
    """

    def __init__(
        self, surfaces: SurfaceSum, strategy: Strategy, margins: Mapping[str, float]
    ) -> None:
        self._surfaces, self._problem, self._goals = surfaces, surfaces.problem, surfaces.goals
        self._outputs = [*self._goals, *(limit.name for limit in self._problem.limits)]
        self._agents = [ObjectiveAgent(surfaces, p, self._outputs, strategy) for p in surfaces.axes]
        self._base = np.array([surfaces.value(name) for name in self._outputs])
        self._cube = UnitCube(self._problem.space, self._problem.polytope)
        self._bounds = []
        for limit in self._problem.limits:
            (low, high), span = limit.bounds, surfaces.span(limit.name)
            room = margins.get(limit.name, 0.0) + surfaces.error(limit.name) + 1e-4 * span
            self._bounds.append((low + room, high - room, span))

    def agree(self, thresholds: Mapping[str, float], weights: Mapping[str, float]) -> Agreement:
        """Negotiate a design.

        Each objective starts from its threshold, or else from its own best value. An objective with
        more weight concedes less.
        """
        home = [agent.home for agent in self._agents]
        alone = [self._settle(home, [self._sole_negotiator(name)]) for name in self._goals]
        table = np.array([self._losses(self._outputs_at(choice)) for choice in alone])
        negotiators = []
        for (name, loss), column in zip(self._goals.items(), table.T, strict=True):
            span = max(np.ptp(column), 1e-3 * self._surfaces.span(name)) / weights.get(name, 1.0)
            threshold = loss(thresholds[name]) if name in thresholds else column.min()
            negotiators.append(NegotiationAgent(name, span, threshold))
        choice, requests = home, []
        for _ in range(_ROUNDS):
            # Moves of one parameter cannot cross a gap in the front, so its ends are tried too.
            settled = [self._settle(start, negotiators) for start in (choice, *alone)]
            costs = [self._cost(self._outputs_at(c), negotiators, _STIFFNESS[-1]) for c in settled]
            choice = settled[int(np.argmin(costs))]
            losses = self._losses(self._outputs_at(choice))
            shortfalls = [float(n.shortfall(v)) for n, v in zip(negotiators, losses, strict=True)]
            if max(shortfalls) <= _SATISFIED:
                break
            requests += self._exchange(negotiators, shortfalls)
        return Agreement(self._params(choice), requests)

    def _exchange(
        self, negotiators: list[NegotiationAgent], shortfalls: list[float]
    ) -> list[Request]:
        """Collect the requests, and grant all the largest easing, so that none concedes alone."""
        requests = [agent.request(s) for agent, s in zip(negotiators, shortfalls, strict=True)]
        concession = max(request.value for request in requests if request.kind == "threshold")
        for agent, request in zip(negotiators, requests, strict=True):
            agent.threshold += concession * agent.span
            agent.weight = request.value if request.kind == "weight" else 1.0
        return requests

    def _sole_negotiator(self, name: str) -> NegotiationAgent:
        """Return an agent with an unreachable threshold, which minimizes one objective alone."""
        span = self._surfaces.span(name)
        ideal = self._goals[name](self._surfaces.value(name)) - 2 * span
        return NegotiationAgent(name, span, ideal)

    def _settle(self, start: list[int], negotiators: list[NegotiationAgent]) -> list[int]:
        """Move one parameter at a time until none improves the cost (coordinate descent).

        The constraints' penalty rises slowly, since a stiff one would block such moves.
        """
        choice = list(start)
        for stiffness in _STIFFNESS if self._bounds else _STIFFNESS[:1]:
            for _ in range(_SWEEPS):
                before = list(choice)
                for index, agent in enumerate(self._agents):
                    others = self._outputs_at(choice) - agent.effects[choice[index]]
                    outputs = others + agent.effects
                    order = np.argsort(self._cost(outputs, negotiators, stiffness), kind="stable")
                    order = order[self._is_inside(choice, index)[order]]
                    moves = ([*choice[:index], int(row), *choice[index + 1 :]] for row in order)
                    choice = next(filter(self._is_allowed, moves), choice)
                if choice == before:
                    break
        return choice

    def _cost(self, outputs: Array, negotiators: list[NegotiationAgent], stiffness: float) -> Array:
        """Return the weighted squared shortfalls, plus the constraints' penalties.

        This is our reading of the paper's omega.
        """
        losses = dict(zip(self._goals, self._losses(outputs), strict=True))
        cost = np.sum([n.weight * n.shortfall(losses[n.objective]) ** 2 for n in negotiators], 0)
        # Of two designs that meet all thresholds, the dominated one costs a little more.
        cost += _TIE_BREAK * sum(v / self._surfaces.span(name) for name, v in losses.items())
        for values, (low, high, span) in zip(outputs.T[len(losses) :], self._bounds, strict=True):
            cost += stiffness * (np.maximum(low - values, values - high).clip(0) / span) ** 2
        return np.asarray(cost)

    def _losses(self, outputs: Array) -> Array:
        return np.array([loss(v) for loss, v in zip(self._goals.values(), outputs.T, strict=False)])

    def _outputs_at(self, choice: list[int]) -> Array:
        moves = (agent.effects[row] for agent, row in zip(self._agents, choice, strict=True))
        return np.asarray(self._base + sum(moves))

    def _params(self, choice: list[int]) -> Params:
        pairs = zip(self._agents, choice, strict=True)
        chosen = {agent.parameter: agent.values[row] for agent, row in pairs}
        return self._problem.space.complete(self._surfaces.centre | chosen)

    def _is_inside(self, choice: list[int], index: int) -> NDArray[np.bool_]:
        """Return which rows of one agent meet the linear conditions. This spares slower checks."""
        position = [agent.positions[row] for agent, row in zip(self._agents, choice, strict=True)]
        x = np.tile(position, (len(self._agents[index].positions), 1))
        x[:, index] = self._agents[index].positions
        return self._cube.is_inside(x)

    def _is_allowed(self, choice: list[int]) -> bool:
        return not self._problem.rules or self._problem.allows(self._params(choice))
