"""The cache key, by which a run is found again."""

import hashlib
from typing import NamedTuple

from simcouple.interfaces.trial import canonical_json
from simcouple.problem.space import Params


class CacheKey(NamedTuple):
    """The key of a run: the `model`'s fingerprint, the parameters as JSON, and the seed.

    `digest` hashes the first two, for the store's index. `version` is that of the simulation tool.
    A live study finds only runs of its own version, unless it has `reuse_versions`.
    """

    digest: bytes
    model: str
    version: str
    params: str
    seed: int | None

    @classmethod
    def of(cls, model: str, version: str, params: Params, seed: int | None) -> "CacheKey":
        text = canonical_json(params)
        return cls(key_digest(model, text), model, version, text, seed)


def key_digest(model: str, params: str) -> bytes:
    """Return the hash of a model and its inputs. Without the seed, it finds all replications."""
    return hashlib.blake2b(f"{model} {params}".encode(), digest_size=16).digest()
