"""The parts of a step on a line, each against a plainer way to the same numbers."""

import numpy as np
import pytest

import epifront as ef
from epifront.codegen.line_loops import line_loops
from epifront.codegen.numerics import Numerics
from epifront.model.model import system_of
from epifront.simulation.backend import Control
from epifront.simulation.backends.line import steppers
from epifront.simulation.backends.line.explicit import REACHES, butcher_tableau, explicit_method
from epifront.simulation.backends.line.methods import IMPLICIT, MethodChoice
from epifront.simulation.backends.line.stencil import CompactStencil
from epifront.simulation.line.grid import LineGrid

EVERY_FUNCTION = ef.loads("""
infected = ["I"]
[parameters]
a = 0.7
b = 1.3
[equations]
S = "a*cos(b*t) + sin(x)*tanh(S)^2 - S*I/(S + I + R)^3 + min(S, b*I) - sqrt(R)"
I = "exp(-a*S)*I^b + log(1 + R)*abs(S - I) + I^11 + a^S"
R = "a*b"
[diffusion]
S = 1
""")
CYCLE = ef.loads("""
infected = ["A"]
[equations]
A = "A*(1 - A - C)"
B = "A - B"
C = "B^2 - C"
[diffusion]
A = 1
""")
BLUETONGUE = """
infected = ["E_h", "I_h", "E_v", "I_v"]
[parameters]
a = 0.25      # biting rate, per day
b = 0.9       # midge to host
c = 0.05      # host to midge
mu_h = 0.0005
mu_v = 0.15
sigma_h = 0.2
sigma_v = 0.1
gamma = 0.05
H = 50        # cattle per km2
M = 2500      # midges per km2
D_v = 2
D_h = 0.05
[definitions]
N_h = "S_h + E_h + I_h + R_h"
[equations]
S_h = "mu_h*H - a*b*S_h*I_v/N_h - mu_h*S_h"
E_h = "a*b*S_h*I_v/N_h - (sigma_h + mu_h)*E_h"
I_h = "sigma_h*E_h - (gamma + mu_h)*I_h"
R_h = "gamma*I_h - mu_h*R_h"
S_v = "mu_v*M - a*c*S_v*I_h/N_h - mu_v*S_v"
E_v = "a*c*S_v*I_h/N_h - (sigma_v + mu_v)*E_v"
I_v = "sigma_v*E_v - mu_v*I_v"
[diffusion]
S_h="D_h"
E_h="D_h"
I_h="D_h"
R_h="D_h"
S_v="D_v"
E_v="D_v"
I_v="D_v"
"""
GRIDS = [
    *(LineGrid(0.5, 0, 16, boundary) for boundary in ("no-flux", "zero", "periodic")),
    *(LineGrid(0.5, 0, 16, boundary, radial=True) for boundary in ("no-flux", "zero")),
]


def inputs_on(model, x):
    past, unused = np.zeros((0, len(x), 0)), np.zeros((len(x), 0))
    numbers = np.r_[list(model.parameters.values()), 0.0, 0.0]
    return lambda t, nodes: (t, t, x, nodes, past, past, np.zeros(0), numbers, unused, unused)


@pytest.mark.parametrize("count", [1, 128, 300])
def test_a_tape_gives_the_rates_and_their_derivatives(count):
    model, x = EVERY_FUNCTION, np.linspace(-2, 3, count)
    nodes, numerics = np.random.default_rng(count).uniform(0.2, 1.5, (count, 3)), Numerics(EVERY_FUNCTION)
    loops, inputs = line_loops(system_of(model)), inputs_on(model, x)(0.4, nodes)
    (rates, by_time), values = np.empty((2, count, 3)), np.empty((count, loops.distinct_entries))
    loops.rates(*inputs, rates), loops.jacobian(*inputs, values), loops.by_time(*inputs, by_time)

    def slope(shift, later):
        ahead, behind = (numerics.rates((nodes + h * shift).T, t=0.4 + h * later, x=x).T for h in (1e-6, -1e-6))
        return pytest.approx((ahead - behind) / 2e-6, rel=1e-6, abs=1e-7)

    assert rates == pytest.approx(numerics.rates(nodes.T, t=0.4, x=x).T, rel=1e-12)
    assert by_time == slope(0, 1)
    for column, shift in enumerate(np.eye(3)):
        assert values[:, loops.entries[:, column]] == slope(shift, 0)


@pytest.mark.parametrize("stages", REACHES)
def test_an_explicit_method_is_stable_over_its_reach(stages):
    """Also for reactions whose decays fill a disc as wide as they are allowed, beside any that diffusion adds."""
    disc = 0.99 * (np.exp(1j * np.linspace(0, np.pi, 30)) - 1)
    z = np.r_[np.add.outer(disc, -np.linspace(0, 0.9 * REACHES[stages] - 2, 200)).ravel(), -0.97 * REACHES[stages]]
    method, states = explicit_method(stages), []
    for row in butcher_tableau(method.recurrence, method.finish):
        states.append(1 + z * sum(weight * state for weight, state in zip(row, states, strict=False)))
    assert np.abs(states[-1]).max() <= 1


def diffusion_matrix(stencil):
    columns, *entries = stencil.rows
    mass, second = np.zeros((2, len(columns), len(columns)))
    rows = np.arange(len(columns))[:, None]
    mass[rows, columns], second[rows, columns] = entries
    return np.linalg.solve(mass + np.diag(~mass.any(axis=1)), second)


@pytest.mark.parametrize("grid", GRIDS)
def test_no_wave_is_rougher_than_the_stencil_says(grid):
    stencil = CompactStencil(grid)
    assert 0.95 < np.abs(np.linalg.eigvals(diffusion_matrix(stencil))).max() / stencil.roughest <= 1


@pytest.mark.parametrize("grid", GRIDS)
def test_all_methods_take_the_same_short_step(grid):
    diffusion, inputs = np.array([1.0, 0.0, 0.3]), inputs_on(CYCLE, grid.x)
    stepper = steppers.Stepper(line_loops(system_of(CYCLE)), grid, diffusion)
    nodes = np.random.default_rng(0).uniform(0.2, 1, (len(grid), 3))
    if grid.boundary == "zero":
        nodes[grid.ends] *= diffusion == 0
    implicit = stepper.implicit(inputs, 0.0, nodes, 1e-4)[0]
    for stages in REACHES:
        explicit = stepper.explicit(stages, inputs, 0.0, nodes, 1e-4)[0]
        for time in (0.3e-4, 1e-4):
            assert explicit.value(time) == pytest.approx(implicit.value(time), abs=1e-11)


def test_unrolling_changes_no_number():
    """Whether it happens depends on what the cache holds."""
    grid, rng = GRIDS[2], np.random.default_rng(0)
    stencil, diffusion, entries = CompactStencil(grid), np.array([1.0, 0.0, 0.3]), np.arange(9).reshape(3, 3)
    values, (state, reaction) = rng.normal(size=(len(grid), 9)), rng.normal(size=(2, len(grid), 3))

    def solved(loops):
        blocks, field, work = np.zeros((5, len(grid), 3, 3)), np.empty_like(state), np.zeros(3)
        loops.assemble(blocks, stencil.far, stencil.slots, *stencil.rows, diffusion, 9.0, values, entries)
        loops.factor(blocks, stencil.far, work)
        loops.right_side(field, *stencil.rows, diffusion, state, reaction)
        loops.solve(blocks, stencil.far, field, work)
        return field

    assert np.array_equal(solved(steppers.loops_for_blocks()), solved(steppers.loops_for_blocks(3)))


def chosen(model, by_diffusion, by_reactions, is_smooth=True):
    choice = MethodChoice(line_loops(system_of(model)), is_smooth)
    choice.use_nodes(2000)
    choice.use_decays(by_diffusion, by_reactions)
    choice.choose(Control(wanted=1.0))
    return choice.method


def test_the_method_suits_what_holds_the_step_back():
    assert [chosen(CYCLE, *decays) for decays in ((1, 1), (11, 1), (1, 100), (1000, 1))] == [4, 7, IMPLICIT, IMPLICIT]
    assert chosen(CYCLE, 11, 1, is_smooth=False) == chosen(ef.load("delayed-sir"), 11, 1) == IMPLICIT


def test_a_change_of_method_does_not_keep_a_speed_from_settling():
    """Its explicit and implicit steps cost nearly the same. Going to and fro would take it on to t = 12,000."""
    model = ef.loads(BLUETONGUE)
    run = ef.simulate(model)
    assert abs(run.front_speed - ef.linear_speed(model).speed) < run.front_speed_error < 1e-3 * run.front_speed
    assert run["t"][-1] <= 3000
