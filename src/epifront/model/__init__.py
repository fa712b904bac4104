"""From a model file to a validated, immutable, symbolic model."""
