"""A compiled loop for the flux of each compartment across the faces between cells, whatever the operators.

A flux has two parts. The one down the compartment's own gradient is averaged along the path between two centres.
The rest is carried, by drift or by other gradients, and is taken from upwind.
"""

import copy
import inspect
from functools import lru_cache

import sympy as sp

from epifront.codegen import limiters, scalar_library
from epifront.codegen.cache import compiled
from epifront.codegen.place_fields import PlaceFields
from epifront.codegen.source import statements
from epifront.codegen.stepping import T_PIECE, for_stepping
from epifront.codegen.transport import MOVEMENTS
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.algebra import substituted
from epifront.model.scope import T, X, Y
from epifront.model.switches import Switch
from epifront.model.system import ModelEntry, System, derivatives

# The table and the place of an entry.
Slot = tuple[str, tuple[int, ...]]

# The first rows of `layers`: 0 on a closed face, and 0 where second order must do.
OPEN, SHARPENS = range(2)
_ARGUMENTS = "t, t_piece, u, p, layers, stride, end, per_length, down, flux"
_SIGNATURES = {"fluxes": "void(f8, f8, f8[:, ::1], f8[::1], f8[:, ::1], u8, u8, f8, f8[:, ::1], f8[:, ::1])"}
# The face k lies between the cells k2 and k3, of six in a row.
_STENCIL = ["k3 = k", "k2 = k - stride", "k1 = k2 - stride", "k0 = k1 - stride", "k4 = k + stride", "k5 = k4 + stride"]


def _in_series(first: sp.Expr, second: sp.Expr, share: sp.Expr) -> sp.Expr:
    mixed = Switch(first * second, first * second / (share * first + (1 - share) * second), 0)
    return Switch(share, Switch(1 - share, mixed, second), first)


class FaceFluxes:
    """`fluxes` fills `flux`, and `down` with its part down each own gradient, for flat arrays with ghost cells.

    `movement` stands in for the system's own, and may hold the `varying` parameters and any symbols of a map.
    `p` holds the parameters and then the direction. After their first rows, `layers` hold the `fields`; then a share of
    the path and the value along it for each slot that is `replaceable`; and then the direction, if it is `turning`.
    `partials` gives the derivatives at `entries`: by a density, or from column `size` on by a drop.
    """

    def __init__(
        self,
        system: System,
        movement: tuple[ModelEntry, ...],
        varying: tuple[int, ...],
        replaceable: tuple[Slot, ...],
        turning: bool,
    ) -> None:
        self.system = system
        symbols = {symbol for entry in movement for symbol in entry.expression.free_symbols}
        places = symbols - {T, *system.states, *system.parameters} | {X, Y, *(system.parameters[k] for k in varying)}
        fields, stand_in = PlaceFields(places, system.parameters), copy.copy(system)
        replacements = {slot: sp.symbols(f"share{k} value{k}") for k, slot in enumerate(replaceable)}

        def on_faces(entry: ModelEntry) -> ModelEntry:
            expression = for_stepping(system, fields.taken_out(entry.expression), [])
            if replacement := replacements.get((entry.table, entry.place)):
                expression = _in_series(expression, replacement[1], replacement[0])
            return entry._replace(expression=expression)

        stand_in.movement = tuple(map(on_faces, movement))
        parts = [operator.flux(stand_in) for operator in MOVEMENTS]
        self._fluxes = [sp.Add(*(part.get(index, 0) for part in parts)) for index in range(len(system.states))]
        self.fields = list(fields.symbols)
        self._numbers = [*system.parameters, *(() if turning else system.direction)]
        self._layers = [*sp.symbols("is_open sharpens"), *fields.symbols.values(), *sum(replacements.values(), ())]
        self._layers += system.direction if turning else ()
        self.moving = [index for index, flux in enumerate(self._fluxes) if flux != 0]
        self.changes = any(entry.expression.has(T, *system.states) for entry in movement)
        partials = derivatives(self._fluxes, [*system.states, *system.drops])
        groups = system.states, system.drops, self._numbers, self._layers, (T, T_PIECE)
        self.entries, self.partials = list(partials), ArrayFunction(list(partials.values()), groups)
        self.when_empty = ArrayFunction(
            [substituted(flux, {state: sp.S.Zero}) for flux, state in zip(self._fluxes, system.states, strict=True)],
            groups,
        )
        self._helpers: list[str] = []
        body = [f"{symbol} = p[{k}]" for k, symbol in enumerate(self._numbers)]
        body += [line for index in self.moving for line in self._loops(index)]
        loop = "\n    ".join([f"def fluxes({_ARGUMENTS}):", *body, "return\n"])
        source = "\n\n".join([inspect.getsource(scalar_library), inspect.getsource(limiters), *self._helpers, loop])
        self.fluxes = compiled(source, _SIGNATURES).fluxes

    def _function(self, name: str, expression: sp.Expr) -> str:
        """Define it, and give a call with a field in braces for each density."""
        symbols, (shared, (result,)) = sorted(expression.free_symbols, key=str), statements([expression], scalar=True)
        self._helpers.append(
            "\n    ".join([f"def {name}({', '.join(map(str, symbols))}):", *shared, f"return {result}"])
        )
        return f"{name}({', '.join(f'{{{s}}}' if s in self.system.states else str(s) for s in symbols)})"

    def _reads(self, expression: sp.Expr) -> list[str]:
        return [f"{symbol} = layers[{row}, k]" for row, symbol in enumerate(self._layers) if expression.has(symbol)]

    def _loops(self, index: int) -> list[str]:
        flux, own_drop = self._fluxes[index], self.system.drops[index]
        carried = flux.xreplace({own_drop: sp.S.Zero})
        down, lines, terms, body = flux - carried, [], ["0.0"], list(_STENCIL)
        if down != 0:
            lines += ["for k in range(stride, end):", *(f"    {line}" for line in self._down(index, down))]
            terms.append(f"sharpened({', '.join(f'down[{index}, k{m}]' for m in range(1, 6))}, layers[{SHARPENS}, k])")
        if carried != 0:
            body += self._carried(index, carried)
            terms.append(f"(carried if layers[{OPEN}, k] > 0.0 else 0.0)")
        body.append(f"flux[{index}, k] = {' + '.join(terms)}")
        return [*lines, "for k in range(stride + stride + stride, end - stride - stride):", *(f"    {b}" for b in body)]

    def _down(self, index: int, flux: sp.Expr) -> list[str]:
        """By Simpson's rule, which for D = u or u^2 gives the exact difference of the integral of D."""
        states, call, lines = self.system.states, self._function(f"down{index}", flux), self._reads(flux)
        for k, (state, drop) in enumerate(zip(states, self.system.drops, strict=True)):
            if flux.has(state):
                lines.append(f"before{k}, after{k} = most(u[{k}, k - stride], 0.0), most(u[{k}, k], 0.0)")
                lines.append(f"middle{k} = 0.5 * (before{k} + after{k})")
            if flux.has(drop):
                lines.append(f"{drop} = (u[{k}, k - stride] - u[{k}, k]) * per_length")
        before, middle, after = (
            call.format_map({str(state): f"{point}{k}" for k, state in enumerate(states)})
            for point in ("before", "middle", "after")
        )
        mean = f"({before} + 4.0 * {middle} + {after}) * (1.0 / 6.0)" if flux.has(*states) else middle
        return [*lines, f"mean = {mean}", f"down[{index}, k] = mean if layers[{OPEN}, k] > 0.0 else 0.0"]

    def _carried(self, index: int, flux: sp.Expr) -> list[str]:
        states, call, lines = self.system.states, self._function(f"carried{index}", flux), self._reads(flux)
        for k, (state, drop) in enumerate(zip(states, self.system.drops, strict=True)):
            if flux.has(state, drop):
                lines += [f"r{m} = (u[{k}, k{m}] - u[{k}, k{m - 1}]) * layers[{OPEN}, k{m}]" for m in range(1, 6)]
                lines.append(f"before{k} = on_face(u[{k}, k2], r1, r2, r3, r4)")
                lines.append(f"after{k} = on_face(u[{k}, k3], -r5, -r4, -r3, -r2)")
                lines.append(f"middle{k} = 0.5 * (before{k} + after{k})")
                lines.append(f"{drop} = -sharpened(r1, r2, r3, r4, r5, layers[{SHARPENS}, k]) * per_length")
        middle = {str(state): f"middle{k}" for k, state in enumerate(states)}
        if not flux.has(states[index]):
            return [*lines, f"carried = {call.format_map(middle)}"]
        points = ("before", "middle", "after")
        fluxes = ", ".join(call.format_map(middle | {str(states[index]): f"{point}{index}"}) for point in points)
        return [*lines, f"carried = upwind(before{index}, after{index}, {fluxes})"]


face_fluxes = lru_cache(maxsize=64)(FaceFluxes)
