"""The memory that the tiles need."""

from epifront.codegen.tile_loops import TileLoops
from epifront.simulation.backend import Plan
from epifront.simulation.backends.tiles.layout import Layout
from epifront.simulation.backends.tiles.tile_set import thread_count
from epifront.simulation.memory import available_memory, memory_shortage, sampled_history_bytes
from epifront.simulation.problem import Problem


class Resources:
    """What one pass needs. Implicit steps need more, and are used only if that fits too."""

    def __init__(self, problem: Problem, loops: TileLoops, plan: Plan) -> None:
        cells, self.grid = plan.computed.cells, plan.grid
        layers = loops.stencil.layers + len(loops.rates.fields)
        # Building an environment's layers takes some temporary ones.
        setting_up = 1 if problem.environment.uniform else 8 + 2 * len(problem.environment.varying)
        self.history = sampled_history_bytes(problem, plan)
        buffers = thread_count() * sum(Layout(loops, plan.computed.shape).buffer_sizes)
        self.memory = 8.0 * (cells * (2 * problem.numerics.size + 2 + layers + setting_up) + buffers) + self.history
        self.spare = available_memory() - self.memory

    def shortage(self) -> str | None:
        return memory_shortage(self.grid, self.memory, self.history, self.memory + self.spare)
