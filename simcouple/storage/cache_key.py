"""The cache key, by which a run is found again."""

import hashlib
from typing import NamedTuple

from simcouple.interfaces.trial import canonical_json
from simcouple.problem.space import Params


class CacheKey(NamedTuple):
    """All that identifies a run: the `model`'s fingerprint, the parameters as JSON, and the seed.

    The tool's `version` is stored beside them, and `digest` is the hash that the store indexes.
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
