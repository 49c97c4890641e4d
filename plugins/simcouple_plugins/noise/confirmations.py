"""How many runs on fresh seeds a noisy study ends with."""

FEWEST_CONFIRMATIONS = 3
_SHARE, _MOST, _SMALLEST_BUDGET = 0.1, 50, 8


def usual_confirmations(budget: int) -> int:
    usual = min(max(round(_SHARE * budget), FEWEST_CONFIRMATIONS), _MOST)
    return usual if budget >= _SMALLEST_BUDGET else 0
