"""Limits on a model. Input beyond one is refused before any algebra is done on it."""

FILE_BYTES = 256_000
EXPRESSION_CHARACTERS = 10_000
NAME_CHARACTERS = 64
NESTING = 30
EXPONENT = 100
DELAYED_TERMS = 100
CROSS_TERMS = 400
ENTRIES = {"equations": 100, "next": 100, "parameters": 3000, "definitions": 500, "kernels": 12, "delays": 12}
# Distinct uses of kernels and distributed delays, and how deep they may lie within one another.
CONVOLUTIONS, NESTED_CONVOLUTIONS = 40, 4

# With definitions written out, since a short chain of them can double a model's size at each link.
EXPANDED_SIZE = 60_000
EXPANDED_DEPTH = 50
DESCRIPTION_CHARACTERS = 300
