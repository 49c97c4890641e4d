"""Carrying one study's results over to an edited model, for `simcouple cache adopt`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.stored_designs import RunMatcher
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import canonical_json
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params, Space
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.key_migration import rekey
from simcouple.storage.merging import add_imports
from simcouple.storage.records import StoredRun, encode_outputs
from simcouple.storage.store import Store
from simcouple.storage.withdrawals import withdraw
from simcouple.study.results.stored_study import choose_study, require_store
from simcouple.util.errors import InputError, refuse_unknown, under_key


class Adopted(NamedTuple):
    """The counts of an adoption, in runs, and the `values` of the inputs that the runs lacked.

    `known` runs were in the cache already, and `conflicts` contradict a run of the edited model,
    which stays. Of all, `outside` do not lie in the study's present space or lack an output.
    `replaced` runs had been adopted with other values, and are withdrawn.
    """

    adopted: int
    known: int
    conflicts: int
    outside: int
    replaced: int
    values: dict[str, Any]


def adopt_results(resolved: ResolvedStudy, source: int, values: Mapping[str, Any]) -> Adopted:
    """Cache the runs of study `source` as the present model's, with `values` for its new inputs."""
    profile, path = resolved.profile, resolved.plan.settings.store
    assert path is not None and resolved.model is not None
    for name in resolved.model.untraced[:1]:
        raise InputError(
            f"the model uses {name}, whose effect cannot be traced, so its studies share no runs."
        )
    require_store(path)
    with Store(path, write=True) as store:
        rekey(store, profile.former_fingerprint, profile.fingerprint)
        old = _runs_of(store, source, profile.stochastic)
        completion = _Completion(resolved, source, values, old)
        new = [run._replace(params=completion.inputs(run.params)) for run in old]
        keyed = [(CacheKey.of(profile.fingerprint, "", r.params, r.seed), r.outcome) for r in new]
        outdated = _adopted_otherwise(store.cache.of_model(profile.fingerprint, None), old, new)
        store.database.write(lambda db: withdraw(db, dict.fromkeys(outdated), "corrected"))
        added, conflicts = add_imports(store, profile, keyed, all_new=False)
        added += _restore(store, keyed) if outdated else 0
    outside = sum(not completion.matcher.fits(run) for run in new)
    known = len(new) - added - conflicts
    return Adopted(added, known, conflicts, outside, len(outdated), completion.assumed)


def _runs_of(store: Store, source: int, is_noisy: bool) -> list[StoredRun]:
    record = choose_study(store, "", source)
    if not (runs := store.cache.of_study(record.id, record.identity["model"] or "")):
        raise InputError(f"study {source} has no stored runs of its own to adopt.", "--from")
    if record.identity["stochastic"] != is_noisy:
        raise InputError(
            f"of study {source}'s model and this one, only one is noisy, so the runs of one "
            "cannot stand for those of the other.",
            "--from",
        )
    return runs


def _adopted_otherwise(
    stored: list[StoredRun], old: list[StoredRun], new: list[StoredRun]
) -> list[int]:
    """Return the ids of the copies that an earlier adoption made of these runs, at other values."""

    def origin(run: StoredRun) -> tuple[object, ...]:
        return run.seed, run.outcome.duration, encode_outputs(run.outcome)

    originals: dict[object, list[Params]] = {}
    for run in old:
        originals.setdefault(origin(run), []).append(run.params)
    wanted = {canonical_json(run.params) for run in (*old, *new)}
    return [
        run.id
        for run in stored
        if run.source == "import"
        and canonical_json(run.params) not in wanted
        and any(params.items() <= run.params.items() for params in originals.get(origin(run), ()))
    ]


def _restore(store: Store, keyed: list[tuple[CacheKey, Outcome]]) -> int:
    """Add the runs that an adoption in between has withdrawn, which an import would leave out."""
    lost = [run for run in keyed if not store.cache.find(run[0], any_version=True)]
    for key, outcome in lost:
        store.cache.add(key, outcome, "import", durable=False)
    return len(lost)


class _Completion:
    """Turns the inputs of an old run into those of the edited model.

    An input that a run lacks has its value from `--set`, or else the model's default. `assumed`
    collects these values.
    """

    def __init__(
        self, resolved: ResolvedStudy, source: int, values: Mapping[str, Any], runs: list[StoredRun]
    ) -> None:
        self._problem = problem = resolved.plan.problem
        self._runs = f"study {source}'s runs"
        self._defaults = resolved.profile.defaults
        self._typical = problem.space.typical()
        self._case_inputs = {n: v for inputs in problem.cases.values() for n, v in inputs.items()}
        self._known = {*problem.inputs(self._typical), *self._case_inputs}
        self._in_every_case = [
            name for name in self._case_inputs if all(name in c for c in problem.cases.values())
        ]
        self.matcher = RunMatcher(problem, self._defaults)
        self.assumed: dict[str, Any] = {}
        with under_key("--set"):
            refuse_unknown(values, [*self._known, *problem.space], "parameter")
            for name in values:
                if all({name, name.partition("[")[0]} & run.params.keys() for run in runs):
                    raise InputError(
                        f"{self._runs} have their own values of it. Remove this.", name
                    )
            self._values = {n: _checked(problem, n, value) for n, value in values.items()}

    def inputs(self, stored: Params) -> Params:
        space = self._problem.space
        for name in sorted(stored.keys() - self._known):
            raise InputError(
                f"{self._runs} have the input {name!r}, which this study lacks. Add it to "
                "[parameters], as a fixed value if you like.",
                "--from",
            )
        with under_key("--from"):
            own = space.flatten(stored)
        required = [*space, *(n for n in self._in_every_case if n not in space.vectors)]
        defaults = space.flatten({n: v for n, v in self._defaults.items() if _fits(space, n, v)})
        given = {n: defaults[n] for n in required if n in defaults and n not in space.derived}
        given |= self._values | own
        design = space.complete(self._typical | {n: v for n, v in given.items() if n in space})
        for name in (name for name in required if name not in own):
            if name in space.derived or (name in space and not space.is_active(name, design)):
                given[name] = design[name]
            elif name not in given:
                example = self._case_inputs.get(name, self._typical.get(name))
                raise InputError(
                    f"{self._runs} have no {name}. Say which value they stand for, as in "
                    f"--set {name}={example}.",
                    "--set",
                )
        self.assumed |= {n: v for n, v in given.items() if n not in own and n not in space.derived}
        inputs = {n: v for n, v in given.items() if n not in space}
        inputs |= space.nest({name: given[name] for name in space})
        # The study's own spelling gives the key under which it will look for the run.
        return self._problem.inputs(*placed) if (placed := self.matcher.place(inputs)) else inputs


def _fits(space: Space, name: str, default: object) -> bool:
    """Return whether a model's default can stand for a parameter, which may be a vector."""
    if name not in space.vectors:
        return True
    return isinstance(default, list | tuple) and len(default) == len(space.vectors[name])


def _checked(problem: Problem, name: str, value: Any) -> Any:
    """Return a value of `--set` as the study spells it. A case's input must be some case's."""
    in_cases = [inputs[name] for inputs in problem.cases.values() if name in inputs]
    if value in in_cases:
        return in_cases[in_cases.index(value)]
    with under_key(name):
        if name in problem.space.derived:
            raise InputError("follows from the other parameters. Remove this.")
        if name not in problem.space:
            known = ", ".join(list(dict.fromkeys(map(str, in_cases)))[:12])
            raise InputError(f"no case has the value {value!r}. They have: {known}.")
        return problem.space[name].coerce(value)
