"""Equations as papers write them: derivatives, arguments, a start, and comments as descriptions."""

import pickle

import numpy as np
import pytest

import epifront as ef

VALUES = {"D": 2.0, "v": 0.5, "w": 0.25, "chi": 0.1, "eps": 4.0}
GROWTH = "I*(1 - I)"


def model(movement="", parameters=None, **tables):
    equations = {"S": "1 - S", "I": f"{GROWTH} {movement}".strip()}
    return ef.Model(equations, infected=["I"], parameters=VALUES | (parameters or {}), **tables)


def refusal(make, *arguments, **named):
    with pytest.raises(ef.InputError) as caught:
        make(*arguments, **named)
    return str(caught.value)


@pytest.mark.parametrize(
    "term",
    [
        *("D*laplace(I)", "D*I_xx", "D*∇²I", "D*ΔI", "D*∆I", "D∇²I", "DΔI", "D Δ I", "D*Δ(I)", "D*∇^2(I)", "I_xx*D"),
        *("D*diff(I,x,2)", "D*diff(I, x, x)", "D*∂²I/∂x²", "D*d^2I/dx^2", "D*d2I/dx2", "D*I_{xx}", "D*I_xx(x,t)"),
        *("D*(I_xx + I_yy)", "D*I_xx + D*I_yy", "laplace(D*I)", "div(D*grad(I))", "∇·(D∇I)", "(D*I_x)_x"),
        *("diff(D*diff(I, x), x)", "D*∂²I(x,t)/∂x²", "D*laplace(I(x,t))", "D*ΔI(x,y,t)"),
        *("∂²(D*I)/∂x²", "∂/∂x(D*∂I/∂x)", "∂(D*∂I/∂x)/∂x", "∂_x(D*∂_x I)", "D*∂²/∂x² I(x,t)", "∂/∂x (D*∂/∂x(I))"),
    ],
)
def test_each_way_to_write_diffusion_gives_the_table(term):
    assert model(f"+ {term}") == model(diffusion={"I": "D"})


@pytest.mark.parametrize(
    ("terms", "tables"),
    [
        ("- v*I_x", {"velocity": {"I": "v"}}),
        ("+ v*∂I/∂x", {"velocity": {"I": "-v"}}),
        ("- v*dI/dx - w*I_y", {"velocity": {"I": ["v", "w"]}}),
        ("- (v*S*I)_x", {"velocity": {"I": "v*S"}}),
        ("- v*y*I_x", {"velocity": {"I": "v*y"}}),
        ("+ I_xx", {"diffusion": {"I": "1"}}),
        ("+ I_xx/eps", {"diffusion": {"I": "1/eps"}}),
        ("+ (D + w)*(1 + sin(t))*I_xx", {"diffusion": {"I": "(D + w)*(1 + sin(t))"}}),
        ("+ (D*I*I_x - v*I)_x", {"diffusion": {"I": "D*I"}, "velocity": {"I": "v"}}),
        ("+ div(D*grad(I) - chi*I*grad(S))", {"diffusion": {"I": "D"}, "cross_diffusion": {"I.S": "-chi*I"}}),
        ("+ laplace(D*I + w*S)", {"diffusion": {"I": "D"}, "cross_diffusion": {"I.S": "w"}}),
    ],
)
def test_drift_crowding_and_taxis_give_their_tables(terms, tables):
    assert model(terms) == model(**tables)


def test_a_factor_of_the_whole_equation_acts_on_all_its_parts():
    found = ef.find_front(ef.Model({"u_t": "-(-D*u_xx + v*u_x - u*(1 - u))/eps"}, parameters=VALUES))
    assert (found.speed, found.opposite_speed) == pytest.approx(np.array([8**0.5 + 0.5, 8**0.5 - 0.5]) / 4, rel=1e-10)


@pytest.mark.parametrize(
    "name",
    ["dI/dt", '"dI/dt"', "I'", '"I\'"', "∂I/∂t", "'∂I/∂t'", "I′", "dI / dt", "∂I(x,t)/∂t", "I'(t)", "d/dt I", "I_t"],
)
def test_each_way_to_name_an_equation_gives_its_compartment_and_line(name):
    assert ef.loads(f'[equations]\n{name} = "{GROWTH}"  # logistic').equations == {"I": GROWTH}
    assert "line 3, [equations] I: unknown name 'q'" in refusal(ef.loads, f'[equations]\n\n{name} = "I*q"')


def test_names_that_a_model_defines_keep_their_meaning():
    names = {"laplace": 2, "I_x": 3, "I_xx": 4, "ΔI": 5, "dI": 6, "dx": 7, "DΔI": 8, "div": 9}
    rate = "-(laplace + I_x + I_xx + ΔI + dI/dx + DΔI + div)*I"
    found = model(rate, names)
    assert (found.equations["I"], dict(found.diffusion), dict(found.velocity)) == (f"{GROWTH} {rate}", {}, {})
    assert model("+ D*∇²I - laplace*I", names) == model("- laplace*I", names, diffusion={"I": "D"})
    assert "rename it" in refusal(model, "+ D*∇²I", kernels={"laplace": "gaussian(1)"})
    assert ef.Model({"S_t": "1 - S_t", "I_t": "-I_t"}, infected=["I_t"]).compartments == ("S_t", "I_t")


def test_arguments_of_place_and_time_are_understood():
    typed, plain = (
        ef.Model({"u": rate}, diffusion={"u": 1}) for rate in ("u(x,t)*(1 - u(t - 0.3, x))", "u*(1 - u(t - 0.3))")
    )
    assert ef.analyze(typed).equilibria[1].roots == ef.analyze(plain).equilibria[1].roots


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("+ D*I*I_xx", "varies with I.*div\\(D\\*grad"),
        ("+ (1 + x^2)*I_xx", "varies with x"),
        ("+ crowded*laplace(I)", "varies with S"),
        ("- v*x*I_x", "varies with x"),
        ("+ S*(I*I_x)_x", "varies with S"),
        ("+ laplace(crowded*I)", "varies with S"),
        ("+ laplace(I^2)", "only be multiplied"),
        ("+ I_x^2", "only be multiplied"),
        ("+ I_x*S_x", "only be multiplied"),
        ("+ 1/I_xx", "only be multiplied"),
        ("- v*S_x", "only I can drift"),
        ("+ D*I_xx + w*I_yy", "same in every direction"),
        ("+ D*I_xx + 0*I_yy", "same in every direction"),
        ("+ I(y, t)", "not at y"),
        ("+ diff(I, x, 4)", "first and second derivatives"),
        ("+ diff(I, t)", "equation's name"),
        ("- v*∇I", "has a direction"),
        ("- div(v*I)", "Write drift as"),
        ("+ laplace(I(t - 1))", "of a compartment"),
        ("+ D*Q_xx", "A derivative is of a compartment"),
        ("+ I(x - 1, t)", "\\[kernels\\]"),
        ("+ integral(I, y)", "\\[kernels\\]"),
    ],
)
def test_a_term_that_no_table_can_hold_is_refused_with_its_remedy(terms, words):
    with pytest.raises(ef.InputError, match=f"\\[equations\\] I: .*{words}"):
        model(terms, definitions={"crowded": "D*share", "share": "S"})


def test_movement_in_two_places_is_refused():
    assert "an entry in [diffusion]. Keep one" in refusal(model, "+ D*I_xx", diffusion={"I": 1})
    assert "in [equations]" in refusal(model, "+ spread", definitions={"spread": "D*laplace(I)"})


def test_a_fault_in_a_rate_of_movement_points_at_the_line_of_its_equation():
    assert "line 4" in refusal(ef.loads, '[parameters]\nD = 1\n[equations]\ndu/dt = "u - D*u_xx"')


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (r"\beta*u", "Write beta or β"),
        (r"\gamma*u", "Write gamma or γ"),
        (r"\lambda*u", "Write lambda or λ"),
        (r"u - \tau*u", "Write tau or τ"),
        (r"u*(1 - u) - \nu*u", "Write nu or ν"),
        (r"\frac{u}{2}", "Write (a)/(b)"),
        (r"u \times 2", "Write *"),
    ],
)
@pytest.mark.parametrize("quote", ['"', "'"])
def test_latex_is_named_as_such(rate, words, quote):
    message = refusal(ef.loads, f"[parameters]\nnu = 1\n[equations]\nu = {quote}{rate}{quote}")
    assert words in message
    assert "line 4" in message


def test_a_new_line_before_u_is_no_latex():
    broken = ef.Model({"u": "nu*u -\nu^2"}, parameters={"nu": 1})
    assert ef.loads(broken.to_toml()) == broken


def test_a_total_among_the_equations_is_sent_to_the_definitions():
    equations = {"S": "1 - S*I/N - S", "I": "2*S*I/N - I", "N": "S + I"}
    assert "N: this gives the rate" in (message := refusal(ef.analyze, ef.Model(equations, infected=["I"])))
    assert "[definitions]" in message
    typed = {"dS/dt": equations["S"], "dI/dt": equations["I"], "N": "S + I"}
    assert "formula for N, move it to [definitions]" in refusal(ef.Model, typed, infected=["I"])
    subscripted = {"S_t": equations["S"], "I_t": equations["I"], "R_t": "I + R_xx"}
    assert "formula for N" in refusal(ef.Model, subscripted | {"N": "S + I"}, infected=["I"])
    assert ef.Model(subscripted, infected=["I"], definitions={"N": "S + I"}).diffusion == {"R": "1"}


COMMENTED = """[parameters]
β = 0.5     # transmission, per day
"mu" = "1/70"  ## deaths <b>
D = 2×10⁻³ # spread
plain = 1
[equations]
u = "β*u*(1 - u) - mu*u + D*u_xx"  # no parameter
"""


def test_comments_describe_parameters_wherever_the_model_goes():
    found, expected = ef.loads(COMMENTED), {"β": "transmission, per day", "mu": "deaths <b>", "D": "spread"}
    for other in (found, found.with_parameters(mu=0.1), pickle.loads(pickle.dumps(found)), ef.loads(found.to_toml())):
        assert other.descriptions == expected
    assert found == ef.loads("\n".join(line.partition("#")[0] for line in COMMENTED.split("\n")))
    odd = ef.Model({"u": "r*u"}, parameters={"r": 1}, descriptions={"r": 'a\n[units]\ntime = "x"'})
    assert ef.loads(odd.to_toml()).units == {}


def test_the_start_in_a_model_is_the_default_for_each_compartment():
    own = model("+ D*I_xx", initial={"I": "v*exp(-x^2)", "S": 3})
    assert ef.loads(own.to_toml()) == own != model("+ D*I_xx")
    short = {"size": 20, "until": 0.1, "snapshots": 1}

    def peaks(**options):
        start = ef.simulate(own, **short, **options).isel(t=0)
        return float(start["S"].max()), float(start["I"].max())

    assert peaks() == pytest.approx((3, 0.5), rel=0.01)
    assert peaks(initial={"S": 2}) == pytest.approx((2, 0.5), rel=0.01)
    assert peaks(scenario={"parameters": {"v": 0.25}}) == pytest.approx((3, 0.25), rel=0.01)
    assert peaks(scenario={"initial": {"I": "0.1*exp(-x^2)"}}) == pytest.approx((1, 0.1), rel=0.01)
    assert "[initial] I: this cannot depend on a compartment" in refusal(model, initial={"I": "S"})


def test_a_check_by_simulation_chooses_its_own_start():
    assert ef.find_front(ef.Model({"u": "u*(1 - u) + u_xx"}, initial={"u": 1}), verify=True).verification.agrees
