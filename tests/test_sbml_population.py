"""The disease-free state of an SBML file, however it writes the total of its population."""

import math
from itertools import pairwise

import pytest
from sbml_files import Sbml

import epifront as ef

pytestmark = pytest.mark.filterwarnings("ignore::epifront.ModelWarning")


def sir(incidence="beta*S*I/N", **starts):
    """beta/gamma = 3."""
    sbml = Sbml()
    sbml.compartment()
    for name, value in ({"S": 990, "I": 10, "R": 0} | starts).items():
        sbml.species(name, value)
    for name, value in (("beta", 0.3), ("gamma", 0.1), ("mu", 0.05), ("births", 100)):
        sbml.parameter(name, value)
    sbml.reaction("infection", incidence, ["S"], ["I"])
    sbml.reaction("recovery", "gamma*I", ["I"], ["R"])
    return sbml


def as_parameter(sbml):
    sbml.parameter("N", 1000)


def as_initial_assignment(sbml):
    sbml.parameter("N")
    sbml.initial("N", "S + I + R")


def as_assignment_rule(sbml):
    sbml.species("N")
    sbml.assign("N", "S + I + R")


def as_idle_species(sbml):
    sbml.species("N", 1000)


def as_rate_rule_of_zero(sbml):
    sbml.parameter("N", 1000)
    sbml.rate("N", "0")


def as_species_that_the_disease_kills(sbml):
    sbml.species("N", 1000)
    sbml.reaction("death", "mu*I", ["I", "N"])


def as_rate_rule_with_births(sbml, formula="births - mu*N"):
    sbml.parameter("N", 1000)
    sbml.rate("N", formula)
    sbml.reaction("birth", "births", [], ["S"])
    for name in "SIR":
        sbml.reaction(f"death_{name}", f"mu*{name}", [name])


def as_rate_rule_of_its_members(sbml):
    as_rate_rule_with_births(sbml, "births - mu*(S + I + R)")


@pytest.mark.parametrize(
    ("total", "leaving"),
    [
        (as_parameter, 0.1),
        (as_initial_assignment, 0.1),
        (as_assignment_rule, 0.1),
        (as_idle_species, 0.1),
        (as_rate_rule_of_zero, 0.1),
        (as_species_that_the_disease_kills, 0.15),
        (as_rate_rule_with_births, 0.15),
        (as_rate_rule_of_its_members, 0.15),
    ],
)
def test_the_speed_is_the_same_however_the_total_is_written(tmp_path, total, leaving):
    total(sbml := sir())
    model = ef.load(sbml.write(tmp_path), diffusion={"I": 1})
    assert model.infected == ("I",)
    assert ef.linear_speed(model.with_parameters(births=70)).speed == pytest.approx(2 * math.sqrt(0.3 - leaving))


def growth(model, **parameters):
    """With I diffusing at 1, the linear speed is twice the root of the growth rate."""
    return ef.linear_speed(model.with_parameters(parameters)).speed ** 2 / 4


def test_the_immune_stay_immune_and_the_population_follows_its_total(tmp_path):
    as_parameter(sbml := sir(S=790, R=200))
    model = ef.load(sbml.write(tmp_path), diffusion={"I": 1})
    assert [growth(model), growth(model, N=50)] == pytest.approx([0.3 * 0.8 - 0.1] * 2)


@pytest.mark.parametrize(("S", "I", "divisor", "value"), [(1000, 10, "N", 1000), (0.9, 0.1, "period", 1)])
def test_a_divisor_that_is_not_the_total_changes_no_initial_value(tmp_path, S, I, divisor, value):
    (sbml := sir(f"beta*S*I/{divisor}", S=S, I=I)).parameter(divisor, value)
    assert float(ef.load(sbml.write(tmp_path)).disease_free["S"]) == S


def test_hosts_and_vectors_each_get_their_own_total(tmp_path):
    as_parameter(sbml := sir("beta*S*I_v/N", S_v=4950, I_v=50))
    sbml.parameter("M", 5000)
    sbml.reaction("bite", "beta*S_v*I/M", ["S_v"], ["I_v"])
    assert ef.load(sbml.write(tmp_path)).disease_free == {"S": "N", "S_v": "M"}


def test_vaccination_and_waning_share_out_the_population_at_any_rate(tmp_path):
    as_parameter(sbml := sir(V=0))
    sbml.reaction("vaccination", "k*S", ["S"], ["V"], k=0.1)
    sbml.reaction("waning", "k*V", ["V"], ["S"], k=0.3)
    model = ef.load(sbml.write(tmp_path), diffusion={"I": 1})
    assert [growth(model), growth(model, k_vaccination=0.3)] == pytest.approx([0.3 * 0.75 - 0.1, 0.3 * 0.5 - 0.1])


def test_a_long_chain_of_classes_is_settled_in_numbers(tmp_path):
    as_parameter(sbml := sir(**{f"V{dose}": 0 for dose in range(7)}))
    for source, target in pairwise(["S", *(f"V{dose}" for dose in range(7)), "S"]):
        sbml.reaction(f"from_{source}", f"k*{source}", [source], [target], k=0.1 if source == "S" else 0.7)
    with pytest.warns(ef.ModelWarning, match="does not follow model.with_parameters"):
        assert growth(ef.load(sbml.write(tmp_path), diffusion={"I": 1})) == pytest.approx(0.3 * 0.5 - 0.1)


@pytest.mark.parametrize("total", [as_species_that_the_disease_kills, as_rate_rule_of_its_members])
def test_a_total_that_is_told_to_move_stays_a_compartment(tmp_path, total):
    total(sbml := sir())
    model = ef.load(sbml.write(tmp_path), diffusion={"I": 1, "N": 1})
    assert "N" in model.compartments
    assert growth(model) == pytest.approx(0.3 - 0.15)


def test_an_exchange_that_cannot_be_settled_is_told(tmp_path):
    as_parameter(sbml := sir(V=0))
    sbml.reaction("vaccination", "mu*S*S/N", ["S"], ["V"])
    sbml.reaction("waning", "mu*V", ["V"], ["S"])
    with pytest.warns(ef.ModelWarning, match="S, V do not stay"):
        ef.load(sbml.write(tmp_path))


def test_a_count_of_cases_is_neither_infected_nor_a_total(tmp_path):
    sbml = sir("beta*S*I/(1000 + C)", C=10, I_sum=0)
    sbml.rate("C", "infection")
    sbml.rate("I_sum", "infection")
    model = ef.load(sbml.write(tmp_path))
    assert (model.infected, model.compartments) == (("I",), ("S", "I", "R", "C", "I_sum"))


@pytest.mark.parametrize("total", [as_parameter, as_idle_species])
@pytest.mark.parametrize("recovery", ["beta*delay(S*I, 5)/N", "delay(beta*S*I/N, 5)"])
@pytest.mark.parametrize("recovered", ["R", "S"])
def test_a_fixed_period_does_not_hide_the_total(tmp_path, total, recovery, recovered):
    sbml = Sbml()
    sbml.compartment()
    for name, value in (("S", 990), ("I", 10), ("R", 0)):
        sbml.species(name, value)
    sbml.parameter("beta", 0.5)
    total(sbml)
    sbml.reaction("infection", "beta*S*I/N", ["S"], ["I"])
    sbml.reaction("recovery", recovery, ["I"], [recovered])
    analysis = ef.analyze(ef.load(sbml.write(tmp_path)))
    assert (analysis.disease_free["S"], analysis.R0) == pytest.approx((1000, 0.5 * 5))
