"""A limit on the threads of an optimizer's linear algebra."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread, and silence NumPy's floating-point warnings.

    The matrices are small, and the simulations need the other cores.
    """
    with _controller().limit(limits=1), np.errstate(all="ignore"):
        yield
