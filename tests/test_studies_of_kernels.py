"""Sensitivities, thresholds, diagrams and sweeps in the parameters of kernels and delays."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import epifront as ef
from epifront.local.kernel_shapes import depends_on_bearing, has_two_bearings, may_drift
from epifront.present.study_figures import bifurcation_figure
from epifront.present.study_text import bifurcation_text, sweep_text
from epifront.present.sweep_figures import sweep_figure
from epifront.studies.signed import signed_parameters

pytestmark = pytest.mark.slow


def dispersing(kernel, growth="u*(1 - u)", **parameters):
    return ef.Model({"u": f"d*(J(u) - u) + {growth}"}, parameters={"d": 1} | parameters, kernels={"J": kernel})


def bistable(kernel, **parameters):
    return dispersing(kernel, "u*(1 - u)*(u - a)", **({"a": 0.25, "w": 1} | parameters))


def least(speed, steepest=5):
    return minimize_scalar(speed, bounds=(1e-3, steepest), method="bounded", options={"xatol": 1e-10}).fun


STRETCHED = dispersing("exp(-abs(x)^p)", p=1.5)


def test_the_speed_of_a_renewal_goes_as_distance_over_time():
    found = ef.sensitivity(ef.load("renewal"))
    assert [found.elasticity[name] for name in ("sd", "interval")] == pytest.approx([1, -1], abs=1e-8)
    assert found.R0_elasticity == pytest.approx({"R0": 1, "interval": 0, "shape": 0, "sd": 0}, abs=1e-8)

    def speed(k):
        return least(lambda nu: k / 5 * ((2 * math.exp(nu**2 / 2)) ** (1 / k) - 1) / nu)

    assert found.derivative["shape"] == pytest.approx((speed(2.501) - speed(2.499)) / 0.002, rel=1e-5)


def test_a_formula_has_derivatives_by_its_width_and_by_an_offset_of_zero():
    found = ef.sensitivity(dispersing("exp(-abs(x - m)/b)", b=2, m=0))

    def speed(m):
        return least(lambda nu: math.exp(nu * m) / (1 - 4 * nu**2) / nu, 0.499)

    assert found.elasticity["b"] == pytest.approx(1, abs=1e-7)
    assert found.derivative["m"] == pytest.approx((speed(1e-3) - speed(-1e-3)) / 2e-3, rel=1e-5)


def test_a_bistable_front_is_as_fast_as_its_kernel_is_wide():
    assert ef.sensitivity(bistable("exp(-(x/w)^2)")).elasticity["w"] == pytest.approx(1, abs=1e-7)


def test_the_first_of_the_long_jumps_raise_the_speed_by_a_step():
    kernels = {"J": "gaussian(1)", "K": "laplace(5)"}
    found = ef.sensitivity(ef.Model({"u": "(1 - p)*J(u) + p*K(u) - u^2"}, parameters={"p": 0}, kernels=kernels))
    assert found.speed == pytest.approx(math.exp(0.5)) and found.derivative["p"] is None


def test_fronts_that_do_not_travel_say_so():
    pinned, fat = ef.sensitivity(bistable("neighbours(w)", d=0.02, a=0.4)), ef.sensitivity(dispersing("1/(1 + x^2)"))
    assert set(pinned.derivative.values()) == {0} and "pinned" in pinned.notes[0]
    assert fat.derivative["d"] is None and "accelerates" in fat.notes[0]


def test_the_width_of_a_kernel_at_which_a_pattern_forms():
    model = ef.Model({"u": "u*(1 - J(u))"}, parameters={"a": 5}, kernels={"J": "uniform(a)"}, diffusion={"u": 1})
    critical = -minimize_scalar(lambda k: math.sin(k) / k**3, bounds=(3.2, 6), method="bounded").fun
    (point,) = ef.threshold(model, vary={"a": (5, 15)}, where="unstable").crossings
    assert (point.kind, point.value) == ("Turing", pytest.approx(critical**-0.5, rel=1e-8))


def test_the_offset_at_which_an_edge_is_held():
    model = dispersing("exp(-(x - m)^2/2)", "0.3*u*(1 - u)", m=0)
    exact = brentq(lambda m: math.exp(-(m**2) / 2) - 0.7, 0, 2)
    found = ef.threshold(model, vary={"m": "0:1.5:5"}, where="speed=0", bearing=270)
    assert found.value == pytest.approx(exact, rel=1e-7) and "washes" in found.crossings[0].description


def test_a_tail_fatter_than_exponential_accelerates_the_front():
    found = ef.bifurcation(STRETCHED, vary={"p": "0.6:2:6"}, fronts=True)
    assert np.ravel(found.accelerating) == pytest.approx([0.6, 1], abs=1e-7)
    assert [point.kind for point in found.front_points] == ["acceleration"] and not found.notes
    assert "accelerating" in str(bifurcation_text(STRETCHED, found))
    assert "accelerating" in bifurcation_figure(STRETCHED, found, None).axes[1].get_legend_handles_labels()[1]


def test_a_fat_tail_goes_from_no_spread_to_no_limit():
    model = dispersing("1/(1 + x^2)^2", "u*(r - u)", r=1)
    (point,) = ef.threshold(model, vary={"r": "-0.3:1:3"}, where="speed=1").crossings
    assert point.kind == "jump in speed" and abs(point.value) < 1e-7 and "accelerates" in point.description


def test_a_lattice_pins_a_front_where_hops_cannot_lift_a_site_over_its_threshold():
    """With weak coupling, the site ahead obeys d/2 - d u + f(u) = 0, which loses its low root at d = a^2/2."""
    found = ef.threshold(bistable("neighbours(w)", a=0.1), vary={"d": "0.001:0.02:5"}, where="pinned")
    assert found.value == pytest.approx(0.005, rel=0.15) and "pinned at lower d" in found.crossings[0].description


def test_a_pinned_stretch_lies_between_advance_and_retreat():
    found = ef.bifurcation(bistable("neighbours(w)", d=0.1), vary={"a": "0.2:0.8:6"}, fronts=True)
    first, last = found.front_points
    assert first.kind == last.kind == "pinning" and first.value + last.value == pytest.approx(1, abs=1e-3)
    assert [branch.values for branch in found.fronts if branch.kind[0] == "pinned"] == [[first.value, last.value]]
    assert len(found.fronts) == 3


def test_a_sweep_has_regimes_for_fronts_that_do_not_travel(tmp_path):
    found = ef.sweep(STRETCHED, vary={"p": [0.5, 2]}, quantities="speed,peak", store=tmp_path / "store", workers=1)
    assert found["regime"].values.tolist() == ["accelerating", "pulled"] and not any(found["failure"].values)
    assert found["speed"].values[1] == pytest.approx(math.exp(0.5) / 2**0.5)
    assert "accelerating" in sweep_figure(found).axes[0].get_legend_handles_labels()[1]
    assert "accelerating 1" in str(sweep_text(STRETCHED, found))
    with pytest.raises(ef.InputError, match=r"\[kernels\] J differs"):
        ef.sweep(dispersing("laplace(p)", p=1.5), vary={"p": [0.5, 2]}, store=tmp_path / "store")
    pinned = ef.sweep(bistable("neighbours(w)", a=0.4), vary={"d": [0.01, 0.02]}, quantities="speed", workers=1)
    assert set(pinned["regime"].values) == {"pinned"} and not pinned["speed"].values.any()


def test_a_draw_that_accelerates_does_not_count_as_no_spread():
    found = ef.sweep(STRETCHED, vary={"p": "uniform(0.5, 2)"}, quantities="linear_speed", samples=8, workers=1)
    assert json.loads(found.attrs["intervals"])["linear_speed"]["low"] > 1 and "accelerates" in found.notes
    assert ((found["p"] < 1) == found["accelerates"]).all()


def test_a_kernel_that_is_even_only_at_first_has_an_opposite_speed():
    found = ef.sweep(dispersing("exp(-(x - m)^2)", m=0), vary={"m": [-0.2, 0.2]}, quantities="speed", workers=1)
    assert found["opposite_speed"].values == pytest.approx(found["speed"].values[::-1])
    assert found["speed"].values[1] > 1.5 * found["speed"].values[0]


@pytest.mark.parametrize(
    ("kernel", "expected", "signed"),
    [
        ("gaussian(b)", (False, False, False), []),
        ("exp(-sqrt(x^2 + y^2)/b)", (False, False, False), []),
        ("exp(-x^2 - (y/b)^2)", (False, True, False), []),
        ("exp(-((x - m)^2 + y^2)/b)", (True, True, False), ["m"]),
        ("if(x > 0, exp(-x), exp(x/b))", (True, True, True), []),
    ],
)
def test_what_a_kernel_makes_of_direction(kernel, expected, signed):
    model = dispersing(kernel, b=1, m=0)
    assert (may_drift(model), depends_on_bearing(model), has_two_bearings(model)) == expected
    assert signed_parameters(model) == signed


def test_a_front_is_not_carried_to_where_it_is_pinned_or_accelerates():
    for model, change, kind in (
        (bistable("neighbours(w)", d=0.2), {"d": 0.02}, "pinned"),
        (STRETCHED, {"p": 0.9}, "accelerating"),
    ):
        assert ef.find_front(model.with_parameters(change), near=ef.find_front(model)).kind == kind
