"""The options of a Dakota analysis driver, named after Dakota's keywords."""

import glob
import os
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

import simcouple as sc
from simcouple.toolkit import Files, check_os_text
from simcouple_adapters.invocation.command_line import Lines

_CLUTTER = ("__pycache__", ".git", ".DS_Store")


def _with_hidden_files(patterns: Any) -> Any:
    """Expand the patterns as Dakota does, where * also matches a name that begins with a dot."""

    def expand(pattern: Any) -> list[Any]:
        if not isinstance(pattern, str | os.PathLike) or os.path.exists(pattern):
            return [pattern]
        found = sorted(glob.glob(os.path.expanduser(pattern), include_hidden=True))
        return [path for path in found if os.path.basename(path) not in _CLUTTER] or [pattern]

    listed = patterns if isinstance(patterns, list | tuple) else [patterns]
    return [path for pattern in listed for path in expand(pattern)]


_WorkFiles = Annotated[Files, BeforeValidator(_with_hidden_files)]


class DriverOptions(sc.Options):
    """The options of the `command` simulator that concern a Dakota analysis driver."""

    protocol: Literal["dakota"] | None = None
    """`dakota`: the command is an analysis driver. The options below are for that."""
    responses: Lines = []  # noqa: RUF012
    """The names of the driver's results, in its order. Default: its labels, or `value`."""
    variables: Lines = []  # noqa: RUF012
    """The order of the parameters in their file. Default: as Dakota would group them."""
    derivative_variables: Lines | None = None
    """Those that the file lists as such. Default: the ranges of real numbers."""
    parameters_file: str = "params.in"
    """Its name in the run's folder."""
    results_file: str = "results.out"
    """Its name in the run's folder."""
    aprepro: bool = False
    """Write the parameters as { name = value }."""
    labeled: bool = False
    """Find the results by their labels, and not by their order."""
    verbatim: bool = False
    """Do not add the two files' names to the command."""
    analysis_components: Lines = []  # noqa: RUF012
    """Text for the driver, at the end of the parameters file."""
    copy_files: _WorkFiles = []  # noqa: RUF012
    """Files and folders that are copied to the top of the run's folder, as in "templatedir/*"."""
    link_files: _WorkFiles = []  # noqa: RUF012
    """The same as `copy_files`: they are copied too, so that no run can change another's."""

    @model_validator(mode="after")
    def _check_driver(self) -> Self:
        for key in DriverOptions.model_fields:
            if key in self.model_fields_set and key != "protocol" and not self.protocol:
                raise sc.InputError('is for a Dakota driver. Add protocol = "dakota".', key)
        for key in ("parameters_file", "results_file"):
            check_os_text(getattr(self, key), key)
            path = PurePath(getattr(self, key))
            if path.is_absolute() or ".." in path.parts or not path.name:
                raise sc.InputError("must lie in the run's folder, or runs would share it.", key)
        if self.parameters_file == self.results_file:
            raise sc.InputError("must differ from parameters_file.", "results_file")
        for key, names in ("responses", self.responses), ("variables", self.variables):
            if len(set(names)) < len(names):
                raise sc.InputError("has a name twice. Remove one.", key)
        if any(name.split() != [name] for name in self.responses):
            raise sc.InputError('must list names without blanks: ["a", "b"].', "responses")
        seen: dict[str, PurePath] = {}
        for key in ("link_files", "copy_files"):
            for path in getattr(self, key):
                if seen.setdefault(path.name, path) != path:
                    both = f"{seen[path.name]} and {path}"
                    raise sc.InputError(f"{both} would get the same name. Leave one out.", key)
        return self
