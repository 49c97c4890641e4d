"""`simcouple --help` beside `python -c "import optuna"`, taking turns."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from measuring import arguments, verdict

COMMANDS = {
    "simcouple --help": [Path(sys.executable).with_name("simcouple"), "--help"],
    "import optuna": [sys.executable, "-c", "import optuna"],
}


def seconds(command: list) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    repeats = 2 if arguments(__doc__).quick else 21
    rounds = [[seconds(command) for command in COMMANDS.values()] for _ in range(repeats)]
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    print(
        f"simcouple --help {1e3 * ours:.0f} ms, import optuna {1e3 * theirs:.0f} ms "
        f"(median of {repeats}); target no longer: {verdict(ours <= theirs)}"
    )


if __name__ == "__main__":
    main()
