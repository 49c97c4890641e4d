"""The comparison file, which names the optimizers, the problems and the budget."""

import hashlib
from collections.abc import Mapping
from contextlib import chdir
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from simcouple.config.plan import Plan
from simcouple.config.registry import as_spec
from simcouple.config.resolved_study import ResolvedStudy, resolve_study
from simcouple.config.run_settings import OnMiss, RunSettings
from simcouple.config.study_file import load_registry, read_tables, run_settings
from simcouple.execution.model.importer import forget_files
from simcouple.interfaces.optimizer import Optimizer
from simcouple.interfaces.plugin import Options
from simcouple.util.errors import InputError, in_file, under_key
from simcouple.util.toml_files import read_toml

_NOT_IN_DIGEST = ("seeds", "workers", "store")
_Mode = Literal["sync", "async"]
_Count = Annotated[StrictInt, Field(ge=1, le=10**9)]
_Batch = Annotated[StrictInt, Field(ge=1, le=100_000)]


class _Budget(Options):
    """A budget, given either in evaluations or in rounds of one batch."""

    evaluations: _Count | None = None
    rounds: _Count | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.evaluations and self.rounds:
            raise InputError("is a second budget beside evaluations. Remove one.", "rounds")
        return self


class Settings(_Budget):
    """The `[run]` table of a comparison file."""

    seeds: StrictInt = Field(20, ge=1, le=100_000)
    batch: _Batch = 1
    mode: _Mode = "sync"
    confirm: StrictInt = Field(10, ge=1, le=100_000)
    workers: _Batch | None = None
    store: Path | None = None


class Optimum(Options):
    """What the user knows of a problem: its optimum's value and design, and its worst value."""

    value: float | None = None
    params: dict[str, Any] | None = None
    worst: float | None = None


class ProblemEntry(_Budget):
    """One `[problems.NAME]` table. Its own tables replace those of its `study` file."""

    study: Path | None = None
    simulator: Any = None
    parameters: Any = None
    cases: Any = None
    formulas: Any = None
    objectives: Any = None
    constraints: Any = None
    start: Any = None
    offline: bool | None = None
    on_miss: OnMiss | None = None
    store: Path | None = None
    timeout: float | None = Field(None, gt=0)
    grace: float | None = Field(None, ge=0)
    optimum: Optimum = Optimum()
    truth: str | None = None


class _Overrides(_Budget):
    """The keys of an optimizer's table that override `[run]` and are not its own options."""

    batch: _Batch | None = None
    mode: _Mode | None = None


def _by_label(entries: Any) -> Any:
    """Turn a list of optimizers' names into a table, in which each name is its own label."""
    is_names = isinstance(entries, list) and all(isinstance(name, str) for name in entries)
    return dict(zip(entries, entries, strict=True)) if is_names else entries


class _File(Options):
    """The top-level tables of a comparison file."""

    problems: dict[str, ProblemEntry] = Field(min_length=1)
    optimizers: Annotated[dict[str, Any], BeforeValidator(_by_label)] = Field(min_length=1)
    run: Settings = Settings()
    plugins: list[str] = []  # noqa: RUF012


@dataclass(frozen=True)
class ComparisonFile:
    """A comparison file with the caller's overrides.

    `tables` holds the file as it was read, so that editing it cannot disturb a running comparison.
    """

    path: Path
    tables: dict[str, Any]
    overrides: dict[str, Any]

    @classmethod
    def read(cls, path: Path, overrides: Mapping[str, Any]) -> Self:
        """Read the file. An override replaces that key of its `[run]` table, unless it is None."""
        given = {key: value for key, value in overrides.items() if value is not None}
        if "store" in given:
            given["store"] = Path(given["store"]).absolute()
        return cls(path, read_toml(path), given)

    @property
    def folder(self) -> Path:
        return self.path.absolute().parent

    @property
    def digest(self) -> str:
        """A digest of the whole file, except for its seeds, workers and store."""
        run = {k: v for k, v in self.settings.changed().items() if k not in _NOT_IN_DIGEST}
        return hashlib.sha256(repr(self.tables | {"run": run}).encode()).hexdigest()[:16]

    @cached_property
    def parsed(self) -> _File:
        with in_file(self.path), chdir(self.folder):
            if "simulator" in self.tables:
                raise InputError("is a study. A comparison has [problems.NAME] and [optimizers].")
            return _File.parse(self.tables)

    @cached_property
    def settings(self) -> Settings:
        own = self.parsed.run
        store = own.store or self.folder / f"{self.path.stem}.runs"
        budget = {"evaluations", "rounds"} if self.overrides.keys() & _Budget.model_fields else ()
        kept = {key: value for key, value in own.changed().items() if key not in budget}
        return Settings.parse(kept | {"store": store} | self.overrides)

    def resolve(self, problem: str) -> tuple[ResolvedStudy, dict[str, Plan]]:
        """Return a problem's resolved study, and each optimizer's plan, still without a seed."""
        entry = self.parsed.problems[problem]
        forget_files()
        with in_file(self.path):
            with under_key(f"problems.{problem}"):
                resolved = self._resolve(entry)
            registry, plans = load_registry({"plugins": self.parsed.plugins}, self.folder), {}
            for label, table in self.parsed.optimizers.items():
                spec = as_spec(table)
                with under_key(f"optimizers.{label}"):
                    keys = [key for key in _Overrides.model_fields if key in spec]
                    own = _Overrides.parse({key: spec.pop(key) for key in keys})
                    optimizer = registry.build(Optimizer, spec, self.folder, default=label)
                plans[label] = self._plan(resolved.plan, entry, own, label, optimizer)
        return resolved, plans

    def _resolve(self, entry: ProblemEntry) -> ResolvedStudy:
        tables: dict[str, Any] = read_tables(entry.study) if entry.study else {}
        run_keys = ("offline", "on_miss", "store", "timeout", "grace")
        given = {key: value for key in run_keys if (value := getattr(entry, key)) is not None}
        path = entry.study
        settings = run_settings(path, tables, given) if path else RunSettings.parse(given)
        settings = settings.model_copy(update={"executor": "local"})
        if settings.offline and not (settings.store and settings.store.is_file()):
            raise InputError(
                f"there is no store {settings.store or ''} to replay. Run or import a study first."
            )
        own = ("simulator", "parameters", "cases", "formulas", "objectives", "constraints", "start")
        tables |= {key: table for key in own if (table := getattr(entry, key)) is not None}
        if "simulator" not in tables and not settings.offline:
            raise InputError("needs a simulator, or a study.")
        folder = entry.study.parent if entry.study else self.folder
        registry = load_registry(tables, folder, lenient=settings.offline)
        for file in self.parsed.plugins:
            registry.add_file(Path(file), self.folder)
        resolved = resolve_study(tables | {"optimizer": "random"}, settings, registry, folder)
        if len(resolved.plan.problem.objectives) > 1:
            raise InputError("a comparison ranks by one objective. Choose it.", "objectives")
        return resolved

    def _plan(
        self, base: Plan, entry: ProblemEntry, own: _Overrides, label: str, optimizer: Optimizer
    ) -> Plan:
        run = self.settings
        batch, mode = own.batch or run.batch, own.mode or run.mode
        budget = next((b for b in (own, entry) if b.evaluations or b.rounds), run)
        evaluations = budget.rounds * batch if budget.rounds else budget.evaluations or 100
        variant = {"evaluations": evaluations, "batch": batch, "mode": mode}
        fair = {"warm_start": False, "give_up_after": evaluations, "time_limit": None}
        plan = plan_variant(base, label, optimizer, variant, **fair)
        is_repeatable = mode == "sync" or base.settings.offline
        return replace(plan, problem=replace(plan.problem, repeatable=is_repeatable))


def plan_variant(
    base: Plan, label: str, optimizer: Optimizer, variant: dict[str, Any], **settings: Any
) -> Plan:
    """Return `base` with another optimizer, budget and batch size.

    Both `variant` and `settings` replace run settings, but only `variant` enters the study's
    identity.
    """
    return replace(
        base,
        name=label,
        problem=replace(base.problem, evaluations=variant["evaluations"], batch=variant["batch"]),
        optimizer=optimizer,
        settings=base.settings.model_copy(update=variant | settings),
        labels=base.labels | {"optimizer": label},
        variant=variant,
    )
