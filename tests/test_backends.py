"""A scheme written against the `Backend` interface alone gets all the rest of a simulation."""

import json
import math

import numpy as np
import pytest
from scipy import ndimage
from test_long_runs import eager, stop_at  # noqa: F401

import epifront as ef
from epifront.simulation.backend import Attempt, Backend, Orders, Resolution
from epifront.simulation.history import SampledHistory

DELAYED = ef.Model(equations={"u": "u(t - 1)"}, diffusion={"u": 1}, infected=["u"])


class Heun(Backend):
    """Second differences and Heun's method for the model above."""

    name, order, first_step = "heun", 2, 1e-3

    def __init__(self, problem, plan):
        super().__init__(problem, plan)
        self.state = self.sampler.start()
        self.history = SampledHistory(self.sampler, problem.remembered, 1e9, self.tolerance)

    @classmethod
    def resolution(cls, problem):
        return Resolution(0.3, 1e-3, 2)

    @classmethod
    def orders(cls, problem, control):
        return Orders(1.5, 1, 2)

    @property
    def weights(self):
        return self.grid.spacing * np.r_[0.5, np.ones(len(self.grid) - 2), 0.5]

    def refresh(self):
        pass

    def prepare(self, left):
        self.control.stable = self.grid.spacing**2 / 5

    def longest_step(self):
        return self.control.stable

    def rates(self, time, middle, state):
        axes = [(axis, spacing) for axis, spacing in zip((2, 1), self.grid.spacings, strict=True) if spacing]
        spread = sum(ndimage.correlate1d(state, [1, -2, 1], axis, mode="mirror") / h**2 for axis, h in axes)
        return spread + self.history.at(time - 1, middle - 1)

    def attempt(self, step):
        time = self.control.time
        first = self.rates(time, time + step / 2, self.state)
        second = self.rates(time + step, time + step / 2, self.state + step * first)
        self.after, self.control.work = self.state + step * (first + second) / 2, self.control.work + 100
        error = step * np.abs(second - first).max() / self.after.max() / self.tolerance
        return Attempt(error, 1 / 2, [self.after.max()], [self.after.min()])

    def accept(self, attempt, at_stop):
        self.state = self.after
        return {}


@pytest.fixture(autouse=True)
def heun(monkeypatch):
    monkeypatch.setattr("epifront.simulation.solving.backends_for", lambda problem: [Heun])


def test_a_growing_line_with_a_delay_and_arrivals():
    run = ef.simulate(DELAYED, until=2, initial={"u": "exp(-x^2)"}, arrival=0.1)
    assert run.converged and run.u[-1] @ run.weight == pytest.approx(3.5 * math.sqrt(math.pi), rel=1e-3)
    assert np.interp(
        run.arrival_time.sel(x=3, method="nearest"), run.t, run.u.sel(x=3, method="nearest")
    ) == pytest.approx(0.1, rel=1e-3)


def test_a_scenario_in_the_plane_resumes_from_a_checkpoint(tmp_path, eager):  # noqa: F811
    cull = {"polygon": [[-99, -99], [99, -99], [0, 99]], "start": 1.5, "densities": {"u": "0.5*u"}}
    scenario = {"size": [8, 8], "until": 2, "spacing": 0.3, "interventions": [cull], "places": {"here": [1, 1]}}
    options = {"scenario": scenario, "initial": {"u": 1}, "arrival": 1.5, "checkpoint": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        ef.simulate(DELAYED, progress=stop_at(8), **options)
    run = ef.simulate(DELAYED, **options)
    assert run.encoding["resumed"] and run.u[-1].values == pytest.approx(3.5 - 2.625 / 2, rel=1e-6)
    assert json.loads(run.places)[0]["arrival"] == pytest.approx(0.5, abs=1e-3)
