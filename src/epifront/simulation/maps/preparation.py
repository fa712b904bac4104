"""From a scenario and a model to an environment and options. Only a scenario that needs a map loads the geo extra."""

from collections.abc import Mapping
from typing import Any

from epifront.errors import InputError
from epifront.extras import require
from epifront.files import PathLike
from epifront.model import entries
from epifront.model.model import Model, system_of, value_in
from epifront.simulation.environment import Environment
from epifront.simulation.given.reading import initial_entries
from epifront.simulation.maps.formulas import Formula, ScenarioFormulas
from epifront.simulation.maps.line_environment import LineEnvironment
from epifront.simulation.maps.parsed import ParsedScenario, with_diffusion, with_velocity
from epifront.simulation.maps.scenario import OPTIONS, Scenario, read_scenario
from epifront.simulation.options import check_options

_PLACED = ("region", "habitat", "introductions", "interventions", "places")


def prepare(
    model: Model,
    source: PathLike | Mapping[str, Any] | Scenario,
    given: dict[str, Any],
    like: Environment | None = None,
) -> tuple[Environment, dict[str, Any]]:
    """The options that are `given` win over the scenario's. A map takes the geography of one that it is `like`."""
    scenario = read_scenario(source)
    formulas, names = ScenarioFormulas(scenario, model), model.compartments
    options = {name: scenario[name].value for name in OPTIONS if scenario[name]}
    for name, value in options.items():
        try:
            check_options(model, **{name: value}, only_form=True)
        except InputError as error:
            raise scenario[name].error(str(error)) from None
    options |= given
    for table in ("diffusion", "velocity") if model.next else ():
        if scenario[table]:
            raise scenario[table].error("a model in [next] moves only by its kernels. Leave this out.")
    model, parameters = _with_constants(
        model, formulas, formulas.table(scenario["parameters"], list(model.parameters), "parameter")
    )
    diffusion, initial = (formulas.table(scenario[table], names, "compartment") for table in ("diffusion", "initial"))
    for index, formula in list(diffusion.items()):
        if not formulas.depends_on_place(formula.expression):
            if not value_in(model, formula.expression) >= 0:
                raise formula.entry.error("a diffusion rate cannot be negative. Give zero or a positive number.")
            model = with_diffusion(model, {names[index]: diffusion.pop(index).entry.value})
    velocity = formulas.velocities(scenario["velocity"])
    uneven = {place[0] for (_, place), formula in velocity.items() if formulas.depends_on_place(formula.expression)}
    model = with_velocity(
        model, {slot: velocity.pop(slot).entry.value for slot in list(velocity) if slot[1][0] not in uneven}
    )
    outside = initial_entries(model, given.get("initial"))
    plain = {
        names[i]: formula.entry.value for i, formula in initial.items() if not formulas.needs_map(formula.expression)
    }
    by_default = {} if initial or scenario["introductions"].value else model.initial
    options["initial"] = {**by_default, **plain, **outside}
    options["history"] = entries.by_compartment("history", scenario["history"].value, names, scenario.origin) | dict(
        given.get("history") or {}
    )
    initial = {index: formula for index, formula in initial.items() if names[index] not in options["initial"]}
    if not (parameters or diffusion or velocity or initial or any(scenario[key].value for key in _PLACED)):
        return Environment(model), options
    return _placed(ParsedScenario(scenario, model, formulas, parameters, diffusion, initial, velocity), options, like)


def _with_constants(
    model: Model, formulas: ScenarioFormulas, table: dict[int, Formula]
) -> tuple[Model, dict[int, Formula]]:
    varying: dict[int, Formula] = {}
    for index, formula in table.items():
        if formulas.depends_on_place(formula.expression) or formula.expression.has(
            *(system_of(model).parameters[k] for k in varying)
        ):
            varying[index] = formula
            continue
        try:
            model = model.with_parameters({list(model.parameters)[index]: value_in(model, formula.expression)})
        except InputError as error:
            raise formula.entry.error(str(error)) from None
    return model, varying


def _placed(
    parsed: ParsedScenario, options: dict[str, Any], like: Environment | None
) -> tuple[Environment, dict[str, Any]]:
    scenario, region = parsed.scenario, parsed.scenario.region
    if region and (options.get("size") or options.get("radial") or options.get("boundary", "no-flux") != "no-flux"):
        raise region.error("a region sets the size, and nothing crosses its edge. Leave out size, radial and boundary.")
    form = check_options(parsed.model, size=options.get("size"), only_form=True)
    given = {parsed.model.compartments.index(name) for name in options["initial"]}
    if not (region or form.sides):
        if not form.size:
            raise scenario["size"].error(
                "this scenario needs a size. Give size = L for a line, size = [LX, LY] for the plane, or "
                "region = [west, south, east, north]."
            )
        return LineEnvironment(parsed, form.size, bool(options.get("radial")), given), options
    require("geo", "a scenario with a map")
    from epifront.simulation.maps.map_environment import MapEnvironment

    environment = MapEnvironment(
        parsed, form.sides, given, like.geography if isinstance(like, MapEnvironment) else None
    )
    initial = options["initial"] | environment.typical_initial
    return environment, options | {"size": environment.geography.sides, "initial": initial}
