"""Between the units of a table and those of a model."""

from dataclasses import dataclass

from epifront.errors import InputError
from epifront.model.model import Model
from epifront.observations.records import Records
from epifront.units import SIZES, conversion


@dataclass(frozen=True)
class Scaling:
    """How many of the model's units make one of the table's."""

    length: float
    time: float
    notes: list[str]

    @property
    def speed(self) -> float:
        return self.length / self.time


def scaling(model: Model, records: Records, same_units: bool) -> Scaling:
    factors, notes = [], []
    for dimension, unit in (("length", records.length_unit), ("time", records.clock.unit)):
        own = model.units.get(dimension)
        if (factor := conversion(dimension, unit, own)) is None and not same_units:
            if model.next and dimension == "time":
                fault = 'the length of a generation is unknown. Give it in [units], as in time = "year"'
            elif unit and own:
                fault = (
                    f"'{unit[:40]}' cannot be converted to the model's '{own}'. "
                    f"Use one of {', '.join(SIZES[dimension])}"
                )
            elif own:
                fault = f"the table's unit of {dimension} is unknown, and the model's is {own}. Give --{dimension}-unit"
            else:
                fault = f"the model has no unit of {dimension}. Name it in [units]" + (
                    "" if unit else f", and give --{dimension}-unit"
                )
            raise InputError(f"{fault}; or if the model and the table have the same units, give --same-units.")
        factors.append(factor or 1.0)
        if factors[-1] != 1:
            notes.append(f"The table's {dimension}s are converted from {unit} to the model's {own}.")
    return Scaling(factors[0], factors[1], notes)
