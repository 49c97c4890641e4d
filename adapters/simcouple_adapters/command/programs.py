"""The scripts and installed programs that a command names."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import simcouple as sc
from simcouple.toolkit import decode_text, describe_exit
from simcouple_adapters.command.steps import needs_shell, split

_SCRIPT_SUFFIXES = frozenset(".py .sh .bash .r .jl .m .pl .rb .js .lua .tcl .awk .jar".split())  # noqa: SIM905
_VERSION_TIMEOUT = 120


class Programs:
    """A script that a command names is part of the model; an installed program is its tool.

    Scripts below the study's folder are `copied` to each run. Others run where they lie.
    """

    def __init__(self, lines: list[str], folder: Path) -> None:
        self._lines = lines
        self._folder = folder
        words = dict.fromkeys(word for line in lines for word in _words(line))
        self.scripts = {w: Path(os.path.abspath(folder / w)) for w in words if self._is_script(w)}
        self._elsewhere = {w: p for w, p in self.scripts.items() if w.startswith(("/", "../"))}
        self.copied = [path for word, path in self.scripts.items() if word not in self._elsewhere]
        self.all_copied = not self._elsewhere

    def located(self, line: str) -> str:
        """The line as it works from a run's folder."""
        for word, path in self._elsewhere.items():
            if not os.path.isabs(word):
                quoted = shlex.quote(str(path)).replace("\\", r"\\")
                line = re.sub(rf"""(?<![^\s;|&(])(["']?){re.escape(word)}\1""", quoted, line)
        return line

    def unlocated(self, line: str) -> str:
        """The line without the places of its script and its tool, which say nothing of results."""
        for word in (*self._elsewhere, split(line)[0]):
            if os.path.isabs(word):
                line = line.replace(word, os.path.basename(word))
        return line

    def version(self, question: str | None, env: dict[str, str]) -> str:
        """The answer to a command such as `sumo --version`, or else the tools' checksums."""
        tools = {}
        for line in self._lines:
            program = split(line)[0]
            if program in self.scripts or "{{" in program or ("/" in program and program[0] != "/"):
                continue
            if location := shutil.which(program, path=env["PATH"]):
                tools[os.path.basename(program)] = location
            elif not needs_shell(line):
                raise sc.InputError(
                    f"the program {program!r} was not found. Install it, or write "
                    f"./{os.path.basename(program)} for one beside the study file. "
                    "In a list, each item is a whole command.",
                    "command",
                )
        if question:
            return _ask_version(question, self._folder, env)
        return ", ".join(f"{name} {_checksum(location)}" for name, location in tools.items())

    def _is_script(self, word: str) -> bool:
        path = self._folder / word
        if not os.path.isfile(path):
            return False
        starts_a_step = any(split(line)[0] == word for line in self._lines)
        is_program = starts_a_step or os.access(path, os.X_OK)
        is_own_program = is_program and "/" in word and not os.path.isabs(word)
        return is_own_program or path.suffix.lower() in _SCRIPT_SUFFIXES


def _checksum(program: str) -> str:
    """Stands in for a version. The `#!` line of a launcher names its machine, and is left out."""
    try:
        with open(program, "rb") as file:
            file.seek(0 if file.read(2) != b"#!" else len(file.readline()) + 2)
            return hashlib.file_digest(file, "sha256").hexdigest()[:8]
    except OSError:
        return "unreadable"


def _ask_version(line: str, folder: Path, env: dict[str, str]) -> str:
    """The first line with a digit that a command such as `sumo --version` prints."""
    try:
        done = subprocess.run(
            ["sh", "-c", line],
            cwd=folder,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=_VERSION_TIMEOUT,
        )
    except subprocess.TimeoutExpired:
        raise sc.InputError(f"`{line}` did not end in {_VERSION_TIMEOUT} s.", "version") from None
    lines = decode_text(done.stdout).strip().splitlines()
    if done.returncode:
        raise sc.InputError(
            f"`{line}` {describe_exit(done.returncode)}: {' '.join(lines[-2:])}. "
            "It must be a command that prints the tool's version.",
            "version",
        )
    numbered = [text for text in lines if any(map(str.isdigit, text))]
    return next(iter(numbered or lines), "").strip()[:200]


def _words(line: str) -> list[str]:
    """Also those of an inner script, as in `sh -c './solve | tail -1'`."""
    words = split(line)
    return [*words, *(part.strip("\"';|&()`") for word in words for part in word.split())]
