"""Other people's models under simcouple, beside their own tool run by hand.

Each corpus is a module `corpus_NAME`, whose `compare(quick, pattern)` yields a `Comparison` for
each model whose name contains `pattern`.
"""

import argparse
import importlib
import sys
from collections import Counter
from pathlib import Path

CORPORA = sorted(
    path.stem.removeprefix("corpus_") for path in Path(__file__).parent.glob("corpus_*.py")
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few models of each corpus")
    parser.add_argument("--corpus", choices=CORPORA, action="append", help="default: all")
    parser.add_argument("--only", default="", help="only the models whose name contains this")
    options = parser.parse_args()
    counts: dict[str, Counter[str]] = {}
    for name in options.corpus or CORPORA:
        counts[name] = Counter()
        for found in importlib.import_module(f"corpus_{name}").compare(options.quick, options.only):
            counts[name][found.verdict] += 1
            print(f"{name}: {found.model}: {found.verdict}. {found.reason}".strip(), flush=True)
    verdicts = ("equal", "refused", "different", "left out")
    print(f"\n| corpus | {' | '.join(verdicts)} |\n|{' --- |' * 5}")
    for name, count in counts.items():
        print(f"| {name} | {' | '.join(str(count[verdict]) for verdict in verdicts)} |")
    sys.exit(any(count["different"] for count in counts.values()))


if __name__ == "__main__":
    main()
