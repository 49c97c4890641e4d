"""A case's scripts, such as Allrun: the files that they name and the programs that they run.

A script is always run by its own interpreter. It is read here only to find what it depends on.
"""

import os
import re
from collections.abc import Iterator

_COMMENT = re.compile(r"(?<!\S)#[^\n]*")
_VARIABLE = re.compile(r"\$\{[^}\n]*\}|\$\w+|\$[@*#]|\{\{.*?\}\}")
_SUBSTITUTION = re.compile(r"\$\(+[^()]*\)+|`[^`]*`|\{\w*\}")
_IMPLIED = {"restore0Dir": "0.orig", "make": "Makefile"}
_READS_NOTHING = re.compile(r"(?<![\w.-])(?:rm\s[^\n;&|]*|(?:touch|echo)\s[^\n;&|(`>]*)")
_OVERWRITTEN = re.compile(r"(?<!>)>\s*([\w.+-]+)(?![\w./+-])")
_LISTS_FOLDER = re.compile(r"\bin\s+(?:\./)?\*/?(?!\S)|\b(?:listdir|iterdir|scandir)\(|\(ls\)")
_COMMAND_START = re.compile(
    r"^(?:[\s\\({!]|(?:if|then|else|elif|do|time|exec|nice)\s"
    r"|(?:run(?:Application|Parallel)|mpirun|mpiexec)\s+(?:-(?:s|suffix|np?)\s+\S+\s+|-\S+\s+)*)*"
)


def without_comments(script: str) -> str:
    return _COMMENT.sub("", script.replace("\r", "").replace("\\\n", " "))


def named_files(script: str) -> set[str]:
    """Return patterns for the names of the files and folders that a script may read."""
    script = _READS_NOTHING.sub("", without_comments(script))
    everything = {"*"} if _LISTS_FOLDER.search(script.replace(";", " ")) else set()
    script = _VARIABLE.sub("*", script)
    words = set(re.findall(r"[\w.+*?-]+", f"{script} {_SUBSTITUTION.sub('*', script)}"))
    names = {word for word in words if len(word.strip("*?.-")) > 1 or word.isalpha()}
    names |= {file for command, file in _IMPLIED.items() if command in names}
    return names - set(_OVERWRITTEN.findall(script)) | everything


def names_above(script: str) -> list[str]:
    """Return the paths in a script that begin with `../`, as far as their first name."""
    return re.findall(r"(?<![\w./}])(?:\.\./)+[\w+-][\w.+-]*", without_comments(script))


def copies(script: str) -> Iterator[tuple[str, str]]:
    """Yield the source and the target of each plain `cp` or `mv`."""
    for source, target in re.findall(r"\b(?:cp|mv)(?: +-\w+)* +(\S+) +([^\s;&|]+)", script):
        yield os.path.normpath(source), os.path.normpath(target)


def commands_before(solver: str, script: str) -> Iterator[str]:
    """Yield the commands that come before the solver, without `runApplication` and the like."""
    for piece in re.split(r"[\n;]|&&|\|\|", without_comments(script)):
        command = _COMMAND_START.sub("", re.sub(r"\d?>.*", "", piece)).strip(" \t})")
        program = os.path.basename((command.split() or [""])[0]).strip("\"'")
        if program == solver or re.match(r"[$`({]+(?:getApplication|application)", program):
            return
        if program and not re.match(r"\w+=", command):
            yield command
