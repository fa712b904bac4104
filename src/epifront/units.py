"""The units of length and time that can be converted."""

_KILOMETRES = {"mm": 1e-6, "cm": 1e-5, "m": 1e-3, "km": 1.0, "ft": 3.048e-4, "mile": 1.609344}
_DAYS = {
    "second": 1 / 86400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 30.4375,
    "year": 365.25,
}
SIZES = {"length": _KILOMETRES, "time": _DAYS}
_SPELLINGS = {
    "length": {"mi": "mile", "foot": "ft", "feet": "ft"}
    | {
        prefix + metre: short
        for prefix, short in (("milli", "mm"), ("centi", "cm"), ("", "m"), ("kilo", "km"))
        for metre in ("metre", "meter")
    },
    "time": {
        "s": "second",
        "sec": "second",
        "min": "minute",
        "h": "hour",
        "hr": "hour",
        "d": "day",
        "wk": "week",
        "mo": "month",
        "yr": "year",
    },
}


def known_unit(dimension: str, typed: str) -> str | None:
    """Our spelling of it."""
    word, spellings = typed.strip().lower(), _SPELLINGS[dimension] | {unit: unit for unit in SIZES[dimension]}
    return spellings.get(word) or (spellings.get(word.removesuffix("s")) if len(word) > 2 else None)


def conversion(dimension: str, source: str | None, target: str | None) -> float | None:
    """How many of the target make one of the source; None if that is not known."""
    if not (source and target):
        return None
    one, other = known_unit(dimension, source), known_unit(dimension, target)
    if one and other:
        return SIZES[dimension][one] / SIZES[dimension][other]
    return 1.0 if source.lower().removesuffix("s") == target.lower().removesuffix("s") else None


def unit_of_seconds(seconds: float) -> str | None:
    return next((unit for unit, days in _DAYS.items() if abs(seconds / 86400 / days - 1) < 0.02), None)
