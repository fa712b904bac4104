"""Small models with known answers, and changes that must not alter an answer."""

import re

import epifront as ef


def scalar(rate, diffusion=1, **parameters):
    return ef.Model({"u": rate}, parameters=parameters, diffusion={"u": diffusion})


def nagumo(a):
    return scalar("u*(1 - u)*(u - a)", a=a)


def mckean(a):
    return scalar("step(u - a) - u", a=a)


def hutchinson(tau):
    return scalar("u*(1 - u(t - tau))", tau=tau)


def turing():
    equations = {"S": "2 - S - S*I^2", "I": "S*I^2 - 0.45*I"}
    return ef.Model(equations, infected=["I"], diffusion={"S": 500, "I": 1})


def treatment(**parameters):
    return ef.load("treatment-sir").with_parameters(parameters)


def disguised(model, density, time, length):
    """The model in other units, with other names, in reverse order. Its speeds are `length/time` times as large."""
    names = {name: f"ξ{k}" for k, name in enumerate(model.compartments)}

    def rewritten(text):
        text = re.sub(r"(\w+)\(t - (\w+)\)", lambda m: f"({names[m[1]]}(t - {m[2]}*{time!r})/{density!r})", text)
        return re.sub(r"\w+", lambda m: f"({names[m[0]]}/{density!r})" if m[0] in names else m[0], text)

    return ef.Model(
        {names[n]: f"({rewritten(rate)})*{density / time!r}" for n, rate in reversed(model.equations.items())},
        infected=[names[name] for name in model.infected],
        parameters=model.parameters,
        definitions={name: rewritten(text) for name, text in model.definitions.items()},
        diffusion={names[name]: f"({text})*{length**2 / time!r}" for name, text in model.diffusion.items()},
        disease_free={names[name]: f"({text})*{density!r}" for name, text in model.disease_free.items()},
    )
