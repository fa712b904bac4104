"""Small models with known answers."""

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
