"""The public interface of the imported simcouple as plain data, and a comparison of two such.

Everything is reached through public names, entry points or behaviour, so private code may move.
An argument or an option is described as `required` or as `default VALUE`.
"""

import ast
import dataclasses
import inspect
import json
import pkgutil
import sys
import typing
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module, metadata
from pathlib import PurePath
from textwrap import dedent
from unittest import mock

import typer
from pydantic import BaseModel

import simcouple as sc
from released.studies import STORE

REQUIRED = "required"
MODULES = ["simcouple", "simcouple.toolkit", "simcouple.testing"]
MANUAL_IMPORTS = [
    "simcouple_adapters.petri:Net",
    "simcouple_plugins.gds:Surfaces",
    "simcouple_adapters.benchmark.simulator:Benchmark",
]
PROTOCOLS = {f"__{name}__" for name in ("call", "enter", "exit", "getitem", "iter", "len")}

TABLES = {
    "run": {"evaluations", "give_up_after"},
    "comparison file": {"problems", "optimizers"},
    "net file": {"places", "transitions"},
    "import_table": {"map", "skip_bad_rows"},
}
"""The tables whose classes are private, each with some keys by which to recognize it."""


def describe(folder, cli):
    """`cli(*words)` runs a command in `folder`, a copy of `project`, and returns its output."""
    return {
        "names": describe_names(),
        "plugins": describe_plugins(),
        "commands": describe_commands(),
        "outputs": describe_outputs(folder, cli),
        "results": describe_results(folder),
        "tables": describe_tables(),
        "stop reasons": describe_stop_reasons(folder, cli),
    }


def breaks(old, new, path=()):
    """Yields each way in which something written for `old` could fail with `new`."""
    where = " > ".join(path)
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key in new:
                yield from breaks(old[key], new[key], (*path, key))
            else:
                yield f"{where}: {key} is gone"
        for key in new:
            if key not in old and new[key] == REQUIRED:
                yield f"{where}: {key} is new and required"
    elif isinstance(old, list) and isinstance(new, list):
        if not _list_is_compatible(path[-1], old, new):
            yield f"{where}: {old} became {new}"
    elif old != new and old != REQUIRED:
        yield f"{where}: {old} became {new}"


def _list_is_compatible(kind, old, new):
    if kind == "positional":
        return new[: len(old)] == old
    if kind == "columns":
        return [name for name in new if name in old] == old
    if kind == "abstract":  # A user's subclass would lack a new one.
        return set(new) <= set(old)
    return all(item in new for item in old)


# Python's names


def describe_names():
    modules = {name: import_module(name) for name in MODULES}
    found = {
        name: {public: _object(getattr(module, public)) for public in sorted(module.__all__)}
        for name, module in modules.items()
    }
    return found | {target: _object(pkgutil.resolve_name(target)) for target in MANUAL_IMPORTS}


def _object(value):
    if inspect.isclass(value) and _is_own(value):
        return _class(value)
    return _signature(value) if inspect.isfunction(value) else "value"


def _is_own(cls):
    return cls.__module__.startswith("simcouple")


def _class(cls):
    public = {name: getattr(sc, name) for name in sc.__all__}
    builtin = {base.__name__: base for base in (Exception, ValueError, tuple, Mapping, BaseModel)}
    bases = {name: base for name, base in (public | builtin).items() if inspect.isclass(base)}
    described = {
        "bases": [
            name for name, base in bases.items() if base is not cls and issubclass(cls, base)
        ],
        "abstract": sorted(getattr(cls, "__abstractmethods__", ())),
        "members": _members(cls),
    }
    if issubclass(cls, BaseModel):
        return described
    return described | {"constructor": _constructor(cls)}


def _constructor(cls):
    maker = cls.__new__ if issubclass(cls, tuple) else cls.__init__
    if not inspect.isfunction(maker):
        return {"positional": [], "arguments": {}}
    described = _signature(maker, skip=1)
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        if field.init and field.default_factory is not dataclasses.MISSING:
            described["arguments"][field.name] = _default(field.default_factory())
    return described


def _members(cls):
    names = set()
    for base in filter(_is_own, cls.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base), *_assigned_to_self(base)}
    if issubclass(cls, BaseModel):
        names = {name for name in names if not name.startswith("model_")} - set(dir(BaseModel))
    public = sorted(name for name in names if not name.startswith("_") or name in PROTOCOLS)
    return {name: _member(cls, name) for name in public}


def _assigned_to_self(cls):
    tree = ast.parse(dedent(inspect.getsource(cls)))
    attributes = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    stored = (node for node in attributes if isinstance(node.ctx, ast.Store))
    return {node.attr for node in stored if ast.unparse(node.value) == "self"}


def _member(cls, name):
    """A field, a property and an instance's attribute are read alike, so all are `{}`."""
    member = inspect.getattr_static(cls, name, dataclasses.MISSING)
    if isinstance(member, staticmethod | classmethod):
        return _signature(getattr(cls, name)) | {"called on": ["class"]}
    if inspect.isfunction(member):
        return {} if name in PROTOCOLS else _signature(member, skip=1)
    if inspect.isclass(member) and issubclass(member, BaseModel):
        return _options(member)
    is_constant = member is None or isinstance(member, bool | int | float | str | tuple)
    return {"value": _default(member)} if is_constant and not dataclasses.is_dataclass(cls) else {}


def _signature(function, skip=0):
    positional, arguments = [], {}
    for parameter in list(inspect.signature(function).parameters.values())[skip:]:
        name, kind = parameter.name, parameter.kind
        if kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            arguments["*" if kind is parameter.VAR_POSITIONAL else "**"] = "any number"
            continue
        if kind is parameter.POSITIONAL_ONLY:  # No caller sees its name.
            name = f"#{len(positional) + 1}"
        if kind is not parameter.KEYWORD_ONLY:
            positional.append(name)
        is_required = parameter.default is parameter.empty
        arguments[name] = REQUIRED if is_required else _default(parameter.default)
    return {"positional": positional, "arguments": arguments}


def _default(value):
    def plain(other):
        if isinstance(other, Mapping):
            return dict(other)
        if isinstance(other, set | frozenset):
            return sorted(other)
        return str(other) if isinstance(other, PurePath) else "an object"

    return f"default {json.dumps(value, default=plain)}".replace('"', "'")


# Plugins and tables of options


def describe_plugins():
    """By hook, what the built-in packages offer through it."""
    offers = {}
    for point in metadata.distribution("simcouple").entry_points.select(group="simcouple"):
        package = point.load()
        for hook in (name for name in dir(package) if name.startswith("simcouple_")):
            offers.setdefault(hook, {}).update(getattr(package, hook)())
    templates = offers.pop("simcouple_templates")
    return {"simcouple_templates": sorted(templates)} | {
        hook: {name: _options(_plugin(target).Options) for name, target in sorted(plugins.items())}
        for hook, plugins in sorted(offers.items())
    }


def _plugin(target):
    return pkgutil.resolve_name(target) if isinstance(target, str) else target


def describe_tables():
    """Call it after a study, an import and a comparison, which define these classes."""
    pkgutil.resolve_name("simcouple_adapters.petri:Net")
    models = [model for model in _subclasses(sc.Options) if _is_own(model)]
    return {
        name: _options(next(model for model in models if keys <= model.model_fields.keys()))
        for name, keys in TABLES.items()
    }


def _subclasses(cls):
    for subclass in cls.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def _options(model):
    described = {"options": {}, "choices": {}, "nested": {}}
    for name, field in model.model_fields.items():
        key = field.alias or name
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        described["options"][key] = REQUIRED if field.is_required() else _default(default)
        for part in _parts(field.annotation):
            if typing.get_origin(part) is typing.Literal:
                described["choices"].setdefault(key, []).extend(typing.get_args(part))
            elif (
                not typing.get_origin(part)
                and inspect.isclass(part)
                and issubclass(part, BaseModel)
            ):
                described["nested"][key] = _options(part)
    return {kind: found for kind, found in described.items() if found or kind == "options"}


def _parts(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)


# The command line


def describe_commands():
    [script] = metadata.distribution("simcouple").entry_points.select(group="console_scripts")
    # The script's function reveals its application by calling it.
    with (
        mock.patch.object(typer.Typer, "__call__", autospec=True) as call,
        mock.patch.object(sys, "path", list(sys.path)),
    ):
        script.load()()
    return {script.name: _command(typer.main.get_command(call.call_args.args[0]))}


def _command(command):
    arguments, values = {}, {}
    positions = (f"#{number}" for number in range(1, 100))
    for parameter in command.params:
        is_option = parameter.param_type_name == "option"
        for name in parameter.opts + parameter.secondary_opts if is_option else [next(positions)]:
            arguments[name] = REQUIRED if parameter.required else _default(parameter.default)
            if is_option:
                values[name] = (
                    "none" if parameter.is_flag else "many" if parameter.multiple else "one"
                )
    commands = {name: _command(sub) for name, sub in getattr(command, "commands", {}).items()}
    return {"arguments": arguments, "values": values} | ({"commands": commands} if commands else {})


def describe_outputs(folder, cli):
    """The keys of the JSON and the columns of the CSV that commands print."""

    def keys(*words):
        return {"keys": sorted(set(_key_paths(json.loads(cli(*words, "--json")))))}

    def columns(text):
        return {"columns": text.partition("\n")[0].split(",")}

    found = {}
    studies = {name: [f"{name}.toml", "--store", STORE] for name in ("python", "noisy", "front")}
    sc.run(folder / "cold.toml", store=folder / STORE, workers=1)
    studies["offline"] = ["offline.toml", "--store", STORE]
    for name, study in studies.items():
        clock = ["--executor", "virtual"] if name == "offline" else []
        found[f"run {name}"] = keys("run", *study, "--workers", 1, *clock)
        found[f"status {name}"] = keys("status", *study)
        found[f"export {name}"] = keys("export", *study) | columns(cli("export", *study))
    found["eval"] = keys("eval", *studies["python"])
    found["cache import"] = keys("cache", "import", "imported.toml", "imported.csv")
    found["cache merge"] = keys("cache", "merge", STORE, "imported.db")
    found["compare"] = keys("compare", "comparison.toml", "--workers", 1, "-o", "standings.csv")
    found["compare"] |= columns((folder / "standings.csv").read_text())
    return found


def _key_paths(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from _key_paths(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}".lstrip(".")
            yield from _key_paths(item, f"{path}.{key}")


def describe_results(folder):
    """The members of what public functions return, where its class is not exported."""
    imported = sc.import_table(folder / "imported.toml", folder / "imported.csv")
    comparison = sc.compare(folder / "comparison.toml", workers=1)
    results = {
        "import_table": imported,
        "merge_stores": sc.merge_stores(folder / "merged.db", folder / "imported.db"),
        "compare": comparison,
        "compare: a problem": comparison.problems["branin"],
        "compare: an optimizer": comparison.problems["branin"].optimizers["random"],
        "report": sc.report(comparison),
    }
    return {name: _members(type(result)) for name, result in results.items()}


class Quitter(sc.Optimizer):
    """An optimizer that proposes one point, and then stops in the way that it is told to."""

    class Options(sc.Optimizer.Options):
        raises: type[BaseException] | None = None

    def ask(self, n):
        if not self.history.count:
            yield self.random_point()
        elif self.options.raises:
            raise self.options.raises


def describe_stop_reasons(folder, cli):
    """What `status` says of a study that has stopped for each cause."""
    sphere = {"name": "benchmark", "function": "sphere", "dimension": 1}
    two_points = {"x1": sc.Choice([0.0, 5.0])}
    endings = {
        "budget": {"evaluations": 1},
        "no point left": {"space": two_points},
        "no proposal": {"optimizer": Quitter()},
        "a clear winner": {
            "simulator": sphere | {"noise": 0.001},
            "space": two_points,
            "optimizer": {"name": "identify", "optimizer": "grid", "search": 2},
        },
        "time": {"time_limit": 0.001, "evaluations": 10**6},
        "failures": {"simulator": lambda x1: 1 / 0, "space": {"x1": sc.Real(0, 1)}},
        "Ctrl-C": {"optimizer": Quitter(raises=KeyboardInterrupt)},
        "an exception": {"optimizer": Quitter(raises=sc.StudyError)},
    }
    reasons = {}
    for cause, arguments in endings.items():
        usual = {"simulator": sphere, "optimizer": "random", "store": folder / f"{cause}.db"}
        with suppress(KeyboardInterrupt, sc.StudyError):
            sc.optimize(**usual | arguments, workers=1)
        reasons[cause] = json.loads(cli("status", usual["store"], "--json"))["stop_reason"]
    return reasons
