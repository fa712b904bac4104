"""The four papers, recomputed. This is the only place for a paper's own formulas."""
