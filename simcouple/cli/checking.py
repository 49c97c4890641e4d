"""The command `check`."""

import json
import sys
from pathlib import Path

from simcouple.checking.check import check_coupling
from simcouple.cli.terminal import FAILED, note, stdout_reserved
from simcouple.display.checks import describe_check
from simcouple.display.wording import counted
from simcouple.errors import in_file
from simcouple.planning.studyfile import load_study


def check_command(path: Path, workers: int | None, store: Path | None, as_json: bool) -> None:
    with stdout_reserved():
        coupling = load_study(path, {"workers": workers, "store": store, "offline": False})
        plan = coupling.plan
        size = counted(plan.problem.space.dimension, "parameter")
        note(f"{path}: checking {plan.labels['simulator']} with {size}")
        with in_file(path):
            findings = check_coupling(coupling)
    print(json.dumps(findings.to_dict()) if as_json else "\n".join(describe_check(findings)))
    if not findings.has_passed:
        sys.exit(FAILED)
