def outside(Tsource, Tdrain):
    """Return the exact probability that P holds fewer than 40 or more than 50 tokens.

    In the long run P holds n = 30, ..., 70 tokens, in proportion to (Tsource / Tdrain) ** n.
    """
    weights = {n: (Tsource / Tdrain) ** (n - 50) for n in range(30, 71)}
    return 1 - sum(weights[n] for n in range(40, 51)) / sum(weights.values())
