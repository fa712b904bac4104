"""Simulated drift, crowding, taxis and boundaries by compartment, against closed forms and the other backends."""

import json
import math

import numpy as np
import pytest
from test_long_runs import assert_resumes_exactly, eager  # noqa: F401
from test_movement import SIR, SPORES, least_speed, single

import epifront as ef
from epifront.local.dynamics import local_dynamics
from epifront.waves.outline import outline
from epifront.waves.simulated import simulated_guess

BUMP, ROUND_BUMP = {"u": "exp(-x^2)"}, {"u": "exp(-x^2 - y^2)"}


def passive(diffusion=1, velocity=None):
    return single("0", diffusion, velocity)


def totals(run, name="u"):
    return (run[name].sum(("x", "y")) if "y" in run.dims else run[name] @ run.weight).values


def has_speeds(run, speed, opposite):
    for name, truth in (("front_speed", speed), ("opposite_front_speed", opposite)):
        size = max(abs(truth), (speed + opposite) / 4)
        assert abs(run.attrs[name] - truth) <= run.attrs[f"{name}_error"] <= 1e-3 * size


def test_a_gaussian_drifts_and_converges_at_fifth_order():
    errors = []
    for spacing in (0.2, 0.1):
        run = ef.simulate(passive(0.05, 3), until=2, initial=BUMP, spacing=spacing)
        errors.append(float(np.abs(run.u[-1] - np.exp(-((run.x - 6) ** 2) / 1.4) / 1.4**0.5).max()))
        assert errors[-1] < run.field_error
        np.testing.assert_allclose(totals(run), math.sqrt(math.pi), rtol=1e-12)
    assert errors[1] < errors[0] / 20


@pytest.mark.parametrize("boundary", ["periodic", "zero"])
def test_a_square_pulse_in_pure_drift_does_not_ring(boundary):
    options = {"size": 20, "until": 20, "spacing": 0.1, "boundary": boundary}
    run = ef.simulate(passive(0, 1), initial={"u": "step(3 - abs(x))"}, **options)
    assert run.u.min() >= 0 and run.u.max() < 1 + 1e-4
    assert np.abs(run.u.diff("x")).sum("x").max() < 2 + 1e-3
    assert totals(run)[-1] == pytest.approx(6 if boundary == "periodic" else 0, abs=1e-9)


@pytest.mark.parametrize(("dimensions", "options"), [(1, {"size": 16}), (2, {"size": 16, "radial": True})])
def test_barenblatt(dimensions, options):
    run = ef.simulate(passive("u"), until=3, initial={"u": "max(1 - x^2/4, 0)"}, spacing=0.05, **options)
    stretch = (1 + 3 * (dimensions + 2) / 2) ** (1 / (dimensions + 2))
    exact = np.maximum(1 - (run.x / stretch) ** 2 / 4, 0) / stretch**dimensions
    assert np.abs(run.u[-1] - exact).max() < 4e-3 and abs(run.u[-1, len(run.x) // 2] - exact[len(run.x) // 2]) < 1e-4
    np.testing.assert_allclose(totals(run), totals(run)[0], rtol=1e-12)


def test_barenblatt_in_a_mirrored_plane():
    run = ef.simulate(passive("u"), size=(10, 10), until=1, initial={"u": "max(1 - (x^2 + y^2)/4, 0)"}, spacing=0.15)
    exact = np.maximum(1 - (run.x**2 + run.y**2) / 4 / 3**0.5, 0) / 3**0.5
    assert np.abs(run.u[-1] - exact).mean() < 3e-4
    np.testing.assert_allclose(totals(run), totals(run)[0], rtol=1e-12)


def test_both_edges_of_an_outbreak_that_is_washed_away(command, tmp_path):
    run = ef.simulate(single(velocity=[0, 6]), bearing=180)
    has_speeds(run, -4, 8)
    assert run.bearing == 180 and run.spreads and not run.warnings
    (path := tmp_path / "model.toml").write_text(single(velocity=[0, 6]).to_toml())
    text = command("simulate", path, "--bearing", 0, "--until", 40, "--spacing", 0.5).stdout
    assert "Opposite speed" in text and "washed back" in text and "bearing 0" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "speed", "opposite"),
    [
        (single(diffusion="u"), 0.5**0.5, 0.5**0.5),
        (single(velocity="2*u"), 2.5, 2),
        (single(velocity=100), 102, -98),
        (
            ef.Model(SPORES, infected="I", velocity={"P": 1}),
            *(least_speed(lambda nu, v=v: [[-1, 3], [2, -2 + v * nu]]) for v in (1, -1)),
        ),
    ],
    ids=["sharp", "burgers", "gale", "spores"],
)
def test_default_runs_measure_both_speeds(model, speed, opposite):
    has_speeds(ef.simulate(model), speed, opposite)


def test_pushed_and_bistable_fronts():
    crowded = ef.simulate(single(diffusion="0.1 + u"))
    has_speeds(crowded, 1.2 / 2**0.5, 1.2 / 2**0.5)
    assert crowded.front_speed == crowded.opposite_front_speed
    check = ef.find_front(single("u*(1 - u)*(u - 0.3)", velocity=-1), verify=True).verification
    assert check.agrees and check.opposite_agrees
    assert check.simulated_opposite_speed == pytest.approx(1 + 0.4 / 2**0.5, rel=1e-3)


@pytest.mark.parametrize(("threshold", "velocity"), [(0.3, -1), (0.7, 2)])
def test_the_wave_solver_gets_a_guess_at_a_front_that_drifts_or_retreats(threshold, velocity):
    guess = simulated_guess(local_dynamics(single(f"u*(1 - u)*(u - {threshold})", velocity=velocity)))
    assert guess.speed == pytest.approx(velocity + (1 - 2 * threshold) / 2**0.5, abs=guess.error)
    assert guess.values[[0, -1], 0] == pytest.approx([0, 1], abs=1e-3)


@pytest.mark.slow
def test_an_edge_washed_back_over_hosts_that_never_recover_is_the_back_of_a_pulse():
    closed = {"S": "-2*S*I", "I": "2*S*I - I"}
    model = ef.Model(closed, infected="I", disease_free={"S": 1}, diffusion={"I": 1}, velocity={"I": 3})
    check = ef.find_front(model, verify=True).verification
    assert (check.agrees, check.opposite_agrees) == (True, True)
    assert check.simulated_opposite_speed == pytest.approx(-5, rel=1e-3)


def test_hosts_keep_drifting_in_from_the_far_field():
    model = ef.Model(
        {"S": "-2*S*I", "I": "2*S*I - I"}, infected="I", disease_free={"S": 1}, diffusion={"I": 1}, velocity={"S": 1}
    )
    run = ef.simulate(model, until=10, spacing=0.4)
    assert run.S[:, [0, -1]].values == pytest.approx(1, abs=1e-6) and run.S.max() < 1 + 1e-6


@pytest.mark.parametrize("size", [4, (4, 1)])
def test_steady_states_with_held_values_and_with_walls(size):
    options = {"size": size, "until": 30, "spacing": 0.08, "snapshots": 2}
    piled = ef.simulate(passive(1, 1), initial={"u": 1}, **options).u[-1]
    assert np.abs(piled - 2 * np.exp(piled.x) / math.sinh(2)).max() < 5e-3
    model = ef.Model({"u": "-u", "w": "0"}, infected="u", diffusion={"u": 1, "w": 1}, parameters={"b": 0.15})
    run = ef.simulate(model, initial={"u": 0, "w": 1}, boundary={"u": "2*b", "w": "no-flux"}, **options)
    assert run.boundary == "u=2*b,w=no-flux" and run.w[-1].values == pytest.approx(1)
    if size == 4:
        assert np.abs(run.u[-1] - 0.3 * np.cosh(run.x) / math.cosh(2)).max() < 1e-4
    else:
        n = np.arange(1, 400, 2)
        decay = np.sqrt(1 + (n * np.pi) ** 2)
        deficit = 4 / (n * np.pi) * np.sin(n * np.pi / 2) / decay**2 * (1 - 1 / np.cosh(np.minimum(2 * decay, 700)))
        assert run.u[-1].sel(x=0, y=0) == pytest.approx(0.3 * (1 - deficit.sum()), abs=3e-4)


@pytest.mark.parametrize("given_by", ["model", "scenario", "intervention", "parameter"])
def test_uneven_diffusion_on_a_line(given_by):
    """A source of 1 between absorbing ends, with a tenth of the diffusion where |x| > 1.03."""
    rate = "if(abs(x) > 1.03, 0.1, 1)"
    model = ef.Model(
        {"u": "1"}, infected="u", parameters={"D": 1}, diffusion={"u": rate if given_by == "model" else "D"}
    )
    change = {"diffusion": {"u": 0.1}} if given_by == "intervention" else {"parameters": {"D": 0.1}}
    scenario = {"interventions": [{"interval": span} | change for span in ([-2, -1.03], [1.03, 2])]}
    scenario = {"model": {}, "scenario": {"diffusion": {"u": rate}}}.get(given_by, scenario)
    run = ef.simulate(model, scenario=scenario, size=4, until=300, initial={"u": 0}, boundary="zero", spacing=0.05)
    assert run.u[-1].sel(x=0) == pytest.approx(5 * (4 - 1.03**2) + 1.03**2 / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("rates", "options"),
    [
        (SIR, {"size": 40}),
        (SIR, {"size": 40, "radial": True}),
        (SIR, {"size": (24, 24), "boundary": "periodic", "spacing": 0.4}),
        ({"S": "1e5*(1/(1 + 3*I) - S)", "I": "2*S*I - I"}, {"size": (12, 12), "boundary": "periodic", "spacing": 0.4}),
        (SIR | {"I": "2*S(t - 0.5)*I(t - 0.5) - I"}, {"size": 40}),
        (SIR | {"I": "2*S*I - I - 0.2*I*step(I - 0.1)"}, {"size": 40, "spacing": 0.1}),
        ({"S": "1e5*(1/(1 + 3*I) - S)", "I": "2*S*I - I"}, {"size": 40}),
    ],
    ids=["line", "disc", "plane", "stiff plane", "delay", "jump", "stiff"],
)
def test_a_trace_of_new_movement_changes_nothing(rates, options):
    options = options | {"until": 4, "snapshots": 2, "initial": {"I": "0.3*exp(-x^2/4)"}}
    plain, general = (
        ef.simulate(ef.Model(rates, infected="I", diffusion={"S": 0.5, "I": rate}), **options)
        for rate in (1, "1 + 1e-12*I")
    )
    difference = np.abs(general.I[-1].interp(x=plain.x, method="cubic") - plain.I[-1]).max() / plain.I[-1].max()
    assert difference < plain.field_error + general.field_error + 1e-4 < 1e-2 and general.steps < 3000


@pytest.mark.slow
def test_short_lived_spores_in_a_gale_take_long_steps():
    model = ef.Model(SPORES | {"P": "1000*(I - P)"}, infected="I", diffusion={"I": 0.2}, velocity={"P": 500})
    run = ef.simulate(model, until=15, spacing=0.25)
    truth = least_speed(lambda nu: [[0.2 * nu**2 - 1, 3], [1000, 500 * nu - 1000]])
    # Explicit steps would number 15,000.
    assert abs(run.front_speed - truth) < run.front_speed_error < 0.1 and run.steps < 1500


def test_a_wind_that_turns_with_time_and_one_that_goes_round():
    run = ef.simulate(passive(0.1, "4*sin(t)"), until=math.pi, initial=BUMP)
    assert run.converged and (run.u[-1] * run.x) @ run.weight / totals(run)[-1] == pytest.approx(8, rel=1e-5)
    options = {"size": (14, 14), "until": math.pi / 2, "spacing": 0.2, "snapshots": 1}
    run = ef.simulate(passive(0, ["-y", "x"]), initial={"u": "exp(-(x - 3)^2 - y^2)"}, **options)
    assert np.abs(run.u[-1] - np.exp(-(run.x**2) - (run.y - 3) ** 2)).max() < min(run.field_error, 4e-3)


@pytest.mark.slow
def test_speeds_along_rays_follow_the_outline():
    model = single(velocity=[0.6, 0.8])
    run, shape = ef.simulate(model, size=(260, 260), until=36, spacing=0.6, snapshots=1), outline(model)
    speeds, angles = json.loads(run.front_speeds), {"x": 0, "diagonal": 45, "y": 90}
    angles |= {f"-{name}": angle - 180 for name, angle in angles.items()}
    for name, angle in angles.items():
        truth = np.interp(angle, np.degrees(np.arctan2(shape.y, shape.x)), np.hypot(shape.x, shape.y), period=360)
        assert abs(speeds[name]["value"] - truth) < speeds[name]["error"] < 0.15 * truth
    assert (run.front_speed, run.opposite_front_speed) == (speeds["x"]["value"], speeds["-x"]["value"])


@pytest.mark.parametrize("size", [8, (8, 2)])
def test_drift_brings_in_a_held_value(size):
    run = ef.simulate(single("-u", 0, 2), size=size, until=6, initial={"u": 0}, boundary="u=0.3", spacing=0.1)
    assert np.abs(run.u[-1] - 0.3 * np.exp(-(run.x + 4) / 2)).sel(x=slice(-4, 3.5)).max() < 1.5e-3
    assert run.u.max() <= 0.3


def test_taxis_gathers_a_compartment_that_does_not_diffuse():
    """Up the gradient of S = 2 - x^2/2, which stays put, u is squeezed by exp(t)."""
    model = ef.Model({"S": "0", "u": "0"}, infected="u", cross_diffusion={"u.S": "-u"})
    run = ef.simulate(model, size=10, until=0.5, initial={"S": "13 - x^2/2"} | BUMP, spacing=0.05)
    exact = math.exp(0.5) * np.exp(-math.e * run.x**2)
    assert np.abs(run.u[-1] - exact).max() / exact.max() < run.field_error < 1e-3


def test_cross_diffusion_from_an_empty_compartment_warns_and_conserves():
    model = ef.Model({"S": "0", "u": "0"}, infected="u", diffusion={"S": 1, "u": 1}, cross_diffusion={"u.S": 1})
    run = ef.simulate(model, size=20, until=1, initial={"S": "exp(-(x - 5)^2)"} | BUMP, spacing=0.2)
    assert "u takes from it when it is empty" in run.warnings and run.u.min() >= 0
    np.testing.assert_allclose(totals(run), totals(run)[0], rtol=1e-12)


def test_a_run_with_wind_resumes_to_the_last_bit(tmp_path, eager):  # noqa: F811
    model = single("u(t - 0.3)*(1 - u)", "0.2 + u", [1, "sin(t)"])
    options = {"size": (12, 12), "until": 2, "initial": ROUND_BUMP, "spacing": 0.5, "snapshots": 3}
    assert_resumes_exactly(model, options, tmp_path, interruptions=3, after=5)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (
            single(diffusion="1 - 2*u"),
            {"initial": {"u": "0.1*exp(-x^2)"}},
            r"u: .*negative .* at t = [1-9].*u = 0.[56]",
        ),
        (passive("2 - t"), {"initial": BUMP, "until": 5}, "negative .* at t = 2"),
        (passive("sqrt(3 - x)"), {"initial": BUMP, "size": 10}, "no finite value at t = 0, x = [34]"),
        (passive(1, "log(x + 2)"), {"initial": BUMP, "size": 10}, "has no value at t = 0, x = -5"),
        (
            ef.Model(SIR, infected="I", diffusion={"S": 1, "I": 1}, cross_diffusion={"S.I": "30*I", "I.S": "30*I"}),
            {},
            r"\[cross_diffusion\] .*negative real part .* at t = 0, x = ",
        ),
        (ef.Model(SIR, infected="I", cross_diffusion={"I.S": "I"}), {}, "no diffusion damps"),
        (single(velocity=1), {"radial": True}, r"\[velocity\] u: with drift no outbreak stays round"),
        (single(velocity="y"), {}, r"\[velocity\] u: a line has no y"),
        (single(), {"size": (9, 9), "bearing": 0}, "Leave out `bearing`"),
        (single(), {"boundary": "w=zero"}, "no compartment 'w'"),
        (single(), {"boundary": "u=-1"}, "boundary of u cannot be '-1'"),
        (single(), {"boundary": "u=wall"}, "boundary of u cannot be 'wall'"),
        (single(), {"boundary": "u=periodic"}, "Give periodic alone"),
        (single(), {"boundary": "u=0,u=1"}, "Name each compartment once"),
        (single(diffusion=0), {"boundary": {"u": 1}}, "u does not move"),
    ],
)
def test_refusals(model, options, words):
    with pytest.raises(ef.InputError, match=words):
        ef.simulate(model, **options)
