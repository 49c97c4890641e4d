"""Run the examples of the given pages, and write what they print into the pages.

    python docs/write_outputs.py docs/how-to/noise.md

A code block with `title="NAME"` is a file. An `sh` block is run if the next block is marked
`text output`. The tests run the same examples, and compare what is printed with those blocks.
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

BLOCK = re.compile(r"^```(?P<kind>[^\n]*)\n(?P<text>.*?)^```$", re.DOTALL | re.MULTILINE)


def run_examples(page: str, folder: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Yield each output block of a page, with what its commands print in `folder`."""
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    commands = None
    for block in BLOCK.finditer(page):
        if title := re.search(r'title="(.*)"', block["kind"]):
            (folder / title[1]).write_text(block["text"])
            if block["text"].startswith("#!"):
                (folder / title[1]).chmod(0o755)
        elif block["kind"] == "text output":
            assert commands, "an output block must follow an sh block"
            shell = ["sh", "-ec", commands]
            yield block, subprocess.check_output(shell, cwd=folder, env=env, text=True)
        commands = block["text"] if block["kind"] == "sh" else None


def write_outputs(path: Path) -> None:
    page = path.read_text()
    with TemporaryDirectory() as folder:
        outputs = list(run_examples(page, Path(folder)))
    for block, printed in reversed(outputs):
        page = page[: block.start("text")] + printed + page[block.end("text") :]
    path.write_text(page)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        write_outputs(Path(name))
