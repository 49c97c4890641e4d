"""The command `compare`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simcouple.cli.status import wants_json
from simcouple.cli.terminal import RESUME_HINT, note, stdout_reserved
from simcouple.comparison.run_comparison import run_comparison
from simcouple.reporting.export import output_file
from simcouple.reporting.text.comparison import describe, write_rankings


def compare_command(
    path: Path, overrides: Mapping[str, Any], output: Path | None, as_json: bool
) -> None:
    is_json = output is not None and wants_json(output)
    try:
        with stdout_reserved():
            comparison = run_comparison(path, overrides, progress=True)
    except KeyboardInterrupt:
        note(RESUME_HINT)
        raise
    print(json.dumps(comparison.to_dict()) if as_json else "\n".join(describe(comparison)))
    if output:
        with output_file(output) as stream:
            if is_json:
                json.dump(comparison.to_dict(), stream, indent=1)
            else:
                write_rankings(comparison, stream)
        note(f"Wrote {output}.")
