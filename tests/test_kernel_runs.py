"""Runs with kernels, against Fourier transforms, lattices' own equations and known speeds."""

import json

import numpy as np
import pytest
from gis import box, places
from scipy import integrate, signal, special
from test_long_runs import assert_resumes_exactly, eager  # noqa: F401

import epifront as ef
from epifront.operators.families import named_density
from epifront.present.records import run_record
from epifront.present.run_text import run_text
from epifront.simulation.backends.convolved import awake, backend
from epifront.simulation.backends.convolved.line_sums import ExponentialSum, SlidingSum, line_sum
from epifront.simulation.backends.convolved.stencils import line_stencil
from epifront.simulation.backends.convolved.sums import LayeredTransform
from epifront.simulation.final_state import final_state

BUMP, ROUND_BUMP = {"u": "exp(-x^2/2)"}, {"u": "exp(-(x^2 + y^2)/2)"}


def jumping(kernel, rate="J(u) - u", **tables):
    return ef.Model({"u": rate}, kernels={"J": kernel}, **tables)


def kendall(kernel):
    equations = {"S": "-S*J(I)", "I": "S*J(I) - 0.5*I"}
    return ef.Model(equations, kernels={"J": kernel}, infected="I", disease_free={"S": 1})


def some_slow(cases, quick):
    return [pytest.param(case, marks=[pytest.mark.slow] if k >= quick else []) for k, case in enumerate(cases)]


def on_a_ring(run, growth):
    """The exact solution from BUMP on a periodic line, where each wave has this rate of growth."""
    k = 2 * np.pi / run.attrs["size"] * np.arange(-80, 81)
    waves = np.sqrt(2 * np.pi) * np.exp(-(k**2) / 2 + float(run.t[-1]) * growth(k)) / run.attrs["size"]
    return (np.exp(1j * np.outer(run.x, k)) @ waves).real


def error_of(field, exact):
    return float(np.abs(field - exact).max() / exact.max())


TRANSFORMS = {
    "gaussian(1.5)": lambda k: np.exp(-1.125 * k**2),
    "laplace(0.7)": lambda k: 1 / (1 + 0.49 * k**2),
    "laplace(0.02)": lambda k: 1 / (1 + 0.0004 * k**2),
    "uniform(1.3)": lambda k: np.sinc(1.3 * k / np.pi),
    "step(x)*exp(-x)": lambda k: 1 / (1 + 1j * k),
    "1/(1 + x^2)": lambda k: np.exp(-np.abs(k)),
    "gaussian(40)": lambda k: np.exp(-800 * k**2),
}


@pytest.mark.parametrize("kernel", TRANSFORMS)
def test_jumps_on_a_ring_match_their_fourier_transform(kernel):
    run = ef.simulate(jumping(kernel), size=20, until=2, initial=BUMP, boundary="periodic", tolerance=1e-6)
    exact = on_a_ring(run, lambda k: TRANSFORMS[kernel](k) - 1)
    assert error_of(run.u[-1], exact) <= run.attrs["field_error"] <= 1e-6


@pytest.mark.parametrize("kernel", ["laplace(0.7)", "uniform(1.3)"])
def test_a_kink_or_a_jump_in_the_kernel_leaves_a_high_order(kernel):
    runs = [
        ef.simulate(jumping(kernel), size=20, until=2, initial=BUMP, boundary="periodic", spacing=h)
        for h in (0.25, 0.125)
    ]
    coarse, fine = (error_of(run.u[-1], on_a_ring(run, lambda k: TRANSFORMS[kernel](k) - 1)) for run in runs)
    assert coarse / fine > 2**4


@pytest.mark.slow
def test_jumps_go_with_drift_diffusion_and_stiffness():
    equations = {"u": "J(u) - u", "v": "3000*(u - v)"}
    model = ef.Model(equations, kernels={"J": "laplace(0.7)"}, diffusion={"u": 0.3}, velocity={"u": 2}, infected="u")
    run = ef.simulate(model, size=20, until=2, initial=BUMP | {"v": BUMP["u"]}, boundary="periodic", tolerance=1e-4)
    exact = on_a_ring(run, lambda k: TRANSFORMS["laplace(0.7)"](k) - 1 - 0.3 * k**2 - 2j * k)
    assert error_of(run.u[-1], exact) <= run.attrs["field_error"] <= 1e-4 and run.attrs["steps"] < 900


@pytest.mark.slow
def test_a_laplace_kernel_solves_its_elliptic_equation():
    """v = J(u) if v - v'' = u, to which a compartment that relaxes quickly comes close."""
    options = {"size": 30, "until": 6, "spacing": 0.25}
    run = ef.simulate(jumping("laplace(1)", "2*(1 - u)*J(u) - u"), initial=BUMP, **options)
    relaxing = ef.Model({"u": "2*(1 - u)*v - u", "v": "1e6*(u - v)"}, diffusion={"v": 1e6}, infected="u")
    assert error_of(run.u[-1].values, ef.simulate(relaxing, initial=BUMP, **options).u[-1].values) < 1e-4


PLANE_TRANSFORMS = {
    "gaussian(0.4)": lambda kx, ky: np.exp(-0.08 * (kx**2 + ky**2)),
    "gaussian(2)": lambda kx, ky: np.exp(-2 * (kx**2 + ky**2)),
    "laplace(0.4)": lambda kx, ky: 1 / (1 + 0.16 * (kx**2 + ky**2)),
    "uniform(1.3)": lambda kx, ky: np.sinc(1.3 * np.hypot(kx, ky) / np.pi),
    "max(1 - abs(x), 0)": lambda kx, ky: np.sinc(np.hypot(kx, ky) / 2 / np.pi) ** 2,
    "exp(-(x - 1)^2 - 2*(y + 0.5)^2)": lambda kx, ky: np.exp(-(kx**2) / 4 - ky**2 / 8 - 1j * kx + 0.5j * ky),
    "step(1 - x^2 - y^2)": lambda kx, ky: special.j0(np.hypot(kx, ky)) + special.jv(2, np.hypot(kx, ky)),
}


@pytest.mark.parametrize("kernel", some_slow(PLANE_TRANSFORMS, 3))
def test_jumps_in_the_plane_match_their_fourier_transform(kernel):
    options = {"size": (14, 12), "until": 1, "boundary": "periodic", "spacing": 0.3, "snapshots": 1}
    run = ef.simulate(jumping(kernel), initial=ROUND_BUMP, **options)
    kx, ky = (2 * np.pi * np.fft.fftfreq(run[axis].size, float(run[axis][1] - run[axis][0])) for axis in "xy")
    exact = np.fft.ifft2(np.fft.fft2(run.u[0]) * np.exp(PLANE_TRANSFORMS[kernel](kx, ky[:, None]) - 1)).real
    assert error_of(run.u[-1], exact) <= run.attrs["field_error"] < 2e-3


@pytest.mark.parametrize("boundary", ["no-flux", "zero"])
@pytest.mark.parametrize("kernel", ["gaussian(2)", "laplace(1)"])
def test_a_mirrored_quarter_is_the_whole(kernel, boundary):
    options = {"size": (10, 8), "until": 1, "boundary": boundary, "spacing": 0.4, "snapshots": 1}
    starts = ROUND_BUMP, {"u": "exp(-((x - 1e-12)^2 + y^2)/2)"}
    quarter, whole = (ef.simulate(jumping(kernel), initial=start, **options).u[-1] for start in starts)
    np.testing.assert_allclose(quarter, whole, atol=1e-6)


@pytest.mark.parametrize("size", [6, (6, 5)])
@pytest.mark.parametrize("boundary", ["no-flux", "periodic"])
@pytest.mark.parametrize("kernel", some_slow(["gaussian(2)", "exp(-(x - 1)^2 - y^2)"], 1))
def test_closed_edges_keep_the_total(kernel, boundary, size):
    run = ef.simulate(jumping(kernel), size=size, until=3, initial=BUMP, boundary=boundary, spacing=0.3, snapshots=1)
    assert final_state(run)["total"]["u"] == pytest.approx(final_state(run.isel(t=[0]))["total"]["u"], rel=1e-11)


def test_what_passes_a_zero_boundary_is_lost():
    model = ef.Model({"u": "0", "landed": "J(u)"}, kernels={"J": "gaussian(1)"}, infected="u")
    run = ef.simulate(model, size=6, until=1, initial={"u": 1, "landed": 0}, boundary="zero", spacing=0.05)
    np.testing.assert_allclose(run.landed[-1], special.ndtr(3 - run.x) - special.ndtr(-3 - run.x), atol=1e-4)
    closed = ef.simulate(model, size=6, until=1, initial={"u": 1, "landed": 0}, boundary="landed=zero")
    np.testing.assert_allclose(closed.landed[-1], 1, atol=1e-12)


@pytest.mark.parametrize("size", [30, (14, 14)])
def test_a_lattice_is_its_own_equations(size):
    options = {"size": size, "until": 3, "tolerance": 1e-7, "initial": {"u": "step(0.2 - abs(x))*0.5"}}
    run = ef.simulate(jumping("neighbours(1)", "J(u) - u + u*(1 - u)"), **options)
    share, start = (0.25, run.u[0, 0].values) if np.ndim(size) else (0.5, run.u[0].values)

    def rates(t, u):
        return share * np.diff(np.pad(u, 1, "edge" if np.ndim(size) else "reflect"), 2) + u * (1 - u)

    exact = integrate.solve_ivp(rates, (0, 3), start, rtol=1e-12, atol=1e-14).y[:, -1]
    assert run.attrs["spacing"] == 1 and start.sum() == 0.5
    assert error_of(run.u[-1], exact) <= run.attrs["field_error"] <= 1e-7


@pytest.mark.parametrize(
    ("model", "speed"),
    [
        (kendall("gaussian(1)"), 1.0964019203),
        (jumping("neighbours(1)", "J(u) - u + u*(1 - u)*(u - 0.25)"), 0.244507056468),
        (jumping("gaussian(2)", "J(u) - u + u*(1 - u)*(u - 0.25)"), 0.46651165),
    ],
)
def test_a_default_run_measures_the_speed(model, speed):
    found = ef.simulate(model).attrs
    assert abs(found["front_speed"] - speed) <= found["front_speed_error"] <= 1e-3 * speed
    assert not found["stands_still"] and not found["accelerates"]


@pytest.mark.slow
def test_an_uneven_kernel_has_two_speeds():
    found, decay = ef.simulate(kendall("exp(-(x - 0.5)^2/2)")).attrs, np.linspace(0.1, 3, 100_000)
    for name, shift in (("front_speed", 0.5), ("opposite_front_speed", -0.5)):
        speed = ((np.exp(decay**2 / 2 + shift * decay) - 0.5) / decay).min()
        assert abs(found[name] - speed) <= found[f"{name}_error"] < 2e-3


@pytest.mark.slow
def test_a_jump_inside_a_kernel_is_spread():
    """For u' = J(step(u - a)) - u and a Laplace kernel, the front is at a = 1/(2 (1 + c))."""
    found = ef.simulate(jumping("laplace(1)", "J(step(u - 0.2)) - u")).attrs
    assert abs(found["front_speed"] - 1.5) <= found["front_speed_error"] < 0.01


@pytest.mark.parametrize(
    ("family", "width", "method"), [("laplace", 4.0, ExponentialSum), ("gaussian", 9.0, SlidingSum)]
)
def test_sums_on_a_line_are_exact_however_faint(family, width, method):
    x, stencil = np.arange(-1500, 1501), line_stencil(named_density(family, width), 1.0, 230.0, 9999)
    field = np.exp(-np.abs(x) / 3.0) * (np.abs(x) < 1200)
    convolve, exact = line_sum(stencil, len(x))[0], np.convolve(field, stencil)
    assert isinstance(convolve, method) and convolve(field).sum() == pytest.approx(field.sum(), rel=1e-14)
    np.testing.assert_allclose(convolve(field), exact, rtol=1e-7, atol=1e-99)
    assert not convolve(0 * field).any()


def test_layered_transforms_keep_a_faint_tail_and_add_nothing():
    x = np.arange(-1500, 1500)
    field, stencil = np.exp(-np.abs(x) / 6.0) * (x < 600), line_stencil(named_density("gaussian", 8.0), 1.0, 100.0, 999)
    found, exact = LayeredTransform(stencil, field.shape, 230.0)(field), np.convolve(field, stencil)
    felt = np.r_[np.flatnonzero(exact > 1e-80)[0] : 2100]
    np.testing.assert_allclose(found[felt], exact[felt], rtol=1e-6)
    assert not found[exact == 0].any() and signal.fftconvolve(field, stencil)[exact == 0].any()


@pytest.mark.parametrize(
    ("kernel", "size", "spacing"),
    [
        pytest.param("uniform(30)", 2400, 0.2, marks=pytest.mark.slow),
        ("uniform(16)", (400, 40), 2),
        ("gaussian(3)", (160, 160), 1),
    ],
)
def test_rounding_starts_no_outbreak_ahead(kernel, size, spacing):
    """The kernel is many cells wide, and a trace of 1e-16 would have grown past 1e-6."""
    model = jumping(kernel, "3*u*(1 - u) + 1e-4*(J(u) - u)")
    run = ef.simulate(model, size=size, until=8, spacing=spacing, initial={"u": "step(4 - abs(x))"}, snapshots=1)
    assert run.u[-1].values.flat[0] < 1e-20 < 0.99 < run.u[-1].max()


@pytest.mark.parametrize("kernel", ["gaussian(0.9)", "uniform(1.7)"])
@pytest.mark.slow
def test_nor_does_the_rounding_of_a_kernel_on_what_is_everywhere(kernel):
    run = ef.simulate(jumping(kernel, "(1 - u)*(1 - J(1 - u))"), size=400, until=40, initial=BUMP, spacing=0.4)
    assert run.u[-1, 0] < 1e-100 < 0.99 < run.u[-1].max()


@pytest.mark.parametrize("kernel", some_slow(["gaussian(1)", "uniform(2)", "neighbours(1)"], 1))
def test_leaving_the_rest_of_the_plane_alone_changes_nothing(kernel, monkeypatch):
    options = {"size": (120, 90), "until": 5, "snapshots": 1, "spacing": 1}
    options["initial"] = {"I": "0.1*exp(-(x - 50)^2 - (y - 3)^2)"}
    widths, use = [], awake.Awake._use
    monkeypatch.setattr(awake.Awake, "_use", lambda self, bounds: widths.append(np.ptp(bounds[1])) or use(self, bounds))
    part = ef.simulate(kendall(kernel), **options)
    monkeypatch.setattr(backend, "may_sleep", lambda problem: False)
    whole = ef.simulate(kendall(kernel), **options)
    assert max(widths) < 100 and abs(part.I - whole.I).max() < 1e-13


def test_a_pinned_front_stands_still():
    model = jumping("neighbours(1)", "0.02*(J(u) - u) + u*(1 - u)*(u - 0.4)")
    record = run_record(ef.simulate(model))
    assert record["stands_still"] and "stands still" in dict(run_text(model, record).rows)["Front speed"]
    assert ef.find_front(model, verify=True).verification.agrees


@pytest.mark.parametrize(
    ("kernel", "size", "law", "name", "value"),
    [
        ("1/(1 + x^2)", None, "exponential", "rate", 0.25),
        pytest.param("exp(-sqrt(abs(x)))", 22_000, "power", "power", 2.0, marks=pytest.mark.slow),
    ],
)
def test_a_fat_tail_gives_a_law_and_no_speed(kernel, size, law, name, value):
    record = run_record(ef.simulate(kendall(kernel), size=size))
    growth = record["acceleration"]
    assert record["accelerates"] and np.isnan(record["front_speed"]) and growth["law"] == law
    assert abs(growth[name] - value) <= growth[f"{name}_error"] < 0.2 * value
    assert "accelerates" in dict(run_text(kendall(kernel), record).rows)["Front speed"]


@pytest.fixture
def strait(tmp_path):
    shores = [[[*ring, ring[0]]] for ring in (box(-9, -9, -1, 9), box(1, -9, 9, 9))]
    (path := tmp_path / "land.geojson").write_text(json.dumps({"type": "MultiPolygon", "coordinates": shores}))
    return {"size": [12, 6], "habitat": str(path), "until": 3, "spacing": 0.25, "snapshots": 1}


@pytest.mark.parametrize("kernel", some_slow(["gaussian(1.5)", "exp(-(x - 1)^2/4 - (y - 1)^2)"], 1))
def test_jumps_cross_water_and_those_that_would_end_in_it_are_not_made(kernel, strait):
    run = ef.simulate(jumping(kernel), scenario=strait | {"initial": {"u": "step(-x)"}})
    assert float(run.u[-1].sum()) == pytest.approx(float(run.u[0].sum()), rel=1e-11)
    assert run.u[-1].where(run.x > 0).sum() > 0.01 * run.u[0].sum()


def test_with_a_zero_boundary_what_lands_in_water_is_lost(strait):
    model = ef.Model({"u": "0", "landed": "J(u)"}, kernels={"J": "gaussian(1)"}, infected="u")
    run = ef.simulate(model, scenario=strait | {"until": 1, "boundary": "zero"}, initial={"u": 1, "landed": 0})
    shore = float(run.x[run.landed[-1, 0].notnull() & (run.x > 0)][0] - (run.x[1] - run.x[0]) / 2)
    along = sum(special.ndtr(b - run.x) - special.ndtr(a - run.x) for a, b in ((-6, -shore), (shore, 6)))
    assert abs(run.landed[-1] - along * (special.ndtr(3 - run.y) - special.ndtr(-3 - run.y))).max() < 2e-3


@pytest.mark.slow
def test_a_belt_stops_short_jumps_but_not_long_ones():
    belt = {"interval": [0, 5], "densities": {"S": 0}}
    scenario = {"size": 60, "until": 60, "introductions": [{"at": -15, "radius": 3}], "places": {"beyond": 12}}
    runs = [
        ef.simulate(kendall(k), scenario=scenario | {"interventions": [belt]}) for k in ("uniform(2)", "laplace(1)")
    ]
    assert [places(run)["beyond"]["arrival"] is None for run in runs] == [True, False]


@pytest.mark.parametrize(("name", "side"), [("renewal", 12), ("kendall", 120)])
def test_a_run_with_kernels_and_delays_resumes_to_the_last_bit(name, side, tmp_path, eager):  # noqa: F811
    model = ef.load(name)
    options = {"size": (side, 12), "until": 20, "spacing": 0.5, "snapshots": 3}
    assert_resumes_exactly(model, options, tmp_path, interruptions=2, after=3)


@pytest.mark.parametrize(
    ("kernel", "options", "words"),
    [
        ("gaussian(1)", {"radial": True}, "J.*disc cannot"),
        ("gaussian(1)", {"size": 9, "boundary": "u=0.3"}, "J.*no value can be held"),
        ("step(x)*exp(-x)", {"size": (9, 9)}, "J.*in x and y"),
        ("x^2*exp(-x^2)", {"size": (9, 9)}, "J.*no round kernel"),
        ("neighbours(1)", {"spacing": 0.5}, "1 apart"),
        ("neighbours(1)", {"size": 5}, "13 sites"),
        ("gaussian(sd)", {"scenario": {"size": 9, "parameters": {"sd": "1 + x^2"}}}, r"J in \[kernels\]"),
        ("gaussian(1)", {"history": {"u": 1}}, "no equation looks back"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(kernel, options, words):
    with pytest.raises(ef.InputError, match=words):
        ef.simulate(jumping(kernel, "J(u) - u + u*(1 - u)", parameters={"sd": 1}), **options)
