"""Drift, cross diffusion and diffusion that depends on densities, against closed forms and second methods."""

import json
import math
import pickle
from bisect import bisect

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import epifront as ef
from epifront.waves.outline import outline

SIR = {"S": "0.2*(1 - S) - 2*S*I", "I": "2*S*I - I"}
SPORES = {"H": "0.1*(1 - H) - 3*H*P", "I": "3*H*P - I", "P": "2*I - 2*P"}
TREATMENT = {"S": "2.8 - 0.02*S - 0.001*S*I", "I": "0.001*S*I - 0.02*I - min(0.1*I, 0.2)"}


def single(rate="u*(1 - u)", diffusion=1, velocity=None):
    return ef.Model({"u": rate}, diffusion={"u": diffusion}, velocity={} if velocity is None else {"u": velocity})


def has_speed(front, truth):
    assert abs(front.speed - truth) <= front.speed_error + 1e-12 < 1e-6 * abs(truth)


def least_speed(matrix):
    def speed(log_decay):
        return np.linalg.eigvals(matrix(math.exp(log_decay))).real.max() / math.exp(log_decay)

    grid = np.linspace(-8, 4, 200)
    best = grid[np.argmin([speed(s) for s in grid])]
    return minimize_scalar(speed, bounds=(best - 0.1, best + 0.1), options={"xatol": 1e-9}).fun


def test_the_new_tables_are_read_written_and_pickled():
    text = """infected = ["I"]
        [equations]
        S = "1 - S - 2*S*I"
        I = "2*S*I - I"
        [velocity]
        S = 0.5
        I = ["I/2", -1]
        [cross_diffusion]
        I.S = "-I"
        """
    model = ef.loads(text)
    assert model.velocity == {"S": "0.5", "I": ("I/2", "-1")}
    assert model.cross_diffusion == {"I": {"S": "-I"}}
    assert model == ef.loads(text.replace("I.S", '"I.S"')) == ef.loads(model.to_toml())
    assert model == pickle.loads(pickle.dumps(model))
    assert model.to_toml().startswith("format = 2")
    assert single(diffusion="u").to_toml().startswith("format = 2")
    assert single().to_toml().startswith("format = 1")


@pytest.mark.parametrize(
    ("table", "entry", "words"),
    [
        ("velocity", "I = [1, 2, 3]", "a pair for x and y"),
        ("velocity", "J = 1", "no compartment 'J'"),
        ("velocity", 'I = "S(t - 1)"', "delayed density"),
        ("velocity", 'I = "1/a"', "no finite value"),
        ("diffusion", 'I = "step(I - 1)"', "cannot jump"),
        ("cross_diffusion", "I = 1", "whose gradient it follows"),
        ("cross_diffusion", "I.I = 1", "belongs in [diffusion]"),
        ("cross_diffusion", 'I.S = "chi"', "unknown name 'chi'"),
    ],
)
def test_bad_movement_is_refused_at_its_line(table, entry, words):
    with pytest.raises(ef.InputError, match="line 8") as refusal:
        ef.loads(f'infected = ["I"]\n[parameters]\na = 0\n[equations]\nS = "1 - S"\nI = "S*I"\n[{table}]\n{entry}')
    assert words in str(refusal.value)


@pytest.mark.parametrize("bearing", [90, 270, 0, 36.87, -200])
def test_a_current_adds_its_part_along_the_bearing(bearing):
    front = ef.find_front(single(velocity=[3, 4]), bearing=bearing)
    along = 3 * math.sin(math.radians(bearing)) + 4 * math.cos(math.radians(bearing))
    has_speed(front, 2 + along)
    assert front.opposite_speed == pytest.approx(2 - along, abs=1e-9)
    assert (front.kind, front.bearing, front.washed_away) == ("pulled", bearing % 360, True)


def test_an_outbreak_is_washed_away_only_by_a_current_that_beats_it():
    assert not ef.analyze(single(velocity=[1.1, 1.6])).washed_away
    assert "bearing 216.9 retreats at 0.5" in ef.analyze(single(velocity=[1.5, 2])).warnings[0]
    # This edge is pushed, and holds where its linear speed would not.
    assert not ef.find_front(single(diffusion="0.1 + u", velocity=0.7), bearing=0).washed_away


@pytest.mark.parametrize(("wind", "diffusion"), [(1, 0), (1, 0.1), (50, 0.1), (50, 1e-6)])
def test_wind_on_spores_alone(wind, diffusion):
    front = ef.find_front(ef.Model(SPORES, infected="I", velocity={"P": wind}, diffusion={"P": diffusion}))
    for speed, kind, v in ((front.speed, front.kind, wind), (front.opposite_speed, front.opposite_kind, -wind)):
        truth = least_speed(lambda nu, v=v: [[-1, 3], [2, -2 + v * nu + diffusion * nu**2]])
        assert (speed, kind) == (pytest.approx(truth, rel=1e-9), "pulled")


@pytest.mark.parametrize(
    "model",
    [
        {"equations": TREATMENT, "infected": "I", "diffusion": {"S": 1, "I": 1}},
        {"equations": {"u": "u*(1 - u)*(u - 0.3)"}, "diffusion": {"u": 1}},
        {"equations": {"u": "u*(1 - u)"}, "diffusion": {"u": "u"}},
        {"equations": {"a": "a*(0.1 - a)", "b": "b*(2 - b) + a"}, "infected": "a,b", "diffusion": {"a": 9, "b": 0.1}},
        {"equations": SIR, "infected": "I", "diffusion": {"I": 1}, "cross_diffusion": {"I.S": "-20*I"}},
    ],
    ids=["pushed", "bistable", "sharp", "dragged", "taxis"],
)
def test_drift_that_all_share_only_moves_the_frame(model):
    still = ef.find_front(ef.Model(**model))
    moving = ef.find_front(ef.Model(**model, velocity=dict.fromkeys(model["equations"], -7)))
    assert (moving.speed + 7, moving.opposite_speed - 7) == pytest.approx((still.speed, still.speed), abs=2e-7)
    assert (moving.kind, moving.wave.width) == (still.kind, pytest.approx(still.wave.width, rel=1e-5))


def test_a_delay_with_drift():
    front = ef.find_front(single("2*u(t - 1)*exp(-u(t - 1)) - u", velocity=4))

    def growth(nu):
        return brentq(lambda g: nu * nu - 4 * nu - 1 + 2 * math.exp(-g) - g, -20, 4000)

    assert front.opposite_speed == pytest.approx(least_speed(lambda nu: [[growth(nu)]]), rel=1e-9)


def test_movement_alone_pushes_a_front():
    burgers = ef.find_front(single(velocity="2*u"))
    has_speed(burgers, 2.5)
    assert (burgers.kind, burgers.opposite_speed, burgers.opposite_kind) == ("pushed", pytest.approx(2), "pulled")
    for least in (0.1, 1e-3):
        has_speed(ef.find_front(single(diffusion=f"{least} + u")), (1 + 2 * least) / math.sqrt(2))
    sis = {"S": "I - 2*S*I", "I": "2*S*I - I"}
    movement = {"diffusion": {"S": "0.2 + 2*I", "I": 0.2}, "cross_diffusion": {"I": {"S": "-2*I"}}}
    has_speed(ef.find_front(ef.Model(sis, infected="I", disease_free={"S": 1}, **movement)), 1.4 / math.sqrt(2))


@pytest.mark.parametrize(
    ("rate", "diffusion"),
    [("u*(1 - u)", "0.1 + 4*max(u - 0.3, 0)"), ("u*(1 - u)*(u - 0.2)", "u"), ("u*(1 - u)", "1 - u")],
)
def test_one_equation_has_the_speed_of_its_rate_times_its_diffusion(rate, diffusion):
    twin = ef.find_front(single(f"({rate})*({diffusion})"))
    assert ef.find_front(single(rate, diffusion)).speed == pytest.approx(twin.speed, rel=1e-7)


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_sharp_edges(power):
    model, speed = single(f"u*(1 - u^{power})", f"u^{power}"), (power + 1) ** -0.5
    front = ef.find_front(model)
    has_speed(front, speed)
    assert (front.sharp, front.kind, front.linear_speed) == (True, "pushed", None)
    depth = (front.profile.z - front.wave.sharp_edge).clip(0)
    exact = (1 - np.exp(-power * speed * depth)) ** (1 / power)
    assert np.abs(front.profile.u - exact).max() < 1e-7 + 3 * front.wave.error
    assert ef.spectrum(model).stable


def test_a_wave_faster_than_the_sharp_one_is_smooth():
    wave = ef.find_wave(single(diffusion="u"), speed=1)
    assert (wave.sharp_edge, wave.positive, wave.tails["ahead"]["decay_rate"]) == (None, True, pytest.approx(1))
    with pytest.raises(ef.InputError, match="no wave is slower"):
        ef.find_wave(single(diffusion="u"), speed=0.5)


def test_a_sharp_edge_with_a_delay_against_shooting():
    def overshoots(c):
        z, y, starts, pieces = 1e-7, [1e-7 * c, 1e-7 * c * c], [], []

        def slopes(z, y):
            past = pieces[max(bisect(starts, z - c) - 1, 0)](z - c)[0] if z - c > 1e-7 and pieces else 0
            return [y[1] / y[0], c * y[1] / y[0] - 2 * past * math.exp(-past) + y[0]]

        while y[1] > 0 and y[0] < math.log(2):
            piece = solve_ivp(
                slopes, (z, c * (len(pieces) + 1)), y, "DOP853", dense_output=True, rtol=1e-10, atol=1e-18
            )
            starts.append(z)
            pieces.append(piece.sol)
            z, y = piece.t[-1], piece.y[:, -1]
        return y[1] > 0

    front = ef.find_front(single("2*u(t - 1)*exp(-u(t - 1)) - u", "u"))
    assert front.speed_error < 2e-7
    assert [overshoots(front.speed + sign * front.speed_error) for sign in (-1, 1)] == [False, True]


def test_a_sharp_edge_among_hosts_that_move_is_the_same_in_other_units():
    def speed(density, length):
        equations = {"I": f"2*S*I/{density} - I", "S": f"0.2*S*(1 - S/{density}) - 2*S*I/{density}"}
        diffusion = {"I": f"{length**2}*I/{density}", "S": length**2}
        return ef.find_front(ef.Model(equations, infected="I", diffusion=diffusion)).speed / length

    assert speed(1e5, 300.0) == pytest.approx(speed(1, 1), rel=1e-7)


def test_infection_that_is_only_carried_has_no_profile():
    front = ef.find_front(single(diffusion=0, velocity=2))
    assert (front.speed, front.opposite_speed, front.sharp) == (2, -2, True)
    with pytest.raises(ef.InputError, match="a jump with no profile"):
        ef.find_wave(single(diffusion=0, velocity=2))


@pytest.mark.parametrize(("velocity", "bearing", "pulse"), [({"I": 3}, 270, 5), ({"S": 5}, 90, 2)])
def test_an_edge_that_meets_only_used_hosts_is_the_back_of_a_pulse(velocity, bearing, pulse):
    closed = {"S": "-2*S*I", "I": "2*S*I - I"}
    model = ef.Model(closed, infected="I", disease_free={"S": 1}, diffusion={"I": 1}, velocity=velocity)
    front = ef.find_front(model, bearing=bearing)
    assert (front.speed, front.opposite_speed) == pytest.approx((-pulse, pulse))
    assert (front.kind, front.washed_away) == ("trailing", True)


def test_a_speed_that_hangs_on_the_viscosity_is_not_given(monkeypatch):
    monkeypatch.setattr("epifront.waves.selection.Selection.attempt_from_simulation", lambda self: None)
    model = ef.Model({"S": "1 - S - 3*S*I", "I": "3*S*I - I"}, infected="I", diffusion={"I": "1 - S"})
    with pytest.raises(ef.ConvergenceError, match="keeps falling"):
        ef.find_front(model)


def test_powers_of_the_density_can_be_simulated_or_are_refused():
    porous = ef.Model({"u": "u*(1 - u)"}, parameters={"m": 1}, diffusion={"u": "u^m"})
    literal, run = (ef.simulate(model, size=30, until=12, tolerance=0.05) for model in (single(diffusion="u"), porous))
    assert np.allclose(run["u"][-1], literal["u"][-1], atol=1e-3)
    with pytest.raises(ef.InputError, match=r"\[diffusion\] u: this is infinite at u = 0"):
        ef.find_front(single(diffusion="1/u"))


def test_waves_of_other_speeds_and_from_a_point_feel_the_drift():
    still, moving = single(diffusion="1 + u"), single(diffusion="1 + u", velocity=4)
    assert ef.find_wave(moving, speed=-1, bearing=270).width == pytest.approx(ef.find_wave(still, speed=3).width)
    exact = ef.shoot_wave(single(velocity="2*u"), speed=2.5, start={"u": 0.5}, slopes={"u": 0.5}, until=1)
    assert exact.final["u"] == pytest.approx(1 / (1 + math.exp(-2)), rel=1e-8)
    backwards = ef.find_wave(single(velocity=0.5), ahead={"u": 1}, behind={"u": 0})
    assert backwards.speed == pytest.approx(-1.5)


ACTIVATOR = {"S": "1 - S*I^2 - 1e-9*S", "I": "S*I^2 - 0.9*I"}


def growth_of_ripples(state, diffusion, drift):
    s, i = state["S"], state["I"]
    jacobian = np.array([[-i * i, -2 * s * i], [i * i, 2 * s * i - 0.9]])
    ripples = (jacobian - k * k * np.array(diffusion) - 1j * k * np.diag(drift) for k in np.linspace(0, 4, 4001))
    return max(np.linalg.eigvals(matrix).real.max() for matrix in ripples)


@pytest.mark.parametrize(
    ("movement", "diffusion", "drift", "kind", "bearing"),
    [
        ({"velocity": {"S": [0, 8]}}, np.eye(2), [8, 0], "flow", 0),
        ({"cross_diffusion": {"I.S": 3}}, [[1, 0], [3, 1]], [0, 0], "Turing", None),
    ],
)
def test_patterns_that_movement_makes(movement, diffusion, drift, kind, bearing):
    endemic = ef.analyze(ef.Model(ACTIVATOR, infected="I", diffusion={"S": 1, "I": 1}, **movement)).equilibria[-1]
    assert (endemic.stable_well_mixed, endemic.instability, endemic.bearing) == (True, kind, bearing)
    assert endemic.growth_rate == pytest.approx(growth_of_ripples(endemic.state, diffusion, drift), rel=1e-5)


@pytest.mark.parametrize("solver", [ef.analyze, ef.find_front])
def test_ill_posed_movement_is_refused(solver):
    with pytest.raises(ef.InputError, match=r"\[diffusion\] u: .*negative .* at u = 1, .*ill-posed"):
        solver(single(diffusion="1 - 2*u"))
    with pytest.raises(ef.InputError, match=r"\[cross_diffusion\] S.I: .*negative real part -1 .*ill-posed"):
        solver(ef.Model(SIR, infected="I", diffusion={"S": 1, "I": 1}, cross_diffusion={"S.I": 2, "I.S": 2}))
    with pytest.raises(ef.InputError, match=r"\[cross_diffusion\] I.S: no diffusion damps"):
        solver(ef.Model(SIR, infected="I", cross_diffusion={"I.S": "I"}))


def test_diffusion_that_is_negative_only_within_the_front_is_refused():
    with pytest.raises(ef.InputError, match="ill-posed"):
        ef.find_front(single(diffusion="1 - 6*u*(1 - u)"))


def test_what_cannot_take_an_entry_refuses_it_by_name():
    with pytest.raises(ef.InputError, match=r"\[velocity\] u: bounds"):
        ef.bounds(single(velocity=1), speed=4)
    with pytest.raises(ef.InputError, match=r"\[diffusion\] u: this depends on x"):
        ef.find_front(single(diffusion="2 + tanh(x)"))
    with pytest.raises(ef.InputError, match="bearing must be one number"):
        ef.find_front(single(), bearing="east")


def test_the_outline_in_a_current_is_a_circle_about_where_that_leads():
    found = outline(single(velocity=[3, 1]))
    assert np.abs(np.hypot(np.array(found.x) - 3, np.array(found.y) - 1) - 2).max() < found.error < 0.01
    assert not outline(single("u*(1 - u)*(u - 0.7)", velocity=1)).x


def test_the_command_takes_a_bearing(command):
    east, south = (
        json.loads(command("speed", "windborne-vector", *b, "--json").stdout) for b in ([], ["--bearing", 180])
    )
    model = ef.load("windborne-vector")
    assert east["opposite_speed"] == pytest.approx(ef.linear_speed(model.with_parameters(wx=-0.8)).speed)
    assert south["speed"] == pytest.approx(ef.linear_speed(model.with_parameters(wx=-0.4)).speed)
