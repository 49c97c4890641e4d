"""Points, a smooth function of them, and surrogates that are fitted to it."""

import numpy as np

import simcouple as sc
from simcouple.toolkit import build_plugin

CUBE = sc.Space(dict.fromkeys("abc", sc.Real(0, 1)))
MIXED = sc.Space(
    {"a": sc.Real(0, 1), "kind": sc.Choice(["p", "q", "r", "s"]), "n": sc.Integer(0, 9)}
)
X, ELSEWHERE = np.random.default_rng(0).random((40, 3)), np.random.default_rng(1).random((25, 3))


def wave(x):
    return 10 + 3 * np.sin(6 * x[:, 0]) + x[:, 1] ** 2


def fitted(spec="kriging", x=X, y=None, noise=None, space=CUBE):
    model = build_plugin(sc.Surrogate, spec).attach(space, np.random.default_rng(0))
    model.fit(x, wave(x) if y is None else y, noise)
    return model
