"""Which method takes the next step on a line: the one that covers the most time for its work.

Each method has an error of its own, so a change of method bends the front's track and blurs its measured speed.
The method in use is therefore kept until another is clearly cheaper, and trial steps are thrown away.
"""

import math

from epifront.codegen.line_loops import LineLoops
from epifront.simulation.backend import Control
from epifront.simulation.backends.line.explicit import REACHES

# Explicit methods go by their number of stages.
IMPLICIT, _SHORTEST = 0, min(REACHES)
# The share of a method's reach that is used, since the decays are only estimated.
_MARGIN = 0.97
# A longer method is stable only near the real axis, which reactions may leave. They get this much of its reach.
_REACH_FOR_REACTIONS = 2.0
_CLEARLY_CHEAPER = 1.3
# Trials take about this share of the work, and the first waits until the steps have found their length.
_SHARE_FOR_TRIALS, _FIRST_TRIAL = 0.02, 30
# A trial is believed to within this factor of its own step.
_MOST_EXTRAPOLATION = 4.0


class MethodChoice:
    """`costs` are those of a step, in the units of `Control.work`.

    `Control.wanted` belongs to the `method` in use. Accuracy allows an implicit step `advantage` times as long as an
    explicit one, as far as the trials have shown.
    """

    def __init__(self, loops: LineLoops, is_smooth: bool) -> None:
        self.method, self.advantage = _SHORTEST, 1.0
        self._size, self._has_delays, self._has_jumps = len(loops.entries), bool(loops.delays), bool(loops.jumps)
        # The last stages of a longer method magnify rough waves that a kink, a delay or a source feeds in. Far down
        # the tail no error would show that, and it could start an outbreak there.
        self._explicit = list(REACHES) if is_smooth and not loops.reads_time else [_SHORTEST]
        self.costs, self._stable = dict[int, float](), dict[int, float]()
        self._work_at_trial = 0.0

    def use_nodes(self, count: int) -> None:
        """The figures are measured."""
        size, around_stages = self._size, 170 + 150 * self._has_jumps + 0.008 * count * self._size
        stage = 7 + 35 * self._has_delays + count * (0.009 + 0.0055 * size)
        self.costs = {stages: around_stages + (stages + 1) * stage for stages in self._explicit}
        blocks = 0.1 + 0.07 * size + 0.025 * size**2 + 0.001 * size**3
        self.costs[IMPLICIT] = around_stages + 80 + 250 * self._has_delays + count * blocks

    def use_decays(self, by_diffusion: float, by_reactions: float) -> float:
        """Returns the longest explicit step."""
        self._stable = {IMPLICIT: math.inf}
        for stages in self._explicit:
            for_reactions = math.inf if stages == _SHORTEST else _REACH_FOR_REACTIONS / (by_reactions + 1e-300)
            self._stable[stages] = min(
                _MARGIN * REACHES[stages] / (by_diffusion + by_reactions + 1e-300), for_reactions
            )
        return max(self._stable[stages] for stages in self._explicit)

    def _accurate(self, method: int, control: Control) -> float:
        if (method == IMPLICIT) == (self.method == IMPLICIT):
            return control.wanted
        return control.wanted * self.advantage if method == IMPLICIT else control.wanted / self.advantage

    def _price(self, method: int, accurate: float) -> float:
        """The work for a unit of time."""
        return self.costs[method] / min(accurate, self._stable[method])

    def choose(self, control: Control) -> float:
        """Returns the longest step that it can take."""
        prices = {method: self._price(method, self._accurate(method, control)) for method in self.costs}
        best = min(prices, key=prices.__getitem__)
        if _CLEARLY_CHEAPER * prices[best] < prices[self.method]:
            control.wanted, self.method = self._accurate(best, control), best
        return self._stable[self.method]

    def due_trial(self, control: Control, left: float) -> tuple[int, float] | None:
        """A method of the other kind and a step for it, if it is time to see what accuracy allows that."""
        if control.steps < _FIRST_TRIAL:
            return None
        if self.method == IMPLICIT:
            other = min(self._explicit, key=lambda stages: self._price(stages, self._accurate(stages, control)))
        else:
            other = IMPLICIT
        if _SHARE_FOR_TRIALS * (control.work - self._work_at_trial) < self.costs[other]:
            return None
        step = min(self._accurate(other, control), self._stable[other])
        could_win = self._price(other, _MOST_EXTRAPOLATION * step) < self._price(self.method, control.wanted)
        return (other, step) if could_win and step <= left else None

    def note_trial(self, method: int, step: float, error: float, control: Control) -> None:
        gain = 0.9 * max(error, 1e-16) ** -0.25
        accurate = step * min(max(gain, 1 / _MOST_EXTRAPOLATION), _MOST_EXTRAPOLATION)
        seen = accurate / control.wanted if method == IMPLICIT else control.wanted / accurate
        # One step can be lucky, above all beside a kink.
        self.advantage = math.sqrt(self.advantage * seen)
        self._work_at_trial = control.work
