"""Random number streams. Each depends only on the seed and on its transition's name."""

import hashlib
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from simcouple.toolkit import Array

RandomStream = Callable[[], float]

_FIRST_BLOCK, _LARGEST_BLOCK = 16, 512
"""Numbers are generated in growing blocks, which trade waste against calls to NumPy."""


def uniforms(seed: int, name: str) -> RandomStream:
    """Return a stream of uniform numbers strictly between 0 and 1."""
    return _one_by_one(_blocks(seed, name))


def exponentials(seed: int, name: str, mean: float) -> RandomStream:
    """Return the stream of `uniforms`, transformed to an exponential distribution."""
    return _one_by_one(-mean * np.log1p(-block) for block in _blocks(seed, name))


def _blocks(seed: int, name: str) -> Iterator[Array]:
    rng = np.random.default_rng([seed, int.from_bytes(hashlib.sha256(name.encode()).digest())])
    size = _FIRST_BLOCK
    while True:
        yield np.maximum(rng.random(size), 2.0**-54)
        size = min(2 * size, _LARGEST_BLOCK)


def _one_by_one(blocks: Iterator[Array]) -> RandomStream:
    return chain.from_iterable(block.tolist() for block in blocks).__next__
