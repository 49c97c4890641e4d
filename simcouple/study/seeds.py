"""Simulators' seeds, derived from the study's seed."""

import hashlib
from dataclasses import dataclass

from simcouple.contracts.history import History
from simcouple.contracts.trial import Proposal, canonical_json
from simcouple.problem.space import Params


@dataclass(frozen=True)
class Seeds:
    """`era` differs for a study that starts from another's results, whose seeds are not fresh."""

    study_seed: int
    stochastic: bool
    era: int = 0

    def for_proposal(self, params: Params, proposal: Proposal, history: History) -> int:
        """The seed of the trial that `proposal` is about to become."""
        if proposal.role == "confirm" or not self.stochastic:
            return self._derive(f"fresh {self.era} {history.count}")
        if proposal.role == "replicate":
            return self.common(history.repeats(params, "replicate", proposal.fidelity))
        return self.for_search(params)

    def common(self, replication: int) -> int:
        """The seed that this replication of every design gets."""
        return self._derive(f"common {replication}")

    def for_search(self, params: Params) -> int:
        """It varies with the point and not the order, so another optimizer can reuse the run."""
        return self._derive(f"search {canonical_json(params)}")

    def _derive(self, purpose: str) -> int:
        digest = hashlib.blake2b(f"{self.study_seed} {purpose}".encode(), digest_size=8).digest()
        return 1 + int.from_bytes(digest) % (2**31 - 1)  # Many programs take 0 for "the clock".
