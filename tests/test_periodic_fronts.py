"""True fronts with seasons, patches and generations, against closed forms and small simulations of their own."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import epifront as ef
from epifront.periodic.backward import Backward


def scalar(rate, diffusion=1, **tables):
    return ef.Model({"u": rate}, diffusion={"u": diffusion}, **tables)


def assert_front(model, kind, speed, known_to=0.0):
    front = ef.find_front(model)
    assert front.kind == kind
    assert abs(front.speed - speed) <= front.speed_error + known_to
    assert front.speed_error <= 1e-6 * abs(speed)
    return front


@pytest.mark.parametrize(
    ("a", "kind"), [(1.95, "pulled"), pytest.param(2.05, "pushed", marks=pytest.mark.slow), (8, "pushed")]
)
def test_the_border_between_pulled_and_pushed_does_not_move_with_these_seasons(a, kind):
    """The front of Hadeler and Rothe keeps its shape, and only its speed follows the season."""
    assert_front(
        scalar(f"u*(1 - u)*(1 + 0.8*sin(2*t) + {a}*u)"), kind, 2 if a < 2 else math.sqrt(a / 2) + math.sqrt(2 / a)
    )


def test_a_bistable_front_advances_and_retreats_through_the_period():
    front = assert_front(scalar("u*(1 - u)*(u - 0.3 - 0.25*sin(2*pi*t/10))"), "bistable", math.sqrt(2) * 0.2)
    course, profile = front.through_period, front.profile
    times = np.array(course.times)
    places = math.sqrt(2) * (0.2 * times + 2.5 / (2 * math.pi) * np.cos(2 * math.pi * times / 10))
    assert np.abs(course.speeds - np.diff(places) / np.diff(times)).max() <= max(course.error, 1e-3) < 0.01
    assert min(course.speeds) < 0 and front.behind == {"u": pytest.approx(1)}
    shift = places - front.speed * times
    shift -= shift[0] + np.interp(0.5, profile.u[0], profile.z)
    exact = 1 / (1 + np.exp(-(profile.z.values + shift[:, None]) / math.sqrt(2)))
    assert np.abs(profile.u.values - exact).max() < 1e-3


def test_a_front_that_retreats_and_one_that_a_wind_carries():
    assert_front(scalar("u*(1 - u)*(u - 0.6 - 0.2*cos(t))"), "bistable", -0.1 * math.sqrt(2))
    front = assert_front(
        scalar("u*(1 - u)*(u - 0.3)", velocity={"u": "1 + 2*sin(t)"}), "bistable", 1 + 0.2 * math.sqrt(2)
    )
    assert front.opposite_speed == pytest.approx(0.2 * math.sqrt(2) - 1, rel=1e-4) and front.washed_away


SHAPED = {
    "a fixed delay": ({"u": "u(t - 0.5)^2*(1 - u)*4*f - u"}, {"diffusion": {"u": 1}}, "4.6/4"),
    "a distributed delay": (
        {"u": "g(5*f*u^2)*(1 - u) - u"},
        {"diffusion": {"u": 1}, "delays": {"g": "gamma(1.5, 0.4)"}},
        "1",
    ),
    "a kernel": ({"u": "J(u) - u + f*u*(1 - u)*(1 + 9*u)"}, {"kernels": {"J": "laplace(0.5)"}}, "1"),
    "crowding": ({"u": "f*u*(1 - u)"}, {"diffusion": {"u": "0.2 + 2*u"}}, "1"),
    "an epidemic": (
        {"S": "-f*S*I*(2 + 20*I)", "I": "f*S*I*(2 + 20*I) - I"},
        {"diffusion": {"S": 0.5, "I": 1}, "infected": "I", "disease_free": {"S": 1}},
        "1",
    ),
    "a renewal": (
        {"S": "-cases"},
        {
            "kernels": {"J": "gaussian(1)"},
            "delays": {"g": "gamma(3, 0.5)"},
            "infected": "cases",
            "disease_free": {"S": 1},
        },
        "1",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["t", "x"])
@pytest.mark.parametrize("name", SHAPED)
def test_a_faint_forcing_gives_the_front_of_the_steady_solver(name, axis):
    """The two solvers share no method."""
    equations, tables, mean = SHAPED[name]
    renewal = {"cases": "f*S*J(g(cases))*(1.5 + 20*J(g(cases)))"} if name == "a renewal" else {}
    steady, forced = (
        ef.Model(equations, definitions={"f": f} | renewal, **tables) for f in (mean, f"{mean} + 1e-6*cos({axis})")
    )
    known = ef.find_front(steady)
    assert known.kind in ("pushed", "bistable")
    assert_front(forced, known.kind, known.speed, known.speed_error)


def test_a_step_in_density_in_generations():
    model = ef.Model(next={"u": "J(step(u - 0.2))"}, kernels={"J": "laplace(0.5)"})
    assert assert_front(model, "bistable", 0.5 * math.log(2.5)).behind == {"u": pytest.approx(1)}


def test_a_pushed_front_in_generations_against_a_plain_loop():
    x, places = np.arange(-400, 1600) * 0.1, []
    kernel, u = np.exp(-((np.arange(-150, 151) * 0.1) ** 2) / 2) * 0.1 / math.sqrt(2 * math.pi), 1.0 * (x < 0)
    for _ in range(60):
        grown = 1.2 * u * (1 + 8 * u) / (1 + 8 * u**2)
        u = np.convolve(np.pad(grown, 150, "edge"), kernel, "valid")
        places.append(0.1 * u.sum() / u[0])
    model = ef.Model(next={"u": "J(1.2*u*(1 + 8*u)/(1 + 8*u^2))"}, kernels={"J": "gaussian(1)"})
    assert_front(model, "pushed", places[-1] - places[-2], 1e-9)


def test_a_bistable_front_in_patches_against_finite_differences():
    def crossing(cells):
        x = (np.arange(12 * cells) + 0.5) * 5 / cells

        def rates(_, u):
            return np.diff(np.pad(u, 1, "edge"), 2) * (cells / 5) ** 2 + u * (1 - u) * (
                u - 0.2 - 0.3 * np.cos(2 * np.pi * x / 5)
            )

        marks = [lambda _, u, mark=mark: u.mean() - mark / 12 for mark in (6, 7)]
        run = solve_ivp(rates, (0, 80), 1.0 * (x < 15), "LSODA", events=marks, rtol=1e-9, atol=1e-11, lband=1, uband=1)
        return 5 / (run.t_events[1][0] - run.t_events[0][0])

    coarse, fine = crossing(25), crossing(50)
    front = assert_front(scalar("u*(1 - u)*(u - 0.2 - 0.3*cos(2*pi*x/5))"), "bistable", (4 * fine - coarse) / 3, 2e-6)
    assert front.averaged_speed == pytest.approx(0.3 * math.sqrt(2), rel=1e-6)


def blocking_width():
    """Of a strip of pure loss, u'' = u, between stretches of u(1 - u)(u - 0.25) that are long beside the front.

    The front stands if some orbit leaves u = 1, crosses the strip, and meets the one that tends to zero.
    """

    def energy(u):
        return -(u**4) / 4 + 1.25 * u**3 / 3 - 0.125 * u**2

    def width(entry):
        slope = -math.sqrt(2 * (energy(1) - energy(entry)))
        level = slope**2 - entry**2
        if level > 0 or 2 * energy(entry) + entry**2 + level < 0:
            return math.inf
        leaving = brentq(lambda u: 2 * energy(u) + u**2 + level, 0, entry)
        return (
            math.acosh(entry / math.sqrt(-level)) - math.acosh(max(leaving / math.sqrt(-level), 1))
            if energy(leaving) <= 0
            else math.inf
        )

    return min(width(entry) for entry in np.linspace(0.01, 0.99, 2000))


@pytest.mark.parametrize(("share", "kind"), [pytest.param(0.98, "bistable", marks=pytest.mark.slow), (1.02, "pinned")])
def test_a_strip_blocks_a_bistable_front_where_the_phase_plane_says(share, kind):
    strip = f"cos(2*pi*x/40) > cos(pi*{share * blocking_width()}/40)"
    front = ef.find_front(scalar(f"if({strip}, -u, u*(1 - u)*(u - 0.25))"))
    assert (front.kind, front.speed > 0) == (kind, kind == "bistable")


@pytest.mark.slow
def test_a_bistable_front_with_seasons_and_patches_together():
    """Habitat that travels is habitat at rest in a wind."""
    moving = ef.find_front(scalar("u*(1 - u)*(u - 0.2 - 0.2*cos(2*x + 3*t))"))
    windy = ef.find_front(scalar("u*(1 - u)*(u - 0.2 - 0.2*cos(2*x))", velocity={"u": 1.5}))
    assert abs(moving.speed + 1.5 - windy.speed) <= moving.speed_error + windy.speed_error < 4e-6


def test_habitat_of_no_mean_growth_is_invaded():
    front = ef.find_front(scalar("u*(2*cos(2*pi*x/5) - u)"))
    assert (front.kind, front.averaged_kind) == ("pulled", "none") and front.speed > 1


def test_lopsided_patches_give_a_bistable_front_two_speeds():
    front = ef.find_front(scalar("u*(1 - u)*(u - 0.2 - 0.2*sin(x) - 0.2*sin(2*x))", "1 + 0.6*cos(x - 1)"))
    assert abs(front.speed - front.opposite_speed) > 10 * (front.speed_error + front.opposite_speed_error)


def test_no_front_and_no_bound_are_said():
    assert ef.find_front(scalar("u*(sin(t) - 0.1 - u)")).kind == "none"
    assert "dies out as it spreads" in ef.find_front(scalar("3*u^2*(1 - u)*(1 + cos(t)) - u")).notes[0]
    unlimited = ef.find_front(scalar("u*(1 + sin(t) + u)"))
    assert (unlimited.kind, unlimited.lower_bound, unlimited.speed) == (None, True, pytest.approx(2))


def test_backward_differences_follow_a_stiff_equation_to_their_tolerance():
    errors = []
    for tolerance in (1e-5, 1e-9):
        solver = Backward(
            lambda t, y: np.array([-1e6 * (y[0] - math.cos(t)) - math.sin(t), y[0]]),
            lambda *_: np.array([[0, 0], [-1e6, 0], [1, 0]]),
            0.0,
            np.array([1.0, 0.0]),
            tolerance,
            np.ones(2),
            np.inf,
        )
        while solver.time < 5:
            solver.advance(5)
        errors.append(abs(solver.state[1] - math.sin(5)) / tolerance)
    assert max(errors) < 100


@pytest.mark.parametrize(("moving", "kind"), [pytest.param(0.1, "bistable", marks=pytest.mark.slow), (0.03, "pinned")])
def test_wolbachia_on_a_lattice_against_a_plain_loop(moving, kind):
    share, totals = 1.0 * (np.arange(1500) < 50), []
    for _ in range(20_000):
        q = share + moving / 2 * np.diff(np.pad(share, 1, "edge"), 2)
        share = 0.8 * q / (1 - 0.2 * q - 0.8 * q * (1 - q))
        totals.append(share.sum())
    tables = {"definitions": {"q": f"p + {moving}*(L(p) - p)"}, "kernels": {"L": "neighbours(1)"}}
    front = ef.find_front(ef.Model(next={"p": "0.8*q/(1 - 0.2*q - 0.8*q*(1 - q))"}, **tables))
    assert front.kind == kind and front.speed_error < 1e-5
    assert front.speed == pytest.approx(
        np.polyfit(np.arange(19_000), totals[1000:], 1)[0], abs=front.speed_error + 1e-7
    )


def test_hosts_that_cycle_by_themselves_get_no_speed():
    steps = {"H": "H*exp(2.6*(1 - H) - 1.1*P)", "P": "J(H*(1 - exp(-1.1*P)))"}
    front = ef.find_front(ef.Model(next=steps, infected="P", kernels={"J": "gaussian(1)"}))
    assert (front.kind, front.speed, front.lower_bound) == (None, None, False)


def test_the_state_behind_keeps_a_total_that_follows_the_seasons():
    equations = {"S": "(1 + 0.9*cos(2*pi*t))*(S + I + R) - S - 0.1*S*I", "I": "0.1*S*I - 6*I", "R": "5*I - R"}
    front = ef.find_front(ef.Model(equations, infected="I", disease_free={"S": 100}, diffusion={"I": 1}))
    assert sum(front.behind.values()) == pytest.approx(100 * np.i0(0.9 / (2 * math.pi)), rel=1e-6)
