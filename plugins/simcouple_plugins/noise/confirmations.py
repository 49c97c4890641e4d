"""The number of confirmation trials, on fresh seeds, with which a noisy study ends."""

MIN_CONFIRMATIONS = 3
_BUDGET_SHARE, _MAX_CONFIRMATIONS, _SMALLEST_BUDGET = 0.1, 50, 8
"""More confirmations give a narrower interval, and leave less of the budget for the search."""


def default_confirmations(budget: int) -> int:
    """Return a tenth of the budget, from 3 to 50, or 0 if the budget is tiny."""
    usual = min(max(round(_BUDGET_SHARE * budget), MIN_CONFIRMATIONS), _MAX_CONFIRMATIONS)
    return usual if budget >= _SMALLEST_BUDGET else 0
