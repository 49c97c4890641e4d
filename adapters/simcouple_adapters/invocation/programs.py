"""The scripts and installed programs that a command names."""

import hashlib
import os
import re
import shlex
import shutil
from pathlib import Path
from string import Template
from subprocess import DEVNULL, PIPE, STDOUT, Popen, TimeoutExpired
from typing import Any

import simcouple as sc
from simcouple.toolkit import decode_text, describe_exit
from simcouple_adapters.invocation.command_line import kill_process_groups, needs_shell, split

_SCRIPT_SUFFIXES = frozenset(".py .sh .bash .r .jl .m .pl .rb .js .lua .tcl .awk .jar".split())  # noqa: SIM905
_VERSION_TIMEOUT = 120


class Programs:
    """The scripts and the installed programs that a simulator's command lines name.

    A script is part of the model, so its content enters the cache key. An installed program is the
    tool, and only its version is recorded. Scripts below the study's folder are `copied` to each
    run, and the others run where they lie. `key` is the option that holds the lines.
    """

    def __init__(self, lines: list[str], folder: Path, key: str = "command") -> None:
        self._lines, self._key = lines, key
        self._folder = folder
        words = dict.fromkeys(word for line in lines for word in _words(line))
        self.scripts = {w: Path(os.path.abspath(folder / w)) for w in words if self._is_script(w)}
        self._elsewhere = {w: p for w, p in self.scripts.items() if w.startswith(("/", "../"))}
        self.copied = [path for word, path in self.scripts.items() if word not in self._elsewhere]
        self.all_copied = not self._elsewhere

    def with_absolute_paths(self, line: str) -> str:
        """Return the line with absolute paths for the scripts that are not copied to the run."""
        for word, path in self._elsewhere.items():
            if word != str(path):
                quoted = shlex.quote(str(path)).replace("\\", r"\\")
                line = re.sub(rf"""(?<![^\s;|&(])(["']?){re.escape(word)}\1""", quoted, line)
        return line

    def portable(self, line: str) -> str:
        """Return the line for the cache key, which must not depend on where programs lie."""
        for word, path in self._elsewhere.items():
            # Its own folder stays: v2/run.py imports other files than v1's.
            if os.path.isabs(word):
                base = self._folder if path.is_relative_to(self._folder) else path.parent.parent
                line = line.replace(word, str(path.relative_to(base)))
        tool = split(line)[0]
        return line.replace(tool, os.path.basename(tool)) if os.path.isabs(tool) else line

    def version(self, version_command: str | None, env: dict[str, str]) -> str:
        """Return what a command such as `sumo --version` prints, or else the tools' checksums."""
        self.require(env)
        if version_command:
            return _ask_version(version_command, self._folder, env)
        return ", ".join(f"{name} {checksum}" for name, checksum in self.checksums(env))

    def require(self, env: dict[str, str]) -> None:
        """Raise an `InputError` if a line begins with a program that is not installed."""
        for line in self._lines:
            program = split(line)[0]
            if program in self.scripts or "{{" in program or ("/" in program and program[0] != "/"):
                continue
            if not (shutil.which(program, path=env["PATH"]) or needs_shell(line)):
                raise sc.InputError(
                    f"the program {program!r} was not found. Install it, or write "
                    f"./{os.path.basename(program)} for one beside the study file. "
                    "In a list, each item is a whole command.",
                    self._key,
                )

    def checksums(self, env: dict[str, str]) -> list[tuple[str, str]]:
        """Return the name and the checksum of each installed program."""
        # Any word may be a program: after mpirun, timeout or &&, or in a variable's folder.
        words = (Template(w).safe_substitute(env) for line in self._lines for w in _words(line))
        named = (w for w in words if w not in self.scripts and ("/" not in w or w.startswith("/")))
        tools = dict.fromkeys(filter(None, (shutil.which(w, path=env["PATH"]) for w in named)))
        return [(os.path.basename(tool), _checksum(tool)) for tool in tools]

    def absent_scripts(self, workdir: Path) -> list[str]:
        """Return the words that look like scripts, but that the run could not find."""
        words = (word for line in self._lines for word in split(line) if word not in self.scripts)
        scripts = (
            w for w in words if re.fullmatch(r"[\w./-]+", w) and Path(w).suffix in _SCRIPT_SUFFIXES
        )
        return [word for word in scripts if not ((workdir / word).exists() or shutil.which(word))]

    def _is_script(self, word: str) -> bool:
        path = self._folder / word
        if not os.path.isfile(path):
            return False
        starts_a_step = any(split(line)[0] == word for line in self._lines)
        is_program = starts_a_step or os.access(path, os.X_OK)
        is_own_program = is_program and "/" in word and not os.path.isabs(word)
        return is_own_program or path.suffix.lower() in _SCRIPT_SUFFIXES


def _checksum(program: str) -> str:
    """Return a checksum in place of a version. A `#!` line differs by machine, and is left out."""
    try:
        with open(program, "rb") as file:
            file.seek(0 if file.read(2) != b"#!" else len(file.readline()) + 2)
            return hashlib.file_digest(file, "sha256").hexdigest()[:8]
    except OSError:
        return "unreadable"


def _ask_version(line: str, folder: Path, env: dict[str, str]) -> str:
    """Return the first printed line with a number such as 1.2, or else with a digit."""
    pipes: dict[str, Any] = {"stdin": DEVNULL, "stdout": PIPE, "stderr": STDOUT}
    with Popen(["sh", "-c", line], cwd=folder, env=env, process_group=0, **pipes) as done:
        try:
            printed, _ = done.communicate(timeout=_VERSION_TIMEOUT)
        except TimeoutExpired:
            raise sc.InputError(
                f"`{line}` did not end in {_VERSION_TIMEOUT} s.", "version"
            ) from None
        finally:
            kill_process_groups([done.pid])
    lines = decode_text(printed).strip().splitlines()
    if done.returncode:
        raise sc.InputError(
            f"`{line}` {describe_exit(done.returncode)}: {' '.join(lines[-2:])}. "
            "It must be a command that prints the tool's version.",
            "version",
        )
    numbered = [text for number in (r"\d\.\d", r"\d") for text in lines if re.search(number, text)]
    return next(iter(numbered or lines), "").strip()[:200]


def _words(line: str) -> list[str]:
    """Return a line's words, and those of an inner script as in `sh -c './solve | tail -1'`."""
    words = split(line)
    return [*words, *(part.strip("\"';|&()`") for word in words for part in word.split())]
