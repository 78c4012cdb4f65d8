"""The fragility curve P(failure by a time | flaw) of a component, and other conditional probabilities of failure."""
