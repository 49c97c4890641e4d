"""The comparison file: who competes, on what, and with which budget."""

import hashlib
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
from simcouple.execution.model.loading import forget_files
from simcouple.interfaces.optimizer import Optimizer
from simcouple.interfaces.plugin import Options
from simcouple.util.errors import InputError, in_file, under_key

_ASIDE = ("seeds", "workers", "store")
_Mode = Literal["sync", "async"]
_Count = Annotated[StrictInt, Field(ge=1, le=10**9)]
_Batch = Annotated[StrictInt, Field(ge=1, le=100_000)]


class _Budget(Options):
    evaluations: _Count | None = None
    rounds: _Count | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.evaluations and self.rounds:
            raise InputError("is a second budget beside evaluations. Remove one.", "rounds")
        return self


class Settings(_Budget):
    seeds: StrictInt = Field(20, ge=1, le=100_000)
    batch: _Batch = 1
    mode: _Mode = "sync"
    confirm: StrictInt = Field(10, ge=1, le=100_000)
    workers: _Batch | None = None
    store: Path | None = None


class Optimum(Options):
    value: float | None = None
    params: dict[str, Any] | None = None
    worst: float | None = None


class Course(_Budget):
    """A problem. Its tables replace those of its `study`."""

    study: Path | None = None
    simulator: Any = None
    parameters: Any = None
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


class _Pace(_Budget):
    batch: _Batch | None = None
    mode: _Mode | None = None


def _by_label(entries: Any) -> Any:
    is_names = isinstance(entries, list) and all(isinstance(name, str) for name in entries)
    return dict(zip(entries, entries, strict=True)) if is_names else entries


class _File(Options):
    problems: dict[str, Course] = Field(min_length=1)
    optimizers: Annotated[dict[str, Any], BeforeValidator(_by_label)] = Field(min_length=1)
    run: Settings = Settings()
    plugins: list[str] = []  # noqa: RUF012


@dataclass(frozen=True)
class Design:
    """`tables` are the file's as it was read, so that editing it cannot disturb a run."""

    path: Path
    tables: dict[str, Any]
    overrides: dict[str, Any]

    @property
    def folder(self) -> Path:
        return self.path.absolute().parent

    @property
    def digest(self) -> str:
        """Of all that it says but how many seeds and workers."""
        run = {k: v for k, v in self.settings.changed().items() if k not in _ASIDE}
        return hashlib.sha256(repr(self.tables | {"run": run}).encode()).hexdigest()[:16]

    @cached_property
    def file(self) -> _File:
        with in_file(self.path), chdir(self.folder):
            if "simulator" in self.tables:
                raise InputError("is a study. A comparison has [problems.NAME] and [optimizers].")
            return _File.parse(self.tables)

    @cached_property
    def settings(self) -> Settings:
        own = self.file.run
        store = own.store or self.folder / f"{self.path.stem}.runs"
        budget = {"evaluations", "rounds"} if self.overrides.keys() & _Budget.model_fields else ()
        kept = {key: value for key, value in own.changed().items() if key not in budget}
        return Settings.parse(kept | {"store": store} | self.overrides)

    def couple(self, problem: str) -> tuple[ResolvedStudy, dict[str, Plan]]:
        """The problem's simulator, and each optimizer's plan for it, still without a seed."""
        file = self.file
        course = file.problems[problem]
        forget_files()
        with in_file(self.path):
            with under_key(f"problems.{problem}"):
                resolved = self._couple(course)
            registry, plans = load_registry({"plugins": file.plugins}, self.folder), {}
            for label, entry in file.optimizers.items():
                spec = as_spec(entry)
                with under_key(f"optimizers.{label}"):
                    pace = _Pace.parse({k: spec.pop(k) for k in _Pace.model_fields if k in spec})
                    optimizer = registry.build(Optimizer, spec, self.folder, default=label)
                plans[label] = self._plan(resolved.plan, course, pace, label, optimizer)
        return resolved, plans

    def _couple(self, course: Course) -> ResolvedStudy:
        tables: dict[str, Any] = read_tables(course.study) if course.study else {}
        run_keys = ("offline", "on_miss", "store", "timeout", "grace")
        given = {key: getattr(course, key) for key in run_keys}
        given = {key: value for key, value in given.items() if value is not None}
        settings = (
            run_settings(course.study, tables, given) if course.study else RunSettings.parse(given)
        )
        settings = settings.model_copy(update={"executor": "local"})
        if settings.offline and not (settings.store and settings.store.is_file()):
            raise InputError(
                f"there is no store {settings.store or ''} to replay. Run or import the scan first."
            )
        own = ("simulator", "parameters", "objectives", "constraints", "start")
        tables |= {key: table for key in own if (table := getattr(course, key)) is not None}
        if "simulator" not in tables and not settings.offline:
            raise InputError("needs a simulator, or a study.")
        folder = course.study.parent if course.study else self.folder
        registry = load_registry(tables, folder, lenient=settings.offline)
        for file in self.file.plugins:
            registry.add_file(Path(file), self.folder)
        resolved = resolve_study(tables | {"optimizer": "random"}, settings, registry, folder)
        if len(resolved.plan.problem.objectives) > 1:
            raise InputError("a comparison ranks by one objective. Choose it.", "objectives")
        return resolved

    def _plan(
        self, base: Plan, course: Course, pace: _Pace, label: str, optimizer: Optimizer
    ) -> Plan:
        run = self.settings
        batch, mode = pace.batch or run.batch, pace.mode or run.mode
        budget = next((b for b in (pace, course) if b.evaluations or b.rounds), run)
        evaluations = budget.rounds * batch if budget.rounds else budget.evaluations or 100
        variant = {"evaluations": evaluations, "batch": batch, "mode": mode}
        fair = {"warm_start": False, "give_up_after": evaluations, "time_limit": None}
        return replace(
            base,
            name=label,
            problem=replace(
                base.problem,
                evaluations=evaluations,
                batch=batch,
                repeatable=mode == "sync" or base.settings.offline,
            ),
            optimizer=optimizer,
            settings=base.settings.model_copy(update=variant | fair),
            labels=base.labels | {"optimizer": label},
            variant=variant,
        )
