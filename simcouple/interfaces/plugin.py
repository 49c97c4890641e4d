"""The base class of all plugins, and their options."""

import shlex
import sys
from abc import ABC
from collections.abc import Mapping
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator, model_validator
from pydantic_core import ErrorDetails

from simcouple.util.errors import InputError, refuse_unknown
from simcouple.util.text_files import check_os_text


class Options(BaseModel):
    """A plugin's options, as a pydantic model.

    Each field's docstring is its help text, and a `Path` is made absolute.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
        defer_build=True,
        protected_namespaces=("model_validate", "model_dump"),  # Before pydantic 2.10, all model_*.
    )

    @classmethod
    def parse(cls, table: Mapping[str, Any]) -> Self:
        """Return the options that `table` gives, or raise an `InputError` for its first mistake."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise _explain(error.errors(), table) from None

    def changed(self) -> dict[str, Any]:
        """Return the options that differ from their defaults.

        Cache keys use these alone, so that a plugin can gain an option and keep its results.
        """
        fields = type(self).model_fields
        return {
            name: value
            for name, value in self
            if fields[name].is_required()
            or isinstance(value, Path)
            or value != fields[name].get_default(call_default_factory=True)
        }

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            refuse_unknown(table, [f.alias or name for name, f in cls.model_fields.items()])
        return table

    @field_validator("*")
    @classmethod
    def _anchor_paths(cls, value: Any) -> Any:
        if isinstance(value, list):
            return [cls._anchor_paths(item) for item in value]
        if isinstance(value, Path):
            check_os_text(str(value))
        return value.expanduser().absolute() if isinstance(value, Path) else value


_Options = Options


class Plugin(ABC):
    """The base class of every replaceable part. A plugin is built from keyword options.

    `folder` is where its relative paths start: the study file's folder, or the current one.
    """

    class Options(_Options):
        """The plugin's options. A subclass declares them as fields."""

    options: Options

    def __init__(self, **options: Any) -> None:
        self.folder = Path.cwd()
        # Given as if by the user, a default path is anchored, and counts with its content.
        fields = self.Options.model_fields.items()
        paths = {f.alias or name: f.default for name, f in fields if isinstance(f.default, Path)}
        self.options = self.Options.parse(paths | options)

    @classmethod
    def missing(cls) -> list[str]:
        """Return what this machine lacks to run the plugin, each with the way to install it."""
        return []

    def with_options(self, **overrides: Any) -> Self:
        """Return a new plugin with the same options, except for `overrides`."""
        given = {name: getattr(self.options, name) for name in self.options.model_fields_set}
        with chdir(self.folder):
            return type(self)(**(given | overrides))


def missing_packages(*modules: str, extra: str) -> list[str]:
    """Return, for `Plugin.missing`, which of these modules from an extra are not installed."""
    absent = " and ".join(module for module in modules if find_spec(module) is None)
    return [f"Python lacks {absent}: {install_command(extra)}"] if absent else []


def install_command(extra: str) -> str:
    """Return the shell command that adds an extra of simcouple to the running environment.

    It names the extra's own requirements, because simcouple is not on PyPI.
    """
    from importlib import metadata  # Slow to import, and workers seldom need it.

    try:
        declared = metadata.requires("simcouple") or []
    except metadata.PackageNotFoundError:
        declared = []
    parts = (line.replace('"', "'").partition(";") for line in declared)
    wanted = [name.strip() for name, _, marker in parts if f"extra == '{extra}'" in marker]
    if not wanted:
        return f"pip install '.[{extra}]'  # in a clone of simcouple"
    return shlex.join([sys.executable, "-m", "pip", "install", *wanted])


def _explain(errors: list[ErrorDetails], table: Any) -> InputError:
    """Turn pydantic's errors into one `InputError` that names the user's key."""
    details = errors[0]
    keys = _keys_to(details, table)
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return InputError(cause.message, ".".join(filter(None, [*keys, cause.key])), cause.file)
    if cause is not None:
        message = str(cause)
    elif details["type"] == "missing":
        message = "is missing. Add it."
    elif details["type"] in ("model_type", "dict_type"):
        message = f"must be a table, not {details['input']!r}."
    else:
        # A union gives an error for each of its members.
        same = (e for e in errors if e["input"] == details["input"] and _keys_to(e, table) == keys)
        needs = (e["msg"].removeprefix("Input should ").partition(", unable")[0] for e in same)
        either = " or ".join(dict.fromkeys(needs)).replace(" or be ", " or ")
        must = "must " * details["msg"].startswith("Input should")
        message = f"{must}{either}, not {details['input']!r}."
    return InputError(message, ".".join(keys))


def _keys_to(details: ErrorDetails, table: Any) -> list[str]:
    """Return the user's keys on the way to an error, without pydantic's labels for unions."""
    keys = []
    for part in details["loc"]:
        if isinstance(table, Mapping) and (part in table or details["type"] == "missing"):
            keys.append(str(part))
            table = table.get(part)
    return keys
