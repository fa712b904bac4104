"""What both ways of fitting start from."""

import math
from dataclasses import dataclass

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.observations.fitting.calibration import PRIOR, Calibration, StandIn, Unknowns
from epifront.observations.fitting.free import Free
from epifront.observations.fitting.outbreaks import Arrivals
from epifront.observations.fitting.scaling import Scaling
from epifront.observations.noise import Noise, Sites
from epifront.observations.observe import Observation, evidence_of
from epifront.observations.records import Records
from epifront.observations.regressions import Interval, Plane, with_constant
from epifront.observations.verdict import Basis


@dataclass(frozen=True)
class FitProblem:
    free: Free
    units: Scaling
    seen: Observation
    origin: Array
    origin_is_free: bool

    @property
    def records(self) -> Records:
        return evidence_of(self.seen).records

    @property
    def sites(self) -> Sites:
        return evidence_of(self.seen).sites

    @property
    def straight(self) -> Plane | None:
        """The plane fit, if that gives the observed speed and no origin is fixed."""
        return self.seen.plane if self.seen.basis == Basis.PLANE and self.origin_is_free else None

    def measured(self) -> tuple[float, Interval]:
        """The observed speed, in the model's units."""
        speed, (low, high) = self.seen.radial.time_on_distance, self.seen.radial.time_on_distance_interval
        if self.straight:
            speed, (low, high) = self.straight.speed, self.straight.speed_interval
        if not (self.seen.front and 0 < speed < math.inf):
            message = "the data show no front, so there is nothing to fit. Look at them with observe."
            raise InputError(f"{message} {self.records.advice_on_columns()}".strip())
        return speed * self.units.speed, (low * self.units.speed, high * self.units.speed)

    def spreads(self, parameters: int, start_is_free: bool) -> Array:
        across, duration = 3 * self.records.extent * self.origin_is_free, 30 * np.ptp(self.records.times)
        return np.r_[[PRIOR] * parameters, across, across, duration * start_is_free]

    def scatter(self, fitted: Array) -> float:
        """The independent scatter about these times that would leave the speed as uncertain as the real one does."""
        times, design = self.records.times, with_constant(fitted)
        influence = np.linalg.pinv(design)
        residuals = times - design @ (influence @ times)
        variance = Noise(self.sites, design, residuals).covariance(influence)[1, 1] / (influence[1] @ influence[1])
        return max(math.sqrt(variance), 1e-3 * float(np.std(times)))

    def first(self, unknowns: Unknowns, arrivals: Arrivals, rates: Array) -> Calibration:
        values = unknowns.centre
        scatter = self.scatter(arrivals(self.records.points, values[-3:-1]))
        return Calibration(self.records, self.sites, unknowns, scatter, StandIn(values, arrivals, {}, rates), values)
