"""The distribution of Pf over the variables that stand for lack of knowledge."""
