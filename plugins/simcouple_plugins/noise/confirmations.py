"""How many runs on fresh seeds a noisy study ends with."""

MIN_CONFIRMATIONS = 3
_BUDGET_SHARE, _MAX_CONFIRMATIONS, _SMALLEST_BUDGET = 0.1, 50, 8


def default_confirmations(budget: int) -> int:
    usual = min(max(round(_BUDGET_SHARE * budget), MIN_CONFIRMATIONS), _MAX_CONFIRMATIONS)
    return usual if budget >= _SMALLEST_BUDGET else 0
