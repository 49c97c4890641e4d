"""Options and values, written as they would be in a study file."""

import inspect
import json
from collections.abc import Mapping
from typing import get_args, get_origin

from pydantic import BaseModel


def option_rows(model: type[BaseModel], prefix: str = "") -> list[tuple[str, str | None, str]]:
    """Return each option's name, default and description. A required one has the default None."""
    rows: list[tuple[str, str | None, str]] = []
    own = inspect.get_annotations(model)
    for key in sorted(model.model_fields, key=lambda name: name not in own):
        field = model.model_fields[key]
        name, default = prefix + (field.alias or key), field.get_default(call_default_factory=True)
        shown = "" if default in (None, [], {}) else as_toml(default)
        meaning = " ".join((field.description or "").split())
        rows.append((name, None if field.is_required() else shown, meaning))
        inner = f"{name}.NAME." if get_origin(field.annotation) is dict else f"{name}."
        for nested in get_args(field.annotation):
            if isinstance(nested, type) and issubclass(nested, BaseModel):
                rows += option_rows(nested, inner)
    return rows


def as_key(name: str) -> str:
    """Return a name as a TOML key, quoted only if necessary."""
    return name if name.isascii() and name.replace("-", "_").isidentifier() else as_toml(name)


def as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{as_key(key)} = {as_toml(v)}' for key, v in value.items())} }}"
    return json.dumps(value, default=str, ensure_ascii=False)
