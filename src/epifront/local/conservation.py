"""Weighted totals that the reactions never change, such as the size of a closed population."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from epifront.arrays import Array
from epifront.local.polynomials import Budget, Expansion, OutOfReach
from epifront.model.model import Model, system_of


def conservation_laws(model: Model, among: Sequence[int], uniform: bool = False) -> Array:
    """Rows w, zero outside `among`, with w . f = 0 for every state, history, time and place.

    In a population that is `uniform` in space, a kernel changes nothing.
    """
    system = system_of(model)
    among = [index for index in among if index not in system.instant]
    aside = {
        lag.symbol: system.states[lag.compartment] for lag in system.lags if uniform and not system.looks_back(lag)
    }
    rates = [system.rates[i].xreplace(aside) for i in among]
    try:
        expansion = Expansion(model, rates, system.variables, Budget(100_000))
        polynomials = [expansion.polynomial(rate) for rate in rates]
    except OutOfReach:
        return np.zeros((0, len(system.rates)))
    coefficients: dict[tuple[int, ...], dict[int, object]] = {}
    for column, polynomial in enumerate(polynomials):
        for monomial, coefficient in polynomial.items():
            coefficients.setdefault(monomial, {})[column] = coefficient
    matrix = DomainMatrix(dict(enumerate(coefficients.values())), (len(coefficients) + 1, len(rates)), sp.QQ)
    basis = matrix.nullspace(divide_last=True).to_list() if rates else []
    laws = np.zeros((len(basis), len(system.rates)))
    for law, weights in zip(laws, basis, strict=True):
        law[list(among)] = [float(weight) for weight in weights]
    return laws
