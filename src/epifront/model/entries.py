"""Checking the shape of a model's entries: names, types and counts."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from epifront.errors import suggestion
from epifront.model import limits
from epifront.model.latex_slips import greek_letter, hidden_commands, latex_remedy
from epifront.model.origin import Origin
from epifront.model.scope import RESERVED, Scope
from epifront.model.tokens import NAME, ExpressionError, UnknownName, is_name, name_key


def table(title: str, given: Any, origin: Origin) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise origin.error("", title, f"this must be a table. Write [{title}], then one 'name = value' to a line.")
    if len(given) > limits.ENTRIES.get(title, math.inf):
        what = "compartments" if title in ("equations", "next") else title
        raise origin.error(title, "", f"{len(given)} {what}; the limit is {limits.ENTRIES[title]}. Use fewer.")
    return {unicodedata.normalize("NFC", str(key)).strip(): entry for key, entry in given.items()}


def check_names(tables: Mapping[str, Iterable[str]], origin: Origin) -> None:
    seen: dict[str, str] = {}
    for title, names in tables.items():
        for name in names:
            if not is_name(name):
                if (call := re.fullmatch(r"(\w+)\s*\(.*\)", name)) and is_name(call[1]):
                    raise origin.error(title, name, f"a name takes no arguments. Write {call[1]} alone.")
                rule = f"letters, digits and _, starting with a letter, at most {limits.NAME_CHARACTERS} characters"
                raise origin.error(title, name, f"this is not a name. Use {rule}.")
            if name_key(name) in RESERVED or name == "if":
                raise origin.error(title, name, f"'{name}' is reserved. Choose another name, such as {name}_0.")
            if name_key(name) in seen:
                raise origin.error(title, name, f"'{name}' is already in [{seen[name_key(name)]}]. Rename one of them.")
            seen[name_key(name)] = title


def refuse_hidden_latex(tables: Mapping[str, Mapping[str, Any]], origin: Origin) -> None:
    r"""In quotes \nu is a new line and u, which may well be a compartment. It is LaTeX if nu is otherwise unused."""
    texts = [(title, *entry) for title, table in tables.items() for entry in table.items() if title != "units"]
    texts = [entry for entry in texts if isinstance(entry[2], str)]
    names = {name_key(name) for table in tables.values() for name in table}
    unused = names - {name_key(name) for *_, text in texts for name in re.findall(NAME, text)}
    for title, key, text in texts:
        for command, read_as, column in hidden_commands(text):
            if name_key(read_as) not in names or unused & {command, greek_letter(command)}:
                with origin.reading(title, key, text):
                    raise ExpressionError(latex_remedy(command), column)


def known_name(name: str, known: Iterable[str], what: str) -> str:
    """The model's own spelling of `name`."""
    spellings = {name_key(candidate): candidate for candidate in known}
    if name_key(name.strip()) not in spellings:
        raise ExpressionError(f"the model has no {what} '{name[:80]}'. {suggestion(name, spellings.values())}")
    return spellings[name_key(name.strip())]


def by_compartment(title: str, given: Any, compartments: Iterable[str], origin: Origin) -> dict[str, str]:
    found = {}
    for name, entry in table(title, given, origin).items():
        with origin.reading(title, name, ""):
            found[known_name(name, compartments, "compartment")] = expression_text(entry)
    return found


def velocities(given: Any, compartments: Iterable[str], origin: Origin) -> dict[str, str | tuple[str, ...]]:
    found: dict[str, str | tuple[str, ...]] = {}
    for name, entry in table("velocity", given, origin).items():
        with origin.reading("velocity", name, ""):
            is_list = isinstance(entry, list | tuple | np.ndarray)
            if isinstance(entry, Mapping) or (is_list and len(entry) != 2):
                raise ExpressionError('give one velocity along x, or a pair for x and y, as in ["wx", "wy"].')
            parts = tuple(map(expression_text, entry)) if is_list else expression_text(entry)
            found[known_name(name, compartments, "compartment")] = parts
    return found


def cross_diffusion(given: Any, compartments: Iterable[str], origin: Origin) -> dict[str, dict[str, str]]:
    """Both I.S = ... and "I.S" = ... give the flux of I that follows the gradient of S."""
    found: dict[str, dict[str, str]] = {}
    for key, row in table("cross_diffusion", given, origin).items():
        for dotted, entry in ((f"{key}.{k}", v) for k, v in row.items()) if isinstance(row, Mapping) else [(key, row)]:
            with origin.reading("cross_diffusion", dotted, ""):
                if dotted.count(".") != 1:
                    raise ExpressionError('name what moves and whose gradient it follows, as in I.S = "-chi*I".')
                name, other = (known_name(part, compartments, "compartment") for part in dotted.split("."))
                if name == other:
                    raise ExpressionError(f"the flux of {name} down its own gradient belongs in [diffusion].")
                if other in found.setdefault(name, {}):
                    raise ExpressionError("this is given twice. Remove one.")
                found[name][other] = expression_text(entry)
    if (count := sum(map(len, found.values()))) > limits.CROSS_TERMS:
        raise origin.error("cross_diffusion", "", f"{count} entries; the limit is {limits.CROSS_TERMS}. Use fewer.")
    return found


def periods(given: Any, origin: Origin) -> dict[str, str]:
    if isinstance(given, str | Real):
        raise origin.error("", "period", "this must be a table. Write [period], then t = 365 or x = 10 below it.")
    found = {}
    for name, entry in table("period", given, origin).items():
        with origin.reading("period", name, ""):
            if name not in ("t", "x"):
                raise ExpressionError("rates can repeat in t and in x. Write t = 365, or lay the patches along x.")
            found[name] = expression_text(entry)
    return found


def check_generations(tables: Mapping[str, Mapping[str, Any]], renewals: list[str], origin: Origin) -> None:
    """What has a meaning only in continuous time."""
    remedies = {
        "equations": "Give every compartment in one of the two.",
        "diffusion": "Move by a kernel: one step of diffusion at the rate D is gaussian(sqrt(2*D)).",
        "cross_diffusion": "Move by a kernel.",
        "velocity": "Move by a kernel that is shifted, as in exp(-(x - v)^2/(2*s^2)).",
        "delays": "Write each earlier generation, as in 0.7*u(t - 1) + 0.3*u(t - 2).",
    }
    for title, remedy in remedies.items():
        for name in tables[title]:
            raise origin.error(title, name, f"a model in [next] goes in whole steps, and has no [{title}]. {remedy}")
    for name in renewals:
        raise origin.error("definitions", name, "this refers to its own past. Make it a compartment in [next].")


def expression_text(entry: Any) -> str:
    if isinstance(entry, str):
        return unicodedata.normalize("NFC", entry)
    if isinstance(entry, bool) or not isinstance(entry, Real):
        raise ExpressionError(f'found a {type(entry).__name__}. Write a number, or an expression in quotes: "a*b".')
    return repr(constant(entry)).removesuffix(".0")


def constant(entry: Any) -> float:
    """A finite number, given as one or as arithmetic such as "1/14"."""
    if isinstance(entry, str):
        try:
            expression = Scope((), ()).read(entry)
        except UnknownName:
            expression = RESERVED["t"]
        if expression.free_symbols:
            raise ExpressionError(f"{entry[:80]!r} is not a number. A formula with names belongs in [definitions].")
        return float(expression)
    if isinstance(entry, bool) or not isinstance(entry, Real):
        raise ExpressionError(f"found a {type(entry).__name__}. Write a single number, such as 0.5.")
    if not abs(entry) < 1.7e308:  # type: ignore[operator]
        raise ExpressionError("this is not a finite number. Write one, such as 0.5.")
    return float(entry)


def label(entry: Any) -> str:
    if not isinstance(entry, str):
        raise ExpressionError("this must be text. Put it in quotes.")
    return " ".join("".join(c if c.isprintable() else " " for c in entry).split())


def descriptions(given: Any, parameters: Iterable[str], origin: Origin) -> dict[str, str]:
    found = {}
    for name, entry in table("descriptions", given, origin).items():
        with origin.reading("descriptions", name, ""):
            found[known_name(name, parameters, "parameter")] = label(entry)[: limits.DESCRIPTION_CHARACTERS].strip()
    return {name: text for name, text in found.items() if text}


def listed(given: Any) -> list[str]:
    names = given.split(",") if isinstance(given, str) else given if isinstance(given, list | tuple) else []
    return [str(name).strip() for name in names]


def infected_names(given: Any, compartments: list[str], origin: Origin) -> tuple[str, ...]:
    names = given.split(",") if isinstance(given, str) else given
    if not names and len(compartments) == 1:
        return tuple(compartments)
    with origin.reading("", "infected", ""):
        if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
            raise ExpressionError(
                'name the infected compartments. Write infected = ["I"] above the first table, or pass --infected I.'
            )
        return tuple(dict.fromkeys(known_name(name, compartments, "compartment") for name in names))
