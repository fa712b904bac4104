import re

import pytest

import epifront as ef
from epifront.present import latex, mathml
from epifront.present.names import as_text, symbol


@pytest.mark.parametrize(
    ("name", "base", "subscript", "text"),
    [
        ("mu_h", "μ", "h", "μₕ"),
        ("beta1", "β", "1", "β₁"),
        ("R0", "R", "0", "R₀"),
        ("Lambda", "Λ", "", "Λ"),
        ("β_H", "β", "H", "β_H"),
        ("I1_v", "I", "1,v", "I_1_v"),
        ("birth_rate", "birth_rate", "", "birth_rate"),
        ("betamax", "betamax", "", "betamax"),
        ("Ds", "D", "s", "Dₛ"),
        ("betaH", "β", "H", "β_H"),
        ("sd", "sd", "", "sd"),
        ("_u", "_u", "", "_u"),
        ("lambda_", "lambda_", "", "lambda_"),
    ],
)
def test_names_are_printed_as_in_a_paper(name, base, subscript, text):
    assert (symbol(name).base, symbol(name).subscript, as_text(name)) == (base, subscript, text)


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        ("beta*S_h*I", "βShI"),
        ("2*a*(b + c)", "2a(b+c)"),
        ("a*2*3^n", "a·2·3n"),
        ("a*-b", "a·−b"),
        ("bite*a*b", "bite·ab"),
    ],
)
def test_a_product_has_a_dot_only_where_it_would_be_misread(typed, read):
    assert re.sub("<.*?>", "", mathml.expression(typed)) == read


def test_a_sentence_has_its_names_typeset_and_the_rest_escaped():
    assert mathml.prose("a <b> S_h = 2 km2", ["a", "S_h"]) == "a &lt;b&gt; <i>S</i><sub>h</sub> = 2 km2"


def test_latex_has_the_equations_with_their_movement():
    parameters = {"beta": 2, "mu_h": 1, "bite_rate": 1}
    model = ef.Model({"I_h": "beta*I_h/(1 + I_h) - bite_rate*mu_h*I_h^2"}, diffusion={"I_h": 2}, parameters=parameters)
    assert latex.equations(model).splitlines()[1].replace(" ", "").replace("\\,", "") == (
        r"\frac{\partialI_{h}}{\partialt}&=\frac{\betaI_{h}}{1+I_{h}}-\mathit{bite\_rate}\cdot\mu_{h}I_{h}^{2}"
        r"+2\frac{\partial^{2}I_{h}}{\partialx^{2}}"
    )


@pytest.mark.parametrize("name", ef.builtin_models())
def test_latex_is_plain_ascii(name):
    assert latex.equations(ef.load(name)).isascii()


def test_a_gamma_distribution_is_no_greek_letter():
    model = ef.Model({"u": "G(u) - u"}, delays={"G": "gamma(2, 3)"})
    assert r"\mathrm{gamma}" in latex.equations(model)
