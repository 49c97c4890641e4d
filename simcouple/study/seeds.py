"""Simulators' seeds, derived from the study's seed."""

import hashlib

from simcouple.contracts.history import History
from simcouple.contracts.trial import Proposal, canonical_json
from simcouple.problem.space import Params


def seed_for(study_seed: int, params: Params, proposal: Proposal, history: History) -> int:
    """The seed of the trial that `proposal` is about to become."""
    if proposal.role == "search":
        return search_seed(study_seed, params)
    if proposal.role == "replicate":
        return _derive(
            study_seed, "common", history.repeats(params, "replicate", proposal.fidelity)
        )
    return _derive(study_seed, "fresh", history.count)


def search_seed(study_seed: int, params: Params) -> int:
    """It varies with the point and not with the order, so another optimizer can reuse the run."""
    return _derive(study_seed, "search", params)


def _derive(*ingredients: object) -> int:
    digest = hashlib.blake2b(canonical_json(ingredients).encode(), digest_size=8).digest()
    return 1 + int.from_bytes(digest) % (2**31 - 1)  # Many programs take 0 to mean "the clock".
