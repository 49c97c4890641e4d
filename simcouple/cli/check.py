"""The command `check`."""

import json
import sys
from pathlib import Path

from simcouple.cli.terminal import FAILED, note, stdout_reserved
from simcouple.config.study_file import load_study
from simcouple.evaluation.check.procedure import check_study
from simcouple.reporting.text.check import describe_check
from simcouple.reporting.text.formats import counted
from simcouple.util.errors import in_file


def check_command(path: Path, workers: int | None, store: Path | None, as_json: bool) -> None:
    with stdout_reserved():
        resolved = load_study(path, {"workers": workers, "store": store, "offline": False})
        plan = resolved.plan
        size = counted(plan.problem.space.dimension, "parameter")
        note(f"{path}: checking {plan.labels['simulator']} with {size}")
        with in_file(path):
            findings = check_study(resolved)
    print(json.dumps(findings.to_dict()) if as_json else "\n".join(describe_check(findings)))
    if not findings.has_passed:
        sys.exit(FAILED)
