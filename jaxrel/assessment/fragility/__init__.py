"""The fragility curve, P(failure | flaw), and its averages over the population of flaws."""
