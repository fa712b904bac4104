"""The model-independent loops of a step in the plane. Their text is joined and compiled once.

A thread copies a block of the grid and its surroundings into its own buffers and takes every stage of the step
there, on a rim that shrinks from stage to stage. Main memory is thus read and written once a step, and threads
never wait for each other within one. Only the tiles that are awake are computed; the others keep their values.
"""

import inspect
import re
from functools import cache
from types import ModuleType

from epifront.codegen.cache import compiled
from epifront.codegen.tile_loops import LAYERS_AHEAD, MARGIN, ROWS_AT_ONCE, STRIDE

_IMPORT = re.compile(r"^from epifront\.(simulation|codegen)\S* import (\([^)]*\)|.*)$", re.MULTILINE)


@cache
def compiled_loops() -> ModuleType:
    from epifront.simulation.backends.tiles.blocks import buffers, masks, pointers, tables, tiles, traversal

    modules = (tables, pointers, masks, buffers, tiles, traversal)
    parts = [_IMPORT.sub("", inspect.getsource(module)) for module in modules]
    sizes = f"STRIDE, MARGIN, ROWS_AT_ONCE, LAYERS_AHEAD = {STRIDE}, {MARGIN}, {ROWS_AT_ONCE}, {LAYERS_AHEAD}"
    return compiled("\n".join([sizes, *parts]), traversal.SIGNATURES)
