"""Ordinary models of any size: a chain of infectious stages, and age groups that mix."""

import numpy as np

import epifront as ef


def chain(size: int) -> ef.Model:
    """SIR with births, whose infectious period is split so that there are `size` compartments."""
    stages = [f"I{k}" for k in range(size - 2)]
    inflows = ["F*S", *(f"g*{stage}" for stage in stages)]
    equations = {"S": "mu*100 - F*S - mu*S"}
    equations |= {stage: f"{inflow} - (g + mu)*{stage}" for stage, inflow in zip(stages, inflows, strict=False)}
    equations["R"] = f"{inflows[-1]} - mu*R"
    return ef.Model(
        equations,
        infected=stages,
        parameters={"beta": 0.005, "g": 0.2 * len(stages), "mu": 0.01, "D": 1},
        definitions={"F": f"beta*({' + '.join(stages)})"},
        diffusion=dict.fromkeys(equations, "D"),
    )


def contacts(groups: int) -> np.ndarray:
    between = np.random.default_rng(groups).uniform(0.1, 0.5, (groups, groups)) / groups
    return (between + between.T) / 2 + 0.15 * np.eye(groups)


def ages(groups: int, named: int | None = None, births: float = 0.001) -> ef.Model:
    """SEIR with four compartments in each group. So many of the contact rates are parameters, and the rest numbers."""
    parameters = {"sigma": 0.2, "gamma": 0.15, "mu": births, "D": 1.0}
    equations, definitions = {}, {}
    for i, row in enumerate(contacts(groups).tolist()):
        rates = [f"c{i}_{j}" if named is None or i * groups + j < named else repr(rate) for j, rate in enumerate(row)]
        parameters |= {name: rate for name, rate in zip(rates, row, strict=True) if name.startswith("c")}
        definitions[f"N{i}"] = f"S{i} + E{i} + I{i} + R{i}"
        definitions[f"F{i}"] = " + ".join(f"{rate}*I{j}/N{j}" for j, rate in enumerate(rates))
        equations |= {
            f"S{i}": f"mu*100 - F{i}*S{i} - mu*S{i}",
            f"E{i}": f"F{i}*S{i} - (sigma + mu)*E{i}",
            f"I{i}": f"sigma*E{i} - (gamma + mu)*I{i}",
            f"R{i}": f"gamma*I{i} - mu*R{i}",
        }
    return ef.Model(
        equations,
        infected=[f"{stage}{i}" for i in range(groups) for stage in "EI"],
        parameters=parameters,
        definitions=definitions,
        diffusion=dict.fromkeys(equations, "D"),
        disease_free={} if births else {f"S{i}": 100 for i in range(groups)},
    )
