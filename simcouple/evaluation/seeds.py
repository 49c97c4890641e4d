"""The seeds of a study's trials, including its common random numbers."""

import hashlib
from dataclasses import dataclass

from simcouple.interfaces.history import History
from simcouple.interfaces.trial import Proposal, canonical_json
from simcouple.problem.space import Params


@dataclass(frozen=True)
class Seeds:
    """Derives each trial's seed from the study's seed.

    `generation` differs for a study that starts from stored results, whose seeds are not fresh.
    """

    study_seed: int
    stochastic: bool
    generation: int = 0

    def for_proposal(self, params: Params, proposal: Proposal, history: History) -> int:
        """Return the seed of the trial that `proposal` is about to become."""
        if proposal.role == "confirm" or not self.stochastic:
            return self._derive(f"fresh {self.generation} {history.count}")
        if proposal.role == "replicate":
            return self.common(history.repeats(params, "replicate", proposal.fidelity))
        return self.for_search(params)

    def common(self, replication: int) -> int:
        """Return the seed that this replication of every design gets: common random numbers."""
        return self._derive(f"common {replication}")

    def for_search(self, params: Params) -> int:
        """Return a seed that depends on the design alone, so other optimizers reuse the run."""
        return self._derive(f"search {canonical_json(params)}")

    def _derive(self, purpose: str) -> int:
        digest = hashlib.blake2b(f"{self.study_seed} {purpose}".encode(), digest_size=8).digest()
        return 1 + int.from_bytes(digest) % (2**31 - 1)  # Many programs take 0 for "the clock".
