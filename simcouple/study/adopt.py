"""Carrying one study's results over to an edited model, for `simcouple cache adopt`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from simcouple.config.resolved_study import ResolvedStudy
from simcouple.evaluation.stored_designs import RunMatcher
from simcouple.problem.space import Params
from simcouple.storage.cache_key import CacheKey
from simcouple.storage.key_migration import rekey
from simcouple.storage.merging import add_imports
from simcouple.storage.store import Store
from simcouple.study.results.stored_study import choose_study, require_store
from simcouple.util.errors import InputError, refuse_unknown, under_key


class Adopted(NamedTuple):
    """The counts of an adoption, in runs.

    `known` runs were in the cache already, and `conflicts` contradict a run of the edited model,
    which stays. Of all, `outside` do not lie in the study's present space or lack an output.
    """

    adopted: int
    known: int
    conflicts: int
    outside: int


def adopt_results(resolved: ResolvedStudy, source: int, values: Mapping[str, Any]) -> Adopted:
    """Cache the runs of study `source` as the present model's, with `values` for its new inputs."""
    problem, profile = resolved.plan.problem, resolved.profile
    path = resolved.plan.settings.store
    assert path is not None
    require_store(path)
    with Store(path, write=True) as store:
        rekey(store, profile.former_fingerprint, profile.fingerprint)
        record = choose_study(store, "", source)
        runs = store.cache.of_study(record.id, record.identity["model"] or "")
        if not runs:
            raise InputError(f"study {source} has no stored runs of its own to adopt.", "--from")
        if record.identity["stochastic"] != profile.stochastic:
            raise InputError(
                f"of study {source}'s model and this one, only one is noisy, so the runs of one "
                "cannot stand for those of the other.",
                "--from",
            )
        inputs = [_completed(run.params, values, resolved, source) for run in runs]
        keyed = [
            (CacheKey.of(profile.fingerprint, "", params, run.seed), run.outcome)
            for params, run in zip(inputs, runs, strict=True)
        ]
        added, conflicts = add_imports(store, profile, keyed, all_new=False)
    matcher = RunMatcher(problem, profile.defaults)
    fitting = sum(
        bool(matcher.fits(r._replace(params=p))) for r, p in zip(runs, inputs, strict=True)
    )
    return Adopted(added, len(runs) - added - conflicts, conflicts, len(runs) - fitting)


def _completed(
    stored: Params, values: Mapping[str, Any], resolved: ResolvedStudy, source: int
) -> Params:
    """Return a stored run's inputs as the edited model takes them."""
    problem, space = resolved.plan.problem, resolved.plan.problem.space
    present = problem.inputs(space.typical()) | {
        name: value for inputs in problem.cases.values() for name, value in inputs.items()
    }
    with under_key("--set"):
        refuse_unknown(values, [*present, *space], "parameter")
        for name in (name for name in values if name in stored):
            raise InputError(
                f"study {source}'s runs have their own values of it. Remove this.", name
            )
    for name in stored.keys() - present.keys():
        raise InputError(
            f"study {source}'s runs have the input {name!r}, which this study lacks. Add it to "
            "[parameters], as a fixed value if you like.",
            "--from",
        )
    given = {**resolved.profile.defaults, **stored, **values}
    flat = {name: value for name, value in space.flatten(given).items() if name in space}
    for name in (name for name in space if name not in flat and name not in space.derived):
        raise InputError(
            f"study {source}'s runs have no {name}. Say which value they stand for, as in "
            f"--set {name}={space[name].typical}.",
            "--set",
        )
    for name in flat.keys() & values.keys():
        with under_key(f"--set.{name}"):
            flat[name] = space[name].coerce(flat[name])
    design = space.nest(dict.fromkeys(space.derived) | flat)
    derived = space.complete(dict.fromkeys(space.derived) | flat)
    design |= {name: derived[name] for name in space.derived if name not in stored}
    return {name: value for name, value in given.items() if name in present} | design
