"""The command `run`."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from simcouple.cli.terminal import RESUME_HINT, note, stdout_reserved
from simcouple.config.plan import label_of
from simcouple.config.study_file import load_study
from simcouple.reporting.text.formats import counted, plugin_names
from simcouple.reporting.text.progress import Progress
from simcouple.reporting.text.summary import summarize
from simcouple.study.results.result import Result
from simcouple.study.run_study import check_result, run_study, warn_of_no_effect
from simcouple.util.errors import OutageError, in_file


def run_command(
    path: Path, overrides: Mapping[str, Any], retry_failed: bool, as_json: bool
) -> None:
    with stdout_reserved():
        resolved = load_study(path, overrides)
    plan, store = resolved.plan, resolved.plan.settings.store
    assert store is not None
    where = counted(plan.workers, "worker")
    if resolved.executor and plan.settings.executor != "local" and not plan.settings.offline:
        where = f"through {label_of(plan.settings.executor, resolved.executor)}"
    note(
        f"{path}: {plugin_names(plan.labels)}"
        f"{' (offline)' * plan.settings.offline}, "
        f"{counted(plan.problem.evaluations, 'evaluation')}, {where}"
    )
    try:
        with stdout_reserved(), in_file(path):
            result = run_study(resolved, Progress, retry_failed)
    except KeyboardInterrupt as interrupt:
        with suppress(OSError):  # After a hang-up there is no terminal to write to.
            if hasattr(interrupt, "result"):
                _print_result(interrupt.result, store, as_json)
            note(RESUME_HINT)
        raise
    except OutageError as outage:
        _print_result(outage.result, store, as_json)  # type: ignore[attr-defined]
        raise
    if as_json or result.failed < result.evaluations or not result.trials:
        _print_result(result, store, as_json)
    with in_file(path):
        check_result(result, store)


def _print_result(result: Result, store: Path, as_json: bool) -> None:
    if as_json:
        warn_of_no_effect(result)
        print(json.dumps(result.to_dict()))
        return
    print(
        f"Study {result.study}: {counted(result.evaluations, 'evaluation')}, "
        f"{result.failed} failed; {result.stop_reason}.{'' if result.offline else _origin(result)}"
    )
    print(*summarize(result, store), sep="\n")


def _origin(result: Result) -> str:
    """Return sentences on where this call's runs came from. With cases, a trial has several."""
    if result.problem.cases:
        runs, cases = counted(result.simulated, "run"), counted(len(result.problem.cases), "case")
        text = f" In {cases}, this call simulated {runs} and took {result.cached} from the cache."
    else:
        stored = result.evaluations - result.simulated
        text = f" This call simulated {result.simulated} and took {stored} from the store."
    if result.reread:
        text += f" It read {counted(result.reread, 'archived run')} again, without the solver."
    return text
