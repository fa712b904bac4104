"""A model's equations and names, for the page. The markup is made here, where a user's text is escaped."""

from typing import Any

from epifront.model.model import Model
from epifront.present import mathml
from epifront.present.names import Symbol, as_text, symbol


def typeset(model: Model) -> dict[str, Any]:
    """`equations` are pairs of sides in MathML. `symbols` are the names that a paper would print differently."""
    rows = [
        (mathml.rate_of(name), mathml.expression(rate) + " " + mathml.movement(model, name))
        for name, rate in model.equations.items()
    ]
    rows += [(mathml.next_value(name), mathml.expression(value)) for name, value in model.next.items()]
    rows += [(mathml.definition(name), mathml.expression(meaning)) for name, meaning in model.definitions.items()]
    rows += mathml.distributions(model)
    names = [name for name in (*model.compartments, *model.parameters) if symbol(name) != Symbol(name)]
    return {
        "equations": [[str(side) for side in row] for row in rows],
        "start": [[str(mathml.definition(name)), str(mathml.expression(text))] for name, text in model.initial.items()],
        "symbols": [
            [name, {"base": symbol(name).base, "subscript": symbol(name).subscript, "text": as_text(name)}]
            for name in names
        ],
        "descriptions": list(model.descriptions.items()),
    }
