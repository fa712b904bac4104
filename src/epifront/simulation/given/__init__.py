"""Initial densities that Python gives as arrays or as functions, and not as expressions."""
