"""Keeping an optimizer's linear algebra off the workers' cores."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are small, and the cores are taken."""
    with _controller().limit(limits=1), np.errstate(all="ignore"):
        yield
