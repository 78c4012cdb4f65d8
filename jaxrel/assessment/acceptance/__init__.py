"""The acceptance limit on the initial flaw of a weld, and the chart of that limit against the flaw's length."""
