"""How a long computation tells its caller how far it is: a description, and the fraction done."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
