"""The words that people write for yes and for no. This module does not import JAX."""

CHOICES = "1/0, yes/no, true/false or hit/miss"
TRUTHS = {
    **dict.fromkeys(("1", "1.0", "yes", "y", "true", "hit", "found"), 1),
    **dict.fromkeys(("0", "0.0", "no", "n", "false", "miss", "missed"), 0),
}
