"""A change to a model that must not alter any answer."""

import re

import epifront as ef


def disguised(model: ef.Model, density: float, time: float, length: float) -> ef.Model:
    """The model in other units, with other names, in reverse order. Its speeds are `length/time` times as large.

    A generation stays one unit of time, so a model in those needs a `time` of 1.
    """
    names = {name: f"ξ{k}" for k, name in enumerate(model.compartments)}

    def rewritten(text: str) -> str:
        text = re.sub(r"(\w+)\(t - (\w+)\)", lambda m: f"({names[m[1]]}(t - {m[2]}*{time!r})/{density!r})", text)
        text = re.sub(r"\bt\b(?! - )|\bx\b", lambda m: f"({m[0]}/{time if m[0] == 't' else length!r})", text)
        return re.sub(r"\w+", lambda m: f"({names[m[0]]}/{density!r})" if m[0] in names else m[0], text)

    def scaled(text: str, factor: float) -> str:
        return f"({rewritten(text)})*{factor!r}"

    def stretched(text: str, variables: str, factor: float) -> str:
        if not (call := re.fullmatch(r"(gaussian|laplace|uniform|neighbours|gamma|lognormal)\((.*)\)", text)):
            return re.sub(rf"\b[{variables}]\b", lambda m: f"({m[0]}/{factor!r})", text)
        pure = {"gamma": 0, "lognormal": 1}.get(call[1])
        parts = [part if k == pure else f"({part})*{factor!r}" for k, part in enumerate(call[2].split(","))]
        return f"{call[1]}({', '.join(parts)})"

    renewed = {names[n]: f"({rewritten(text)})*{density!r}" for n, text in model.definitions.items() if n in names}
    return ef.Model(
        {names[n]: f"({rewritten(rate)})*{density / time!r}" for n, rate in reversed(model.equations.items())},
        next={names[name]: scaled(text, density) for name, text in reversed(model.next.items())},
        period={axis: f"({text})*{time if axis == 't' else length!r}" for axis, text in model.period.items()},
        infected=[names[name] for name in model.infected],
        parameters=model.parameters,
        definitions={name: rewritten(text) for name, text in model.definitions.items() if name not in names} | renewed,
        diffusion={names[name]: scaled(text, length**2 / time) for name, text in model.diffusion.items()},
        velocity={
            names[name]: [scaled(text, length / time) for text in ((parts, "0") if isinstance(parts, str) else parts)]
            for name, parts in model.velocity.items()
        },
        cross_diffusion={
            names[name]: {names[other]: scaled(text, length**2 / time) for other, text in row.items()}
            for name, row in model.cross_diffusion.items()
        },
        kernels={name: stretched(text, "xy", length) for name, text in model.kernels.items()},
        delays={name: stretched(text, "t", time) for name, text in model.delays.items()},
        disease_free={names[name]: f"({text})*{density!r}" for name, text in model.disease_free.items()},
    )
