"""Many parameter sets: which they are, what is computed for each, where, and how it is kept."""
