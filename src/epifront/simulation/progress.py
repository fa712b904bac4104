"""How a long computation tells its caller how far it is: a description, and the fraction done."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
# Is told what is begun, and gives the means to tell how far that is.
Stages = Callable[[str], Progress | None]
