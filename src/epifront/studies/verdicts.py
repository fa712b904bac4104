"""The stability of equilibria along an axis: to ripples in every direction, and where the problem is well-posed."""

from dataclasses import replace

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import InputError
from epifront.local.directions import least_stable
from epifront.local.kernel_shapes import depends_on_bearing
from epifront.local.stability import Stability, stability
from epifront.local.well_posed import require_well_posed
from epifront.model.model import facing
from epifront.studies.axis import Axis

ILL_POSED = "ill-posed"


class StabilityVerdicts:
    """An ill-posed state counts as unstable, and has no fastest mode."""

    def __init__(self, axis: Axis) -> None:
        self.axis, self._refusals, self._posed = axis, dict[float, InputError](), set[float]()

    def __call__(self, place: float, numerics: Numerics, state: Array, sides: Array | None = None) -> Stability:
        try:
            require_well_posed(numerics, [state])
        except InputError as refusal:
            self._refusals[place], verdict = refusal, stability(numerics, state, sides)
            instability = ILL_POSED if verdict.stable_well_mixed else verdict.instability
            return replace(verdict, stable=False, instability=instability, fastest=None)
        self._posed.add(place)
        if not depends_on_bearing(self.axis.model):
            return stability(numerics, state, sides)
        verdict, bearing = least_stable(numerics, state)
        if sides is None or not len(sides):
            return verdict
        return stability(Numerics(facing(numerics.model, bearing)), state, sides)

    def notes(self) -> list[str]:
        """This refuses an axis that is ill-posed throughout."""
        if not self._refusals:
            return []
        first, last = min(self._refusals), max(self._refusals)
        if not self._posed:
            raise self._refusals[last]
        where, furthest = self.axis.between(max(first, 0.0), min(last, 1.0)), last if first > 0 else first
        return [f"An equilibrium is ill-posed {where}, and counts as unstable: {self._refusals[furthest]}"]
