"""An SBML model as equations, parameters and definitions."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import libsbml as sb

from epifront.errors import InputError
from epifront.model import limits
from epifront.model.algebra import FUNCTIONS
from epifront.model.origin import Origin
from epifront.model.sbml.formulas import Formulas, Text, flattened, names_in, number, product, total
from epifront.model.scope import RESERVED, Scope
from epifront.model.tokens import ExpressionError, is_name
from epifront.units import unit_of_seconds


class Conversion:
    """A species stands for its concentration, or its amount if it has only substance units, as in SBML's formulas."""

    def __init__(self, document: Any, file: str) -> None:
        self._document, self.model, self.file = document, document.getModel(), file
        model = self.model
        self.notes, self.lines = list[str](), dict[tuple[str, str], int]()
        self.tables: dict[str, dict[str, Any]] = {"parameters": {}, "definitions": {}, "equations": {}}
        self._rules = {rule.getVariable(): rule for rule in model.getListOfRules() if not rule.isAlgebraic()}
        self._starts = {start.getSymbol(): start for start in model.getListOfInitialAssignments()}
        self._reactions = list(model.getListOfReactions())
        references = [ref for reaction in self._reactions for _, ref in _participants(reaction) if ref.getId()]
        lists = model.getListOfSpecies(), model.getListOfParameters(), model.getListOfCompartments(), references
        self._symbols = {element.getId(): element for elements in lists for element in elements}
        self._taken = {*RESERVED, *FUNCTIONS, *self._symbols, *(reaction.getId() for reaction in self._reactions)}
        self.names = {key: self._name_for(key) for key in (*self._symbols, *(r.getId() for r in self._reactions))}
        self._formulas = Formulas(model, self._symbol, "t", self._delayed)
        self._flows: dict[str, list[tuple[int, Text]]] = {key: [] for key in self._symbols}
        self._refuse_unsupported()
        self._locals = {reaction.getId(): self._local_parameters(reaction) for reaction in self._reactions}
        for reaction in self._reactions:
            with self._reading(reaction):
                self._add_reaction(reaction)
        for key, element in self._symbols.items():
            with self._reading(self._rules.get(key) or element):
                self._add_symbol(key, element)

    @contextmanager
    def _reading(self, element: Any) -> Iterator[None]:
        try:
            yield
        except ExpressionError as error:
            name = f" '{element.getId() or element.getName()}'" if element.getId() or element.getName() else ""
            kind = re.sub("(?=[A-Z])", " ", element.getElementName()).lower()
            raise InputError(f"{self.file}, line {element.getLine()}, {kind}{name}: {error}") from None

    def _fresh(self, wanted: str) -> str:
        name = re.sub(r"\W", "_", wanted)[: limits.NAME_CHARACTERS - 8]
        name, count = name if is_name(name) else f"_{name}", 1
        while (candidate := name + ("", "_", f"_{count}")[min(count - 1, 2)]) in self._taken:
            count += 1
        self._taken.add(candidate)
        return candidate

    def _name_for(self, key: str) -> str:
        if is_name(key) and key not in (*RESERVED, *FUNCTIONS):
            return key
        self.notes.append(f"'{key[:70]}' is reserved or too long, and is called {(name := self._fresh(key))}.")
        return name

    def _symbol(self, key: str) -> Text:
        if key not in self.names:
            raise ExpressionError(f"it mentions '{key[:80]}', which the model does not declare. Declare it.")
        return Text(self.names[key])

    def _put(self, table: str, name: str, value: Any, element: Any) -> None:
        self.tables[table][name], self.lines[table, name] = value, element.getLine()

    @cached_property
    def _changing(self) -> set[str]:
        """The identifiers whose value changes, and the empty one, for time."""
        species = {
            s.getId() for s in self.model.getListOfSpecies() if not (s.getConstant() or s.getBoundaryCondition())
        }
        found = {"", *(species - self._rules.keys()), *(r.getId() for r in self._reactions)}
        found |= {key for key, rule in self._rules.items() if rule.isRate()}
        uses = {key: names_in(rule.getMath()) for key, rule in self._rules.items() if rule.isSetMath()}
        while more := {key for key, used in uses.items() if used & found} - found:
            found |= more
        return found

    def _refuse_unsupported(self) -> None:
        model = self.model
        if (count := model.getNumSpecies()) > 10 * limits.ENTRIES["equations"] or len(self._reactions) > 5000:
            raise InputError(f"{self.file}: {count} species; the limit is {limits.ENTRIES['equations']}. Use fewer.")
        for rule in model.getListOfRules():
            with self._reading(rule):
                if rule.isAlgebraic():
                    raise ExpressionError("algebraic rules are not supported. Solve it, and give an assignment rule.")
                self._symbol(rule.getVariable())
        timed = []
        for index, event in enumerate(model.getListOfEvents(), start=1):
            with self._reading(event):
                test = event.getTrigger() and event.getTrigger().getMath()
                if states := (names_in(test) if test else set()) & self._changing - {""}:
                    raise ExpressionError(
                        f"an event triggered by the state ({', '.join(sorted(states))}) is not supported. "
                        "Write it as a piecewise rate, or remove it."
                    )
                if test and self._fires_at_once(event):
                    self._starts |= {change.getVariable(): change for change in event.getListOfEventAssignments()}
                    self._known.clear()
                    self.notes.append(f"The event {event.getId() or index} fires at time zero, and is applied.")
                    continue
            timed.append(event.getId() or event.getName() or f"number {index}")
        if timed:
            self.notes.append(f"The timed events {', '.join(timed)} are left out: values are those at time zero.")
        if count := model.getNumConstraints():
            self.notes.append(f"The model's {count} constraint(s) change no equation, and are not checked.")

    def _fires_at_once(self, event: Any) -> bool:
        if (trigger := event.getTrigger()).getInitialValue() or event.isSetDelay():
            return False
        return bool(Scope((), ()).read(self._at_zero(self._numeric)(trigger.getMath()).text))

    def _at_zero(self, symbol: Callable[[str], Text]) -> Formulas:
        return Formulas(self.model, symbol, "0", lambda value, _: value)

    def _numeric(self, key: str) -> Text:
        return number(self.at_start(key))

    def start_formula(self, name: str) -> str:
        """A compartment's initial value, in the parameters that it is made of."""
        key = next(key for key, own in self.names.items() if own == name)
        formulas = self._at_zero(lambda other: self._numeric(other) if other in self._changing else self._symbol(other))
        return formulas(self._starts[key].getMath()).text if key in self._starts else self._numeric(key).text

    def _local_parameters(self, reaction: Any) -> dict[str, Text]:
        law, found = reaction.getKineticLaw(), {}
        for parameter in (law.getParameter(k) for k in range(law.getNumParameters() if law else 0)):
            with self._reading(parameter):
                name = self._fresh(f"{parameter.getId()}_{reaction.getId()}")
                self._put("parameters", name, _value(parameter), parameter)
                found[parameter.getId()] = Text(name)
        return found

    def _add_reaction(self, reaction: Any) -> None:
        if reaction.getFast():
            raise ExpressionError("fast reactions are not supported. Give it a large finite rate.")
        if not ((law := reaction.getKineticLaw()) and law.isSetMath()):
            raise ExpressionError("it has no kinetic law. Give it one.")
        local, node = self._locals[reaction.getId()], law.getMath()
        factors = [
            self._formulas(part, local) for part in (flattened(node) if node.getType() == sb.AST_TIMES else [node])
        ]
        if reaction.getId() in self._mentioned:
            self._put("definitions", self.names[reaction.getId()], product(*factors).text, reaction)
        for sign, reference in _participants(reaction):
            if not isinstance(species := self._symbols.get(reference.getSpecies()), sb.Species):
                raise ExpressionError(f"'{reference.getSpecies()}' is not a species of the model. Declare it.")
            own, volume = [self._stoichiometry(reference), *factors], self._volume(species)
            if scale := species.getConversionFactor() or self.model.getConversionFactor():
                own.append(self._symbol(scale))
            if volume in own:
                own.remove(volume)
                volume = None
            self._flows[species.getId()].append((sign, product(*own, over=volume)))

    @cached_property
    def _mentioned(self) -> set[str]:
        holders = [*self._rules.values(), *self._starts.values(), *(r.getKineticLaw() for r in self._reactions)]
        return set().union(*(names_in(holder.getMath()) for holder in holders if holder and holder.isSetMath()))

    def _stoichiometry(self, reference: Any) -> Text:
        if reference.isSetStoichiometryMath():
            return self._formulas(reference.getStoichiometryMath().getMath())
        if reference.getId() in (*self._rules, *self._starts):
            return self._symbol(reference.getId())
        return number(1.0 if math.isnan(count := reference.getStoichiometry()) else count)

    def _volume(self, species: Any) -> Text | None:
        compartment = self._symbols.get(species.getCompartment())
        if not isinstance(compartment, sb.Compartment):
            raise ExpressionError(f"the compartment '{species.getCompartment()}' is not declared. Declare it.")
        if species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0:
            return None
        return self._symbol(compartment.getId())

    def _add_symbol(self, key: str, element: Any) -> None:
        name, rule, start = self.names[key], self._rules.get(key), self._starts.get(key)
        if rule:
            self._put("equations" if rule.isRate() else "definitions", name, self._formulas(rule.getMath()).text, rule)
        elif isinstance(element, sb.Species) and ((dilution := self._dilution(element)) or key in self._changing):
            self._put("equations", name, total(self._flows[key] * (key in self._changing) + dilution).text, element)
        elif (
            start and start.isSetMath() and not names_in(start.getMath()) & self._changing and names_in(start.getMath())
        ):
            self._put("definitions", name, self._formulas(start.getMath()).text, start)
        elif start or not isinstance(element, sb.SpeciesReference) or key in self._mentioned:
            self._put("parameters", name, self.at_start(key), element)

    def _dilution(self, species: Any) -> list[tuple[int, Text]]:
        volume, rule = self._volume(species), self._rules.get(species.getCompartment())
        if not (volume and rule and species.getCompartment() in self._changing) or species.getConstant():
            return []
        if not rule.isRate():
            raise ExpressionError("a volume that follows an assignment rule is not supported. Give it a rate rule.")
        return [(-1, product(self._symbol(species.getId()), self._formulas(rule.getMath()), over=volume))]

    def _delayed(self, value: Text, delay: Text) -> Text:
        changing = {self.names.get(key, "t") for key in self._changing} | self.tables["definitions"].keys() - set(
            self.names.values()
        )
        if changing.intersection(re.findall(r"\w+", delay.text)):
            raise ExpressionError("a delay that changes with time or the state is not supported. Make it a constant.")
        if not changing.intersection(re.findall(r"\w+", value.text)):
            return value
        if not is_name(name := value.text) or name == "t":
            self.tables["definitions"][name := self._fresh("delayed")] = value.text
        return Text(f"{name}(t - {delay.within(1)})")

    def at_start(self, key: str) -> float:
        """The value at time zero."""
        if key not in self._known:
            self._known[key] = math.nan
            self._known[key] = float(Scope((), ()).read(self._start_text(key, self._at_zero(self._numeric))))
        if math.isnan(self._known[key]):
            raise ExpressionError(f"the value of '{key}' depends on itself, or is missing. Give it a number.")
        return self._known[key]

    @cached_property
    def _known(self) -> dict[str, float]:
        return {}

    def _start_text(self, key: str, formulas: Formulas) -> str:
        self._symbol(key)
        rule, element = self._rules.get(key), self._symbols.get(key)
        if source := (rule if rule and rule.isAssignment() else self._starts.get(key)):
            return formulas(source.getMath()).text
        if element is None:
            local = {k: number(self.tables["parameters"][name.text]) for k, name in self._locals[key].items()}
            return formulas(self.model.getReaction(key).getKineticLaw().getMath(), local).text
        if not isinstance(element, sb.Species):
            return number(_value(element)).text
        if not ((is_amount := element.isSetInitialAmount()) or element.isSetInitialConcentration()):
            raise ExpressionError(f"'{key}' has no initial value. Give it one.")
        value = element.getInitialAmount() if is_amount else element.getInitialConcentration()
        if is_amount == (self._volume(element) is None):
            return number(value).text
        return f"({value!r}){'/' if is_amount else '*'}({self.at_start(element.getCompartment())!r})"

    def starting_values(self) -> dict[str, float]:
        """Of those compartments that have one."""
        found = dict[str, float]()
        for key, name in self.names.items():
            try:
                found |= {name: self.at_start(key)} if name in self.tables["equations"] else {}
            except ExpressionError:
                continue
        return found

    def likely_infected(self) -> list[str]:
        pattern = re.compile(r"[Ii](_\w*|\d*|[a-z])$|(?i:infect(ed|ious|ive))")
        titles = {self.names[key]: (key, element.getName()) for key, element in self._symbols.items()}
        return [name for name in self.tables["equations"] if any(map(pattern.match, titles[name]))]

    def entries(self) -> tuple[dict[str, Any], Origin]:
        model, units = self.model, {}
        definition = model.getUnitDefinition(model.getTimeUnits() or "time")
        if definition and definition.getNumUnits() == 1 and (unit := definition.getUnit(0)).isSecond():
            label = unit_of_seconds(unit.getMultiplier() * 10.0 ** min(unit.getScale(), 99))
            units = {"time": label} if label not in (None, "second") else {}
        title = {"name": model.getName() or model.getId()} if model.getName() or model.getId() else {}
        return title | {"units": units} | self.tables, Origin(self.file, self.lines)


def _participants(reaction: Any) -> list[tuple[int, Any]]:
    return [(-1, r) for r in reaction.getListOfReactants()] + [(1, r) for r in reaction.getListOfProducts()]


def _value(element: Any) -> float:
    if isinstance(element, sb.Compartment):
        value = element.getSize() if element.isSetSize() else 1.0
    else:
        value = element.getStoichiometry() if isinstance(element, sb.SpeciesReference) else element.getValue()
    if not math.isfinite(value) or (isinstance(element, sb.Parameter) and not element.isSetValue()):
        raise ExpressionError(f"'{element.getId()}' has no finite value. Give it one.")
    return float(value)
