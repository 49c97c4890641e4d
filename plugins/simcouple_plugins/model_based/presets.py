"""Table 1 of Rehbach et al., Comparison of Parallel Surrogate-Assisted Optimization Approaches"""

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
PRESETS = {name: _PAPER | method for name, method in _METHODS.items()}
