"""Models in [next], stepped by whole generations."""
