"""SBML compartment models, as the entries of our own model file."""
