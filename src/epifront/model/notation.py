"""The ways in which papers write derivatives, brought to one: `diff(...)`, `laplace(...)`, `div(...)` and `grad(...)`.

A name that the model gives a meaning keeps it, so a parameter may well be called I_x or ΔI.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

from epifront.model.origin import Origin
from epifront.model.tokens import NAME, name_key

_D, _PLACE = "[d∂]", r"(?:\(\s*[xyt](?:\s*,\s*[xyt])*\s*\))?"
_SQUARED = r"(?:²|\^2|\*\*2|2)"
_RATE_OF = (
    re.compile(rf"{_D}\s*({NAME}){_PLACE}\s*/\s*{_D}\s*t"),
    re.compile(rf"(?:{_D}\s*/\s*{_D}\s*t|∂_t|∂ₜ)\s*({NAME}){_PLACE}"),
    re.compile(rf"({NAME})\s*['′’]{_PLACE}"),
)
_SUBSCRIPT = r"_(?:(?P<axes>xx|yy|x|y)(?!\w)|\{(?P<braced>xx|yy|x|y)\})"
_QUOTIENT = (
    rf"(?<!\w){_D}(?P<twice>{_SQUARED})?\s*(?P<name>{NAME}){_PLACE}"
    rf"\s*/\s*{_D}\s*(?P<axis>[xy])(?(twice){_SQUARED})(?!\w)"
)
# Around a bracket, and before one or before a name. A plain d there could be a parameter, so only ∂ counts.
_ABOVE, _BELOW = rf"∂(?P<twice>{_SQUARED})?\s*(?=\()", rf"\s*/\s*∂\s*(?P<axis>[xy])(?P<twice>{_SQUARED})?(?!\w)"
_OPERATOR = (
    rf"∂(?P<twice>{_SQUARED})?\s*(?:/\s*∂\s*|_)(?P<axis>[xy])(?(twice){_SQUARED})(?!\w)\s*(?P<name>{NAME}{_PLACE})?"
)
_SIGNS = {"laplace": rf"(?:∇\s*{_SQUARED}|∆)", "div": r"∇\s*[·⋅∙•.*]", "grad": "∇"}


def rate_of(key: str) -> str | None:
    """The compartment, if this is such as dS/dt or S'."""
    return next((match[1] for form in _RATE_OF if (match := form.fullmatch(key.strip()))), None)


def by_compartment(equations: dict[str, Any], others: Collection[str], origin: Origin) -> tuple[dict[str, Any], Origin]:
    """The equations under their compartments' names. `others` are the model's other names."""
    taken = set(map(name_key, (*equations, *others)))
    used = {name_key(name) for text in equations.values() for name in re.findall(NAME, str(text))}

    def subscripted(key: str) -> str | None:
        name = key.removesuffix("_t")
        return name if name_key(key) not in used and name_key(name) in used - taken else None

    names = {key: rate_of(key) or subscripted(key) for key in equations}
    if has_derivatives := any(names.values()):
        # A class that no equation mentions, such as the removed, is then written as the others are.
        names |= {
            key: key[:-2]
            for key, name in names.items()
            if not name and key.endswith("_t") and name_key(key) not in used
        }
    found, lines = dict[str, Any](), dict(origin.lines)
    for key, name in names.items():
        if has_derivatives and not name:
            message = (
                "the other equations are written as derivatives, and this one is not. If it is the formula for "
                f"{key[:80]}, move it to [definitions]; if it is a rate of change, write d{key[:80]}/dt."
            )
            raise origin.error("equations", key, message)
        if (name := name or key) in found:
            raise origin.error("equations", key, f"{name} has an equation already. Remove one.")
        found[name] = equations[key]
        if ("equations", key) in lines:
            lines["equations", name] = lines["equations", key]
    return found, origin.with_lines(lines)


def with_named_derivatives(text: str, names: Mapping[str, bool]) -> str:
    """`names` has the key of each of the model's names, and whether that is a compartment."""

    def is_compartment(name: str) -> bool:
        return names.get(name_key(name), False)

    def is_taken(text: str) -> bool:
        return all(name_key(name) in names for name in re.findall(NAME, text))

    def quotient(match: re.Match[str]) -> str:
        if not is_compartment(match["name"]) or ("∂" not in match[0] and is_taken(match[0])):
            return match[0]
        return _derivative(match["name"], match["axis"] * (2 if match["twice"] else 1))

    def subscript(match: re.Match[str]) -> str:
        if not is_compartment(match["name"]) or name_key(match["whole"]) in names:
            return match[0]
        return _derivative(match["name"], match["axes"] or match["braced"])

    def delta(match: re.Match[str]) -> str:
        """A Greek capital is a letter, and so can be part of a longer name."""
        before, after = match["before"], match["after"]
        is_ours = name_key(before + "Δ" + after) not in names and (not before or name_key(before) in names)
        return f"{before} ∆{after}" if is_ours and (not after or is_compartment(after)) else match[0]

    text = re.sub(rf"(?<![\w.])(?P<before>{NAME}|)Δ(?P<after>\w*)", delta, text)
    text = _with_bracketed_derivatives(re.sub(_QUOTIENT, quotient, text))
    text = re.sub(rf"(?<!\w)(?P<whole>(?P<name>{NAME}){_SUBSCRIPT}){_PLACE}", subscript, text)
    while match := re.search(rf"\){_SUBSCRIPT}", text):
        if (start := _opening(text, match.start())) is None:
            break
        inside = text[start + 1 : match.start()]
        text = text[:start] + _derivative(inside, match["axes"] or match["braced"]) + text[match.end() :]
    for function, sign in _SIGNS.items():
        # No other reading is possible, so here a product needs no sign.
        text = re.sub(rf"(?<=[\w)])\s*(?={sign})", "*", text)
        text = re.sub(rf"{sign}\s*({NAME}){_PLACE}", rf"{function}(\1)", text)
        text = re.sub(rf"{sign}\s*", function, text)
    return text


def _with_bracketed_derivatives(text: str) -> str:
    """Such as ∂(v*I)/∂x and ∂/∂x(D*∂I/∂x). From the right, so that inner ones come first."""
    for start in reversed([found.start() for found in re.finditer("∂", text)]):
        if not (head := re.match(_OPERATOR, text[start:]) or re.match(_ABOVE, text[start:])):
            continue
        inside, end = head.groupdict().get("name"), start + head.end()
        if not inside:
            if (closing := _closing(text, end)) is None:
                continue
            inside, end = text[end + 1 : closing], closing + 1
        if not (axis := head.groupdict().get("axis")):
            if not (foot := re.match(_BELOW, text[end:])) or bool(foot["twice"]) != bool(head["twice"]):
                continue
            axis, end = foot["axis"], end + foot.end()
        text = text[:start] + _derivative(inside, axis * (2 if head["twice"] else 1)) + text[end:]
    return text


def _closing(text: str, opening: int) -> int | None:
    depth = 0
    for place in range(opening, len(text)):
        depth += {"(": 1, ")": -1}.get(text[place], 0)
        if depth <= 0:
            return place if place > opening else None
    return None


def _derivative(expression: str, axes: str) -> str:
    return f"diff({expression}, {', '.join(axes)})"


def _opening(text: str, closing: int) -> int | None:
    """Of a pair of brackets that are not those of a function."""
    depth = 0
    for place in range(closing, -1, -1):
        depth += {")": 1, "(": -1}.get(text[place], 0)
        if not depth:
            return None if re.search(r"\w\s*$", text[:place]) else place
    return None
