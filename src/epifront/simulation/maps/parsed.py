"""A scenario read against a model."""

from collections.abc import Mapping
from dataclasses import dataclass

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


def with_diffusion(model: Model, rates: Mapping[str, str | float]) -> Model:
    if not rates:
        return model
    return with_entries(model, diffusion={**model.diffusion, **rates}, origin=origin_of(model).without("diffusion"))
