"""Methods from the literature, as sets of options for `smbo`.

They are those of Table 1 in Rehbach et al. (2018), Comparison of Parallel Surrogate-Assisted
Optimization Approaches, and of Table 4.2 in Moosbauer's thesis, Noisy Bayesian Optimization for
Model Selection in Machine Learning.
"""

from typing import Any

_PAPER = {
    "warp": False,
    "search": "ea",
    "ea": {"population": 20, "mutation_rate": 0.05},
    "initial": "batch",
}
_METHODS: dict[str, dict[str, Any]] = {
    "ea-single": {"infill": []},
    "krig-bp": {"infill": ["bp"], "fill": "infill"},
    "krig-ei": {"infill": ["ei"], "fill": "infill"},
    "bp+ei": {"fill": "infill"},
    "ea-parallel": {"infill": []},
    "bp+ei+random": {"fill": "random"},
    "bp+ei+lhs": {"fill": "lhs"},
    "smbo+ea-async": {"overlap": "always"},
    "smbo+ea-async+sf": {"overlap": "always", "space_filling": True},
    "smbo+ea-sync": {},
    "smbo+ea-sync+sf": {"space_filling": True},
    "ipi": {"infill": ["ipi"], "fill": "infill"},
    "q-ei": {"infill": ["q-ei"], "fill": "infill", "unbounded": True},
    "q-ei-bounded": {"infill": ["q-ei"], "fill": "infill"},
}
_THESIS = {
    "surrogate": {"name": "kriging", "kernel": "matern32"},
    "warp": False,
    "search": "focus",
    "fill": "infill",
    "aggregate": "none",
}
_NOISY_METHODS: dict[str, dict[str, Any]] = {
    "sko": {"infill": ["aei"]},
    "spo-ocba": {"infill": ["bp"], "replication": "ocba"},
    "smac": {"infill": ["ei"], "replication": "inc", "surrogate": "forest"},
    "spo+": {
        "infill": ["ei"],
        "replication": "inc+",
        "surrogate": {"name": "kriging", "kernel": "matern32", "nugget": False},
        "aggregate": "mean",
    },
}
PRESETS = {
    **{name: _PAPER | method for name, method in _METHODS.items()},
    **{name: _THESIS | method for name, method in _NOISY_METHODS.items()},
}
