"""How far two passes on different grids are apart."""

import numpy as np
from scipy import ndimage

from epifront.arrays import Array
from epifront.simulation.domain import FADED, arrival_change
from epifront.simulation.plane.grid import Transfer
from epifront.simulation.plane.recording import PlaneRecording
from epifront.simulation.problem import Problem


class GridComparison:
    """On the coarse grid. Fields leave out cells so near a coast that interpolation would reach into the sea."""

    def __init__(self, problem: Problem, coarse: PlaneRecording, fine: PlaneRecording) -> None:
        self.problem, self.coarse, self.fine = problem, coarse, fine
        grids = fine.plan.grid, coarse.plan.grid
        self._transfer = Transfer(*grids, 4 if problem.environment.masked else 8 if fine.plan.backend.order > 4 else 6)
        self._compared: Array | bool = True
        if (habitat := problem.environment.habitat(grids[0])) is not None:
            self._compared = ~self._transfer.touches(~habitat) & problem.environment.habitat(grids[1])

    def fields(self) -> float:
        """The largest difference after the start, relative to each field's peak at that time.

        A narrow passage may be open on one grid alone, so with a coast the worst 1% of the area reached is left out.
        """
        problem, worst = self.problem, 0.0
        arrival = self.coarse.arrival() if problem.environment.masked else None
        for index in range(problem.numerics.size):
            compared = self._compared
            if not problem.moves[index] and self.fine.rough.any():
                # A compartment that does not move keeps a jump, and the cells around it hold averages.
                compared = compared & ~ndimage.binary_dilation(self._transfer.touches(self.fine.rough))
            changes, peaks = [], []
            for snapshot in range(len(self.fine.times)):
                field = self.fine.field(snapshot, index)
                peaks.append(field.max())
                if snapshot:
                    change = self._transfer(field) - self.coarse.field(snapshot, index)
                    reached = False if arrival is None else compared & (arrival <= self.fine.times[snapshot])
                    np.abs(change, out=change)
                    changes.append(
                        np.quantile(change[reached], 0.99) if np.any(reached) else change.max(where=compared, initial=0)
                    )
            scale = np.maximum(peaks[1:], FADED * max(peaks))
            worst = max(worst, float((changes / np.where(scale > 0, scale, np.inf)).max()))
        return worst

    def arrivals(self) -> float:
        """The coast counts too, wherever both grids have land, since that is where they differ most."""
        end, transfer = self.problem.duration, Transfer(self.fine.plan.grid, self.coarse.plan.grid, 2)
        fine, coarse = self.fine.arrival(), self.coarse.arrival()
        habitat, coarse_habitat = (self.problem.environment.habitat(one.plan.grid) for one in (self.fine, self.coarse))
        if habitat is None or coarse_habitat is None:
            fine, compared = transfer(fine), np.array(True)
        else:
            land = transfer(habitat.astype(float))
            compared = (land > 0.5) & coarse_habitat
            fine = transfer(np.where(habitat, fine, 0.0)) / np.where(compared, land, 1.0)
        return arrival_change(coarse, fine, end, compared)
