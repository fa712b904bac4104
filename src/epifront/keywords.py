"""Advice is written with the command's options. This puts Python's arguments in their place."""

import re

_RENAMED = {"lon": "longitude", "lat": "latitude", "slope": "slopes", "quantity": "quantities"}
_SWITCHES = {
    **dict.fromkeys(("radial", "fresh", "same-units", "before-present", "all-cases", "day-first", "year-first"), ""),
    "month-first": "day_first=False",
    "first-arrivals": "all_cases=False",
}
# The values that are plain words, and so cannot be told from the rest of a sentence by their form.
_CHOICES = "speed|arrivals|none|diffusion|iso|cdc|comma|point|year|month|pinned|simulation"
_VALUE = rf"'[^']*'|[^\s=]+=\S*[^\s,.;:]|\w+(?:,\w+)+|\d+(?:\.\d+)?(?:e-?\d+)?\b|[A-Z]+\b|(?:{_CHOICES})\b"
# Text in quotes is the user's own, and is matched only to be passed over.
_OPTION = re.compile(rf"(?<!\S)(?:'[^']*'|--(?P<flag>[a-z][a-z-]*)(?: (?P<value>{_VALUE}))?)")
_PLACE = re.compile(r"^--(?P<flag>[a-z][a-z-]*) (?!is |must |and )(?P<value>.{1,120}?)(?=: )")


def in_python(advice: str) -> str:
    """Lines that are indented quote the user, and stay as they are."""
    lines = advice.split("\n")
    return "\n".join(
        line if line.startswith(" ") else _OPTION.sub(_argument, _PLACE.sub(_argument, line)) for line in lines
    )


def _argument(option: re.Match[str]) -> str:
    flag, value = option["flag"], option["value"]
    if not flag:
        return option[0]
    name = _RENAMED.get(flag, flag.replace("-", "_"))
    if flag in _SWITCHES:
        return " ".join(filter(None, [_SWITCHES[flag] or f"{name}=True", value]))
    if flag == "set":
        return f"model.with_parameters({value or '...'})"
    return f"{name}={_literal(flag, value)}" if value else f"`{name}`"


def _literal(flag: str, value: str) -> str:
    value = value.strip("'")
    if flag == "vary":
        name, _, values = value.partition("=")
        return f'{{"{name}": "{values}"}}'
    if flag == "size" and "," in value:
        return f"({value.replace(',', ', ')})"
    return value if re.fullmatch(r"[-\d.e]+|\(.*\)|\[.*\]", value) else f'"{value}"'
