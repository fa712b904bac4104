"""Seasons, patches and generations, which are all questions about the map over one period."""
