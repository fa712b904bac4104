"""The quick path for diffusion in the plane: compiled loops over tiles, of which those at rest sleep."""
