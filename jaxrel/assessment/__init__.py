"""A cracked component: its failure probability over time, and its acceptable flaw."""
