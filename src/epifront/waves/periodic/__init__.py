"""Fronts with seasons, patches or generations: one period, then shift back, until the front repeats."""
