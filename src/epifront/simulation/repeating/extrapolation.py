"""Jumps that keep their place among the nodes leave an error of second order, and most of that can be taken off."""

from epifront.simulation.speed_fit import MeasuredSpeed

# What is counted on until three grids have shown more.
ORDER_AT_FIXED_JUMPS = 1.3
# Second order makes each change between grids a quarter of the last. It is believed within these ratios.
_RATIOS = (2.8, 5.5)
# Of the correction: the least that is left as its error.
_LEAST_LEFT = 0.25


class Extrapolation:
    """It remembers the change from each grid to the next, by the side that the front faces and the finer's fineness."""

    def __init__(self) -> None:
        self._changes: dict[tuple[int, float], float] = {}

    def improved(
        self, fine: MeasuredSpeed, coarse: MeasuredSpeed, key: tuple[int, float], error: float
    ) -> tuple[MeasuredSpeed, float]:
        """Richardson's speed and the grid's part of its error, once three grids show the order. Else, as they were."""
        self._changes[key] = change = fine.value - coarse.value
        earlier = self._changes.get((key[0], 2 * key[1]))
        if not (change and earlier and _RATIOS[0] < earlier / change < _RATIOS[1]):
            return fine, error
        # How far the extrapolated speeds of the two pairs are apart. They converge faster than the grids' own.
        gap = abs(4 * change - earlier) / 3
        return fine._replace(value=fine.value + change / 3), max(gap / 2, _LEAST_LEFT * abs(change) / 3)
