"""A scenario read against a model."""

from collections.abc import Mapping
from dataclasses import dataclass

from epifront.codegen.face_fluxes import Slot
from epifront.model.model import Model, origin_of, with_entries
from epifront.simulation.maps.formulas import Formula, ScenarioFormulas
from epifront.simulation.maps.scenario import Scenario


@dataclass(frozen=True)
class ParsedScenario:
    """`model` has taken in the scenario's constants; the formulas are those that vary from place to place."""

    scenario: Scenario
    model: Model
    formulas: ScenarioFormulas
    parameters: dict[int, Formula]
    diffusion: dict[int, Formula]
    initial: dict[int, Formula]
    velocity: dict[Slot, Formula]

    @property
    def movement(self) -> dict[Slot, Formula]:
        return diffusion_slots(self.diffusion) | self.velocity


def diffusion_slots(rates: Mapping[int, Formula]) -> dict[Slot, Formula]:
    return {("diffusion", (index,)): formula for index, formula in rates.items()}


def with_velocity(model: Model, parts: Mapping[Slot, str | float]) -> Model:
    """A compartment that has one part has both."""
    if not parts:
        return model
    pairs = {model.compartments[i]: [parts["velocity", (i, axis)] for axis in range(2)] for _, (i, _) in parts}
    return with_entries(model, velocity={**model.velocity, **pairs}, origin=origin_of(model).without("velocity"))


def with_diffusion(model: Model, rates: Mapping[str, str | float]) -> Model:
    if not rates:
        return model
    return with_entries(model, diffusion={**model.diffusion, **rates}, origin=origin_of(model).without("diffusion"))
