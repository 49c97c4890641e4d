"""The cluster's workers, and the assignment of jobs to those that have room."""

import asyncio
import heapq
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any


@dataclass(eq=False)
class Node:
    """The coordinator's record of one Dask worker.

    `is_reserved` means that a job runs alone on it. `excluded` says why it cannot be used, if so.
    `gone` completes when it leaves the cluster. `installs` holds the transfer of each model to it.
    """

    address: str
    threads: int
    running: int = 0
    is_reserved: bool = False
    excluded: str | None = None
    gone: asyncio.Future[Any] = field(default_factory=asyncio.Future)
    installs: dict[str, asyncio.Task[object]] = field(default_factory=dict)


class WorkerPool:
    """Hands out the slots of the cluster's workers. Each run takes `cores` threads.

    `nodes` is replaced and never changed in place, so that any thread may read `slots`.
    """

    def __init__(self, cores: int) -> None:
        self.nodes: dict[str, Node] = {}
        self._cores = cores
        self._waiting: list[tuple[asyncio.Future[Node], bool]] = []
        self._free_slots: list[int] = []
        self._slots_made = 0

    @property
    def slots(self) -> int:
        return sum(map(self._capacity, self.nodes.values()))

    def update(self, threads: Mapping[str, int]) -> None:
        """Take over the scheduler's list of workers, given as their threads by address."""
        for address in self.nodes.keys() - threads.keys():
            self.nodes[address].gone.set_result(None)
        known = {address: node for address, node in self.nodes.items() if address in threads}
        self.nodes = known | {a: Node(a, n) for a, n in threads.items() if a not in known}
        self._assign()

    @asynccontextmanager
    async def slot(self, alone: bool) -> AsyncIterator[tuple[Node, int]]:
        """Wait for a worker with room, or for an idle one if `alone`.

        Yields the worker, and a slot number for the report's timeline.
        """
        turn: asyncio.Future[Node] = asyncio.Future()
        self._waiting.insert(0 if alone else len(self._waiting), (turn, alone))
        self._assign()
        node = await turn
        if not self._free_slots:
            self._free_slots, self._slots_made = [self._slots_made], self._slots_made + 1
        number = heapq.heappop(self._free_slots)
        try:
            yield node, number
        finally:
            heapq.heappush(self._free_slots, number)
            node.running, node.is_reserved = node.running - 1, False
            self._assign()

    def _capacity(self, node: Node) -> int:
        room = 1 if node.is_reserved else max(1, node.threads // self._cores)
        return 0 if node.excluded else room

    def _assign(self) -> None:
        """Give free slots to the waiting jobs, in order."""
        # Prefer the newest worker, which has the most wall time left.
        available = [n for n in reversed(self.nodes.values()) if n.running < self._capacity(n)]
        waiting, self._waiting = self._waiting, []
        for turn, alone in (entry for entry in waiting if not entry[0].done()):
            node = min(available, key=lambda node: node.running, default=None)
            if node and not (alone and node.running):
                node.running, node.is_reserved = node.running + 1, alone
                turn.set_result(node)
            else:
                self._waiting.append((turn, alone))
            if node and (alone or node.running >= self._capacity(node)):
                available.remove(node)  # A job that must run alone waits for this worker to empty.
