"""Fronts that outrun their own leading edge: fed by another strain, or pulled by the open ground ahead of one."""

import math

import numpy as np
import pytest
from disguise import disguised
from models import resistance
from scipy.special import lambertw

import epifront as ef
from epifront.local.dynamics import local_dynamics
from epifront.present.dispersion import edge_panel


def crossing(source, target):
    """Where the curves r + D nu^2 of two strains meet. Each is given as (r, D)."""
    decay = math.sqrt((target[0] - source[0]) / (source[1] - target[1]))
    return (source[0] + source[1] * decay**2) / decay


def chain(*strains, feed="{source}"):
    """Logistic strains, each of which gives rise to the next."""
    equations = {f"u{k}": f"{rate}*u{k} - u{k}^2" for k, (rate, _) in enumerate(strains)}
    for k in range(1, len(strains)):
        equations[f"u{k}"] += f" + 0.01*{feed.format(source=f'u{k - 1}')}"
    diffusion = {name: strain[1] for name, strain in zip(equations, strains, strict=True)}
    return ef.Model(equations, infected=list(equations), diffusion=diffusion)


def competitors(follower=1.0):
    equations = {"u": f"{follower}*u*(1 - u - 0.5*v)", "v": "1.21*v*(1 - 1.5*u - v)"}
    return ef.Model(equations, infected=["u", "v"], diffusion={"u": 1, "v": 1})


@pytest.mark.parametrize(
    ("model", "speed"),
    [
        (resistance(), 3 / math.sqrt(2)),
        (resistance(br=11, Dr=0.1), 11 / math.sqrt(10)),
        (disguised(resistance(), 1e-4, 1e3, 1e5), 300 / math.sqrt(2)),
        (resistance(br=4, Dr=0), crossing((1, 1), (3, 0))),
        (resistance(br=2.5), 2),
        (chain((1, 1), (-1, 0.01), (10, 0.1)), crossing((1, 1), (10, 0.1))),
        (chain((-0.5, 4), (1, 0.1)), crossing((-0.5, 4), (1, 0.1))),
        # The source u^2 grows at 2 + nu^2/2.
        (chain((1, 1), (20, 0.01), feed="{source}^2"), crossing((2, 0.5), (20, 0.01))),
    ],
    ids=["mild", "strong", "disguised", "immobile", "tie", "through a third", "by a fading source", "quadratic"],
)
def test_anomalous_speeds_against_closed_forms(model, speed):
    front = ef.find_front(model)
    assert abs(front.speed - speed) <= front.speed_error <= 1e-9 * speed
    assert (front.kind, ef.linear_speed(model).speed) == ("pulled", front.speed)
    assert "anomalous" in front.notes[0]
    assert front.wave.positive and front.wave.residual < 1e-5


def test_a_source_that_is_the_steeper_does_not_drag():
    assert ef.find_front(chain((10, 0.1), (1, 1.1))).speed == pytest.approx(2 * math.sqrt(1.1), rel=1e-9)


def test_a_strain_that_pushes_itself_faster_is_not_dragged():
    equations = {"u": "u*(1 - u)", "v": "2*v*(1 - v)*(1 + 8*v) + 0.01*u*(1 - v)"}
    front = ef.find_front(ef.Model(equations, infected=["u", "v"], diffusion={"u": 1, "v": 0.5}))
    assert (front.kind, front.speed) == ("pushed", pytest.approx(2.5, rel=1e-3))


def test_a_source_that_pushes_itself_faster_than_it_drags_leads():
    equations = {"u": "u*(1 - u)*(1 + 8*u)", "v": "2*v*(1 - v) + 0.01*u*(1 - v)"}
    model = ef.Model(equations, infected=["u", "v"], diffusion={"u": 1, "v": 0.5})
    assert ef.linear_speed(model).speed == pytest.approx(3 / math.sqrt(2))
    front = ef.find_front(model)
    assert (front.kind, front.speed) == ("pushed", pytest.approx(2.5, rel=1e-8))


def test_simulation_shows_the_anomalous_speed():
    check = ef.find_front(resistance(br=11, Dr=0.1), verify=True).verification
    assert check.agrees and check.simulated_speed == pytest.approx(11 / math.sqrt(10), rel=1e-3)


def test_studies_follow_the_anomalous_speed():
    def speed(br=3.0, Dr=0.5):
        return crossing((1, 1), (br - 1, Dr))

    slopes = ef.sensitivity(resistance()).derivative
    assert slopes["br"] == pytest.approx((speed(br=3.0001) - speed(br=2.9999)) / 2e-4, rel=1e-6)
    assert slopes["Dr"] == pytest.approx((speed(Dr=0.5001) - speed(Dr=0.4999)) / 2e-4, rel=1e-6)
    values = np.linspace(2.2, 4, 7)
    expected = [speed(br) if br > 2.5 else 2 for br in values]
    for quantity in ("linear_speed", "speed"):
        swept = ef.sweep(resistance(), vary={"br": values}, quantities=[quantity], workers=1)
        np.testing.assert_allclose(swept[quantity], expected, rtol=1e-7)


def test_the_drawn_curves_cross_at_the_anomalous_speed():
    own, source, point = edge_panel(local_dynamics(resistance())).lines
    np.testing.assert_allclose(own.y, 2 / own.x + 0.5 * own.x)
    np.testing.assert_allclose(source.y, 1 / own.x + own.x)
    assert (point.x[0], point.y[0]) == pytest.approx((math.sqrt(2), 3 / math.sqrt(2)))


@pytest.mark.parametrize("rate", [1.0, 0.5])
def test_a_second_front_against_the_formula_of_girardin_and_lam(rate):
    decay = min(1.1 - math.sqrt(rate / 2), math.sqrt(rate / 2))
    second = ef.find_front(competitors(rate)).fronts[-1]
    assert second.ahead == {"u": 0, "v": 1}
    assert second.speed == pytest.approx(decay + rate / 2 / decay, rel=1e-9)
    assert ("open ground" in second.notes[0]) == (rate == 1)


def test_three_strains_follow_in_order_of_speed():
    equations = {
        "u": "u*(1 - u - 0.5*v - 0.5*w)",
        "v": "1.21*v*(1 - 1.5*u - v - 0.3*w)",
        "w": "1.44*w*(1 - 1.5*u - 1.5*v - w)",
    }
    model = ef.Model(equations, infected=list(equations), diffusion=dict.fromkeys(equations, 1))
    second, third = (front for front in ef.find_front(model).fronts if any(front.ahead.values()))
    assert (second.ahead["w"], second.behind["v"], third.ahead["v"], third.behind["u"]) == (1, 1, 1, 1)
    for front, open_ground, behind in ((second, 1.21, 0.847), (third, 1, 0.5)):
        decay = 1.2 - math.sqrt(open_ground - behind)
        assert front.speed == pytest.approx(decay + behind / decay, rel=1e-9)


@pytest.mark.slow
def test_a_second_epidemic_follows_in_what_the_first_leaves():
    equations = {"S": "-2*S*A - 6*S*B", "A": "2*S*A - 1.5*A", "B": "6*S*B - B"}
    model = ef.Model(equations, infected=["A", "B"], diffusion={"A": 20, "B": 0.2}, disease_free={"S": 1})
    left, second = -0.75 * lambertw(-math.exp(-4 / 3) / 0.75).real, ef.find_front(model).fronts[-1]
    assert abs(second.speed - 2 * math.sqrt(0.2 * (6 * left - 1))) <= second.speed_error < 1e-5


def test_simulation_shows_the_second_front_pulled_along():
    run = ef.simulate(competitors(), until=80, tolerance=0.01).isel(t=[50, 100]).sel(x=slice(0, None))
    early, late = (np.interp(-0.5, -profile[: profile.argmin()], run.x[: profile.argmin()]) for profile in run.u.values)
    assert (late - early) / 40 == pytest.approx(1.6655, rel=0.02)


def test_a_second_front_that_grows_best_within_the_first_is_only_bounded():
    equations = {"u": "u*(0.1 - u + 4*v*(1 - v))", "v": "v*(1 - v)"}
    second = ef.find_front(ef.Model(equations, infected=["u", "v"], diffusion={"u": 1, "v": 1.44})).fronts[-1]
    assert (second.ahead, second.lower_bound, second.speed_error) == ({"u": 0, "v": 1}, True, None)
