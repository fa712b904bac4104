"""Seasons, patches and generations in the text of commands, in figures, in the report and in the explorer's answers."""

import csv
import json
import math
import pickle
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import i0

import epifront as ef
from epifront.explorer.jobs import Worker
from epifront.present.answer import answer, simulated_speed
from epifront.present.findings import Findings
from epifront.present.periodic.dispersion import periodic_edge_panel
from epifront.present.periodic.forcing import forcing_panels, patch_bands
from epifront.present.periodic.front_text import advancing
from epifront.present.periodic.states import season_bands, states_panel
from epifront.present.report import drawings
from epifront.waves.outline import outline
from epifront.waves.periodic.profile import Course

# Growth is positive from day 60 to day 300, and its mean is 0.01.
SEASONS = ef.Model(
    {"u": "u*(growth - 0.05*u)"},
    parameters={"swing": 0.02, "year": 360},
    definitions={"phase": "2*pi*t/year", "growth": "0.01 - swing*cos(phase)", "unused": "sin(t)"},
    diffusion={"u": 4},
    period={"t": "year"},
    units={"length": "km", "time": "day"},
)
STRIPS = ef.load("habitat-strips")
BLOCKED = ef.Model(
    {"u": "u*(1 - u)*(u - 0.1 - 0.7*road)"}, definitions={"road": "step(sin(pi*x/15) - 0.5)"}, diffusion={"u": 1}
)
BROODS = ef.Model(
    next={"N": "J(R*(1 + 0.7*cos(2*pi*t/broods))*N/(1 + N))"},
    parameters={"R": 1.8, "broods": 3},
    kernels={"J": "gaussian(2)"},
    period={"t": "broods"},
)
RICKER = ef.Model(next={"u": "J(u*exp(2.2*(1 - u)))"}, kernels={"J": "laplace(1)"})


@pytest.fixture
def text(command, tmp_path):
    def run(name, model, *options):
        (tmp_path / "m.toml").write_text(model.to_toml(), encoding="utf-8")
        done = command(name, "m.toml", *options)
        return " ".join((done.stdout + done.stderr).split())

    return run


def lines_of(panel):
    return {line.label: (np.asarray(line.x), np.asarray(line.y)) for line in panel.lines}


def test_analyze_gives_the_season_of_growth_the_cycle_and_what_was_not_sought(text):
    shown = text("analyze", SEASONS)
    assert (
        "Grows at once from day 60 to day 300" in shown
        and "Growth rate 0.01 per day, on average over the year" in shown
    )
    # Over a period, growth and crowding cancel, so the mean is 0.01/0.05.
    assert re.search(r"Cycle 2 mean u = 0\.2 \(endemic\) u from \S+ to \S+ stable Floquet exponents: -0\.01 ", shown)
    assert "averaged model" in shown and "Others may exist" in shown and "Exact algebra" not in shown
    assert "from day 240 to day 120 of the next year" in text("analyze", SEASONS, "--set", "swing=-0.02")
    assert "I: beta*I*(1 - I)*(1 - strip)" in text("analyze", STRIPS)


def test_generations_have_multipliers_and_may_double_their_period(text):
    shown = text("analyze", RICKER)
    assert "2.2 per generation, a factor of 9.025013" in shown
    assert "period-doubling" in shown and "multipliers over a generation: -1.2 " in shown
    assert "the wake was not followed to a lasting state" in text("speed", RICKER)


def test_speed_gives_the_mean_its_range_and_what_averaging_claims(text):
    shown = text("speed", SEASONS)
    assert re.search(r"Mean speed 0\.4 ± \S+ km per day", shown) and "Averaging the rates gives the same speed" in shown
    assert re.search(r"Through the year from -0\.\d+ to \S+ km per day", shown) and "its edge falls back" in shown
    # The mean of the factors is 1.8, and their geometric mean is less.
    true, averaged = (2 * math.sqrt(2 * math.log(factor)) for factor in (1.8 * (1.7 * 0.65**2) ** (1 / 3), 1.8))
    claim = f"would claim {averaged:.4g} length units per generation, {100 * (averaged / true - 1):.2g}% too fast"
    assert claim in text("speed", BROODS)


def test_one_step_through_patches_is_not_given_as_a_range_of_speeds(text):
    model = ef.Model(next={"u": "J((1.5 + step(sin(x/2)))*u/(1 + u))"}, kernels={"J": "gaussian(1)"})
    shown = text("speed", model)
    assert "Through the patches not given" in shown and "its speed runs" not in shown


@pytest.mark.slow
def test_a_westward_front_in_lopsided_patches_is_compared_with_the_west_edge_of_the_run(tmp_path):
    habitat = "u*(1 - u)*(u - 0.2 - 0.3*sin(pi*x/5) - 0.25*sin(2*pi*x/5))"
    model = ef.Model({"u": habitat}, diffusion={"u": "1 + 0.6*cos(pi*x/5 + 1)"})
    findings = ef.report(model, tmp_path / "report.html", bearing=270)
    (speed, _), front = simulated_speed(findings), findings.front
    assert speed == findings.run.opposite_front_speed
    assert abs(speed - front.speed) < abs(speed - front.opposite_speed) / 20
    assert "its west edge advances" in answer(findings).headline and findings.failures == {}


@pytest.mark.parametrize(("shift", "expected"), [(0, (90, 270)), (150, (240, 420))])
def test_the_season_of_advance_is_found_across_the_new_year(shift, expected):
    times = np.linspace(0, 360, 25)
    places = -np.sin(2 * np.pi * (times - shift) / 360)
    course = Course(times.tolist(), places.tolist(), (np.diff(places) / 15).tolist(), 0.0)
    assert advancing(SEASONS, course) == [pytest.approx(expected, abs=0.1)]


def test_a_blocked_front_says_so_and_stands_in_the_patch_that_is_shaded():
    for bearing, side in ((90, 1), (270, -1)):
        front = ef.find_front(BLOCKED, bearing=bearing)
        axes = front.plot(Figure().subplots())
        ((x, u),) = (line.get_data() for line in axes.lines)
        assert 2.5 < x[np.abs(u - 0.5).argmin()] % 30 < 12.5 and side * (x[u.argmin()] - x[u.argmax()]) > 0
    words = answer(Findings(BLOCKED, front=front))
    assert words.headline.startswith("The patches block") and "would claim an advance" in words.sentences[0]
    assert [(band.start, band.end) for band in patch_bands(BLOCKED, -20, 35)] == [
        pytest.approx(span, abs=1e-6) for span in ((-20, -17.5), (2.5, 12.5), (32.5, 35))
    ]


def test_the_rates_that_repeat_have_the_models_own_names():
    (growth,) = forcing_panels(SEASONS)
    assert growth.title == "growth" and np.ptp(growth.lines[0].y) == pytest.approx(0.04, rel=1e-4)
    assert [panel.title for panel in forcing_panels(STRIPS)] == ["strip", "diffusion of I"]
    assert forcing_panels(BROODS)[0].lines[0].y == pytest.approx([1.7, 0.65, 0.65, 1.7])
    winter = SEASONS.with_parameters(swing=-0.02)
    assert [(band.start, band.end) for band in season_bands(winter, ef.analyze(winter))] == [
        pytest.approx(span) for span in ((240, 360), (0, 120))
    ]


def test_the_dispersion_curve_is_that_of_a_whole_period_and_not_of_its_start():
    factor = "exp(0.3 - 0.9*cos(2*pi*t/40))"
    model = ef.Model(next={"u": f"J({factor}*u/(1 + u))"}, kernels={"J": "gaussian(1)"})
    curves = lines_of(periodic_edge_panel(model, 6))
    for label, growth in (("this model", 0.3), ("each rate at its mean", 0.3 + math.log(i0(0.9)))):
        decays, speeds = curves[label]
        assert speeds == pytest.approx(growth / decays + decays / 2, rel=1e-3)
    decays, speeds = ef.linear_speed(SEASONS).plot(Figure().subplots()).lines[0].get_data()
    assert speeds == pytest.approx(0.01 / decays + 4 * decays, rel=1e-3)


def test_a_cobweb_draws_the_map_and_a_delay_looks_one_generation_back():
    curves = lines_of(states_panel(RICKER, ef.analyze(RICKER)))
    u, following = curves["the next generation"]
    assert following == pytest.approx(u * np.exp(2.2 * (1 - u)))
    u, following = (part[1::2] for part in curves["from a small introduction"])
    assert following == pytest.approx(u * np.exp(2.2 * (1 - u)))
    delayed = ef.Model(next={"u": "J(u*exp(0.8*(1 - u(t - 1))))"}, kernels={"J": "laplace(1)"})
    ((_, scaled),) = lines_of(states_panel(delayed, ef.analyze(delayed))).values()
    gains = np.log(scaled[2:] / scaled[1:-1])
    assert np.corrcoef(gains, scaled[:-2])[0, 1] == pytest.approx(-1)


def test_a_forcing_of_no_strength_is_shown_as_the_steady_model(text):
    steady = SEASONS.with_parameters(swing=0)
    assert "the model is steady" in text("analyze", steady) and "Mean speed" not in text("speed", steady)
    findings = Findings(steady, analysis=ef.analyze(steady), linear=ef.linear_speed(steady), wave=ef.find_wave(steady))
    assert {name for name, draw in drawings(findings).items() if draw()} == {"profile", "phase", "dispersion"}
    assert (
        findings.analysis.plot(Figure().subplots()).has_data() and findings.linear.plot(Figure().subplots()).has_data()
    )


def test_a_profile_is_written_with_its_times_and_its_places_in_the_habitat(text, tmp_path):
    assert "crosses one period of the patches" in text("profile", STRIPS, "-o", "p.csv")
    with (tmp_path / "p.csv").open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    t, _, x, infected = np.array(rows, dtype=float).reshape(25, -1, 4).transpose(2, 0, 1)
    assert header == ["t", "z", "x", "I"] and x[-1] - x[0] == pytest.approx(8)
    assert t[-1, 0] == pytest.approx(8 / ef.linear_speed(STRIPS).speed)
    # Infection cannot pass between hosts in the strip around x = 0, and has no jump anywhere.
    assert abs((x[-1, infected[-1].argmax()] % 8) - 4) < 2.5 and np.abs(np.diff(infected)).max() < 0.05
    text("profile", BROODS, "-o", "p.png")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("words", ["spectrum", "profile --speed 2", "bounds --speed 2"])
def test_what_needs_steady_rates_is_refused_even_where_there_is_no_front(text, words):
    name, *options = words.split()
    fading = ef.Model({"u": "u*(sin(t) - 1)"}, diffusion={"u": 1})
    assert "[equations] u: this equation depends on t" in text(name, fading, *options)


@pytest.mark.parametrize("model", [SEASONS, STRIPS, BROODS, ef.load("allee-generations")], ids=range(4))
def test_every_result_shows_and_plots_after_pickling(model):
    results = [function(model) for function in (ef.analyze, ef.linear_speed, ef.find_front, ef.find_wave)]
    for result in pickle.loads(pickle.dumps(results)):
        axes = result.plot(Figure().subplots())
        assert "<tr>" in result._repr_html_() and (axes.has_data() or "No exponential edge" in axes.get_title())
    assert results[-1].profile.epifront.plot(Figure().subplots()).has_data()


def test_generations_and_periods_are_typeset():
    page = BROODS._repr_html_()
    assert "<mi>t</mi><mo>+</mo><mn>1</mn>" in page and "period in" in page and "∂" not in page


def test_the_outline_under_a_seasonal_wind_follows_its_mean():
    wind = ["0.5 - 2*cos(2*pi*t)", "sin(2*pi*t)"]
    found = outline(ef.Model({"u": "u*(1 - u)"}, diffusion={"u": 1}, velocity={"u": wind}), of_edges=True)
    assert np.hypot(np.array(found.x) - 0.5, found.y) == pytest.approx(2, abs=2 * found.error)


def answers(lane, model, **request):
    request = {"text": model.to_toml(), "values": {}, "plane": False, "clicks": []} | request
    return json.loads(json.dumps({a["kind"]: a for a in Worker().answers(lane, request, lambda: False)}))


def test_the_explorer_follows_the_period_and_the_strength_of_the_seasons():
    linear = answers("linear", BROODS, values={"broods": 2})
    assert linear["model"]["periodic"] and linear["model"]["whole"] == ["broods"]
    assert linear["linear"]["R0"] == f"{1.8 * math.sqrt(1.7 * 0.3):.4g}" and linear["linear"]["dispersion"]
    assert answers("front", SEASONS)["front"]["speed"][0] == "at least 0.4"
    found = answers("search", SEASONS, values={"year": 120})
    assert found["front"]["speed"][0] == found["front"]["averaged"][0] == "0.4"
    assert found["course"]["labels"][-1] == "t = 115 (day)" and len(found["course"]["shapes"]) == 24
    steady = {"values": {"swing": 0}}
    assert not answers("linear", SEASONS, **steady)["model"]["periodic"]
    assert answers("front", SEASONS, **steady)["front"]["profile"]


def test_rates_that_do_not_repeat_are_refused_by_name_and_still_simulated_in_the_explorer():
    model = ef.Model({"u": "u*(1 + exp(-t) - u)"}, diffusion={"u": 1})
    assert "does not repeat" in answers("linear", model)["error"]["message"]
    shown = answers("picture", model)
    assert "does not repeat" in shown["phase"]["why"] and shown["film"]["fields"]
