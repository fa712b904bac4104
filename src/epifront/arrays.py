"""The array type that passes between the numerical modules."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
