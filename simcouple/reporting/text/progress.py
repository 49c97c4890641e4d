"""Live progress on standard error: redrawn on a terminal, plain lines elsewhere."""

import sys
import threading
import time
from contextlib import suppress
from typing import Self

from simcouple.reporting.text.designs import headline
from simcouple.reporting.text.formats import counted, duration
from simcouple.study.scheduler import Scheduler

_TICK = 0.2
_QUIETEST = 60.0


class Progress:
    """Shows a scheduler's progress from its own thread, so a slow optimizer cannot freeze it."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._trial_log = scheduler.trial_log
        self._began = time.monotonic()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _show(self) -> None:
        with suppress(OSError):  # A closed terminal or pipe is no reason to lose a study.
            (self._redraw if sys.stderr.isatty() else self._print_lines)()

    def _redraw(self) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        console = Console(stderr=True)
        with Live(console=console, auto_refresh=False, transient=True) as live:
            while not self._done.wait(_TICK):
                bar = ProgressBar(self._trial_log.record.budget, self._trial_log.finished, width=60)
                best = Text(f"\n{self._best()}", style="bold")
                live.update(Group(bar, best, Text(self._counts())), refresh=True)

    def _print_lines(self) -> None:
        """Print a line when trials have finished, less and less often as the study goes on."""
        shown, last = self._trial_log.finished, self._began
        while not self._done.wait(_TICK):
            now = time.monotonic()
            pause = min(max(1.0, (now - self._began) / 10), _QUIETEST)
            if self._trial_log.finished != shown and now - last >= pause:
                shown, last = self._trial_log.finished, now
                print(f"{self._counts()} | {self._best()}", file=sys.stderr, flush=True)
        print(f"{self._counts()} | {self._best()}", file=sys.stderr, flush=True)

    def _best(self) -> str:
        best, front, closest = self._trial_log.answer()
        if best is None:
            return "no design meets the constraints yet" if closest else "no successful trial yet"
        mark = " (approximated)" * best.approximated
        if self._trial_log.problem.stochastic:
            mark += f" from {counted(best.replications, 'noisy run')}"
        title = f"{counted(len(front), 'design')} on the front, compromise" if front else "best"
        return f"{title} {headline(self._trial_log.problem, best)}{mark}"

    def _counts(self) -> str:
        trial_log, slots = self._trial_log, self._scheduler.executor.slots
        parts = [f"{trial_log.finished}/{trial_log.record.budget} done"]
        cached = counted(trial_log.cached, "run") if trial_log.problem.cases else trial_log.cached
        parts += [f"{cached} cached", f"{trial_log.failed} failed"]
        if trial_log.approximated:
            parts.append(f"{trial_log.approximated} approximated")
        if not self._done.is_set():
            busy = min(len(self._scheduler.running), slots)  # A lost worker's runs are waiting.
            parts.append(f"{busy}/{slots} workers busy")
            if trial_log.simulated:
                parts.append(f"about {duration(self._time_left())} left")
        return " | ".join(parts)

    def _time_left(self) -> float:
        elapsed = time.monotonic() - self._began
        to_go = max(0, self._trial_log.record.budget - self._trial_log.finished)
        runs_to_go = to_go * (len(self._trial_log.problem.cases) or 1)
        estimate = runs_to_go * elapsed / self._trial_log.simulated
        limit = self._scheduler.settings.time_limit
        return min(estimate, max(0.0, limit - elapsed)) if limit else estimate
