"""The built-in models: ordinary model files that ship with the package."""

import tomllib
from importlib.resources import files

from epifront.errors import InputError, suggestion

_FOLDER = files("epifront.model") / "builtin"


def builtin_names() -> list[str]:
    return sorted(entry.name.removesuffix(".toml") for entry in _FOLDER.iterdir() if entry.name.endswith(".toml"))


def builtin_text(name: str) -> str:
    if name not in builtin_names():
        raise InputError(f"there is no built-in model '{name}'. {suggestion(name, builtin_names())}")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def builtin_models() -> dict[str, str]:
    """List the models that come with epifront.

    Returns
    -------
    dict
        The title of each, by the name that `load` and every other function take.

    Examples
    --------
    >>> import epifront as ef
    >>> ef.builtin_models()["fox-rabies"]
    'Fox rabies'
    """
    return {name: tomllib.loads(builtin_text(name))["name"] for name in builtin_names()}
