"""Command lines, run so that a parameter's value is always one argument and never shell syntax."""

import os
import re
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from textwrap import shorten
from typing import Annotated, Any

from pydantic import BeforeValidator

import simcouple as sc
from simcouple.toolkit import describe_exit, mpi_defaults
from simcouple_adapters.invocation.placeholders import Placeholder, Text

Lines = Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
"""The type of an option that takes one line or a list of them."""

_SHELLS = frozenset({"sh", "bash", "dash", "ksh", "zsh"})
_BUILT_INS = frozenset({".", ":", "!", "cd", "exit", "export", "exec", "set", "source", "ulimit"})
PLAIN = re.compile(r"[-+\w.,:/@%]+", re.ASCII)
"""Matches a value that needs no quotes, wherever it stands in a script."""
_SLOT = re.compile("\0(\\d+)\0")
_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", re.S)
_NESTED = re.compile(
    r"""(?<!<)<<-?\s*["'\\]?(\w+).*?(?:^\s*\1$|\Z)|"[^"]*\$\([^)]*'[^)]*""", re.S | re.M
)
_LONE_SLOT = re.compile(
    rf"{_QUOTED.pattern}|(?<![^\s;|&(]){_SLOT.pattern}(?=([<>])|[\s;|&)`]|\Z)", re.S
)
_QUOTING = re.compile(rf"{_QUOTED.pattern}|(?<!\S)#[^\n]*|{_SLOT.pattern}", re.S)


class ExitError(sc.SimulationError):
    """A command has ended with an exit status other than 0, which is in `code`."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class Step:
    """One command line. It runs directly, or through `sh` if it has pipes or other shell syntax.

    While the line is split into words, numbered slots stand in for its placeholders. A shell never
    sees a text value in its script, only a quoted variable that holds the value. A vector
    that stands alone as a word, without quotes, becomes one argument for each element.
    """

    def __init__(self, line: str, known: Collection[str]) -> None:
        self._label = shorten(line, 60, placeholder=" ...")
        text = Text(line.strip(), known)
        self.placeholders = text.placeholders
        numbers = iter(range(len(self.placeholders)))
        slotted = text.join(lambda _: f"\0{next(numbers)}\0")
        slotted = self._spread_vectors(slotted)
        self._words = split(slotted)
        for index in () if needs_shell(slotted) else _script_positions(self._words):
            self._words[index] = self._spread_vectors(self._words[index])
        self.unquotable = self._placeholders_in(match[0] for match in _NESTED.finditer(slotted))
        """The placeholders in a here-document or a quoted $(...), where quoting differs."""
        self.reinterpreted: list[Placeholder] = []
        """The placeholders that reach a shell within a shell, where no quoting protects them."""
        if needs_shell(slotted):
            scripts = [self._words[index] for index in _script_positions(self._words)]
            self.reinterpreted = self._placeholders_in(
                self._words if "eval" in self._words else scripts
            )
            self._words = ["sh", "-c", slotted]

    def _spread_vectors(self, script: str) -> str:
        """Return the text with a new slot for each element of a vector that stands alone."""

        def spread(match: re.Match[str]) -> str:
            if not (match[1] and (elements := self.placeholders[int(match[1])].elements)):
                return match[0]
            first = len(self.placeholders)
            self.placeholders += elements
            slots = " ".join(f"\0{number}\0" for number in range(first, len(self.placeholders)))
            return slots + " " * bool(match[2])  # In 2>log, the number would be no argument.

        return _LONE_SLOT.sub(spread, script)

    def _placeholders_in(self, texts: Iterable[str]) -> list[Placeholder]:
        return [self.placeholders[int(number)] for text in texts for number in _SLOT.findall(text)]

    def fill(self, values: Mapping[str, Any]) -> tuple[list[str], dict[str, str]]:
        """Return the arguments, and the environment variables that they refer to."""
        variables: dict[str, str] = {}
        texts = [placeholder.fill(values) for placeholder in self.placeholders]
        arguments = [_SLOT.sub(lambda slot: texts[int(slot[1])], word) for word in self._words]
        for index in _script_positions(self._words):
            script = _SLOT.sub(partial(self._plain_vector, texts), self._words[index])
            arguments[index] = _with_variables(script, texts)
            variables = {f"SIMCOUPLE_VALUE_{n}": text for n, text in enumerate(texts)}
        return arguments, variables

    def _plain_vector(self, texts: list[str], slot: re.Match[str]) -> str:
        """Fill a vector in directly where no quoted variable can stand for it."""
        placeholder, text = self.placeholders[int(slot[1])], texts[int(slot[1])]
        is_direct = placeholder.size and any(placeholder is other for other in self.unquotable)
        return text if is_direct and all(map(PLAIN.fullmatch, text.split())) else slot[0]

    def run(self, values: Mapping[str, Any], folder: Path, env: dict[str, str]) -> int:
        """Run the command to its end. Return its process group, in which children may live on."""
        arguments, variables = self.fill(values)
        try:
            process = subprocess.Popen(arguments, cwd=folder, env=env | variables, process_group=0)
        except OSError as error:
            raise sc.SimulationError(cannot_start(arguments[0], folder, error)) from None
        if code := process.wait():
            kill_process_groups([process.pid])
            raise ExitError(f"`{self._label}` {describe_exit(code)}", code)
        return process.pid


def run_steps(
    steps: list[Step],
    values: Mapping[str, Any],
    folder: Path,
    env: Mapping[str, str],
    tolerated: range = range(0),
    before: Callable[[], object] = lambda: None,
) -> list[str]:
    """Run the steps in turn. Return the messages of those that end with a `tolerated` status.

    `env` has the variables to add, and `before` is called before each step.
    """
    groups, exits = [], []
    try:
        for step in steps:
            before()
            try:
                groups.append(step.run(values, folder, environment(env) | {"PWD": str(folder)}))
            except ExitError as error:
                if error.code not in tolerated:
                    raise
                exits.append(str(error))
    finally:
        kill_process_groups(groups)
    return exits


def split(line: str) -> list[str]:
    """Return the words of a command line, as a shell would split them."""
    try:
        words = shlex.split(line.replace("\\\n", ""), comments=False)
    except ValueError:
        if "\n" in line:  # A script: its comments and here-documents need not balance quotes.
            return line.split()
        raise sc.InputError(f"a quote is not closed in: {_SLOT.sub('{{ ... }}', line)}") from None
    if not words:
        raise sc.InputError("is empty. Write the command that runs the simulator.")
    return words


def needs_shell(line: str) -> bool:
    """Return whether the line has shell syntax outside quotes, or starts with a shell built-in."""
    line = line.replace("\\\n", "")
    quoted, bare = _QUOTED.findall(line), _QUOTED.sub("_", line)
    return bool(
        re.search(r"[|&;<>()$`*?\n]|(?<!\S)[~#]|^\w+=", bare)
        or any(text.startswith('"') and re.search(r"[$`]", text) for text in quoted)
        or bare.split()[0] in _BUILT_INS
    )


def environment(added: Mapping[str, str]) -> dict[str, str]:
    """Return the environment for a program: ours, with the `added` variables.

    The PATH also finds programs that pip installed beside simcouple, even if that virtual
    environment is not active.
    """
    path = os.pathsep.join([os.environ.get("PATH", os.defpath), os.path.dirname(sys.executable)])
    # A worker's I_MPI_PIN=off, for one, would void an added I_MPI_PIN_DOMAIN.
    replaced = mpi_defaults().items() - mpi_defaults(added).items()
    inherited = dict(variable for variable in os.environ.items() if variable not in replaced)
    return {**inherited, "PATH": path, **added}


def kill_process_groups(groups: Sequence[int]) -> None:
    """Kill whatever the steps have left running in the background."""
    for group in groups:
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)


def _script_positions(words: list[str]) -> list[int]:
    """Return the positions of the words that are scripts, as in `mpirun bash -ec SCRIPT`."""
    found = []
    in_shell = False
    for index, word in enumerate(words[:-1]):
        if os.path.basename(word) in _SHELLS:
            in_shell = True
        elif in_shell and re.fullmatch(r"-[a-z]*c[a-z]*", word):
            found.append(index + 1)
            in_shell = False
        elif not word.startswith("-") and not re.fullmatch(r"[-+]\w*o", words[index - 1]):
            in_shell = False
    return found


def _with_variables(script: str, texts: list[str]) -> str:
    """Return the script with each slot replaced by its plain value or a quoted variable."""

    def slots_in(piece: str, quote: str) -> str:
        def fill(slot: re.Match[str]) -> str:
            text, variable = texts[int(slot[1])], f"SIMCOUPLE_VALUE_{slot[1]}"
            # This form is one word both inside and outside double quotes.
            return text if PLAIN.fullmatch(text) else f'{quote}${{{variable}+"${variable}"}}{quote}'

        return _SLOT.sub(fill, piece)

    quoted = _QUOTING.sub(
        lambda m: slots_in(m[0], "'" if m[0][0] == "'" else ""), script.replace("\\\0", "\\\\\0")
    )
    return slots_in(quoted, "")


def cannot_start(program: str, folder: Path, error: OSError) -> str:
    """Return a message that says why a program could not be started, and how to fix that."""
    path = folder / program
    hint = ""
    if isinstance(error, PermissionError):
        hint = f" Make it executable: chmod +x {program}"
    elif path.is_file() and "/" not in program:
        hint = f" Write ./{program}, or put its interpreter in front."
    elif path.is_file():
        with open(path, "rb") as file:
            crlf = file.readline(200).endswith(b"\r\n")
        hint = " It has Windows line ends." if crlf else " Check its first line, such as #!/bin/sh."
    return f"{program} cannot be started: {error.strerror}.{hint}"
