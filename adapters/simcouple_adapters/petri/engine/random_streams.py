"""Random numbers: a stream for each transition, which depends on the seed and its name alone."""

import hashlib
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from simcouple.toolkit import Array

RandomStream = Callable[[], float]

_FIRST_BLOCK, _LARGEST_BLOCK = 16, 512


def uniforms(seed: int, name: str) -> RandomStream:
    """Draws strictly between 0 and 1."""
    return _one_by_one(_blocks(seed, name))


def exponentials(seed: int, name: str, mean: float) -> RandomStream:
    """What the exponential's quantile makes of `uniforms`, worked out a block at a time."""
    return _one_by_one(-mean * np.log1p(-block) for block in _blocks(seed, name))


def _blocks(seed: int, name: str) -> Iterator[Array]:
    rng = np.random.default_rng([seed, int.from_bytes(hashlib.sha256(name.encode()).digest())])
    size = _FIRST_BLOCK
    while True:
        yield np.maximum(rng.random(size), 2.0**-54)
        size = min(2 * size, _LARGEST_BLOCK)


def _one_by_one(blocks: Iterator[Array]) -> RandomStream:
    return chain.from_iterable(block.tolist() for block in blocks).__next__
