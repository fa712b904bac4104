import numpy as np
import pytest

from epifront.continuation import Lost, StepControl, towards
from epifront.local.root_finding import Newton


@pytest.mark.parametrize("damping", [0.0, 1e-4])
def test_each_row_is_solved_with_its_own_parameters(damping):
    squares = np.array([[2.0], [-1.0], [9.0], [np.nan]])
    newton = Newton(tolerance=1e-12, residual=1e-10, most_steps=40, damping=damping)
    points, found = newton.roots(lambda x, rows: (x**2 - squares[rows], 2 * x[:, None]), np.full((4, 1), 1.3))
    assert found.tolist() == [True, False, True, False]
    assert points[found, 0] == pytest.approx([2**0.5, 3], rel=1e-14)


def test_the_nearest_root_of_a_continuum_is_found():
    root = Newton(1e-12, 1e-10).root(lambda x: (np.array([x @ x - 1]), 2 * x[None]), np.array([3.0, 4.0]))
    assert root == pytest.approx([0.6, 0.8])


def test_steps_shorten_to_pass_a_hard_stretch_and_stop_at_a_wall():
    def solve(earlier, value):
        if value > 0.7 or (value > 0.3 and value - earlier > 0.05):
            raise Lost("too far")
        return value

    control = StepControl(first=1.0, shortest=1e-6)
    assert towards(0.6, 0.0, 0.0, solve, control) == (0.6, 0.6)
    assert 0.7 - 2e-6 < towards(1.0, 0.0, 0.0, solve, control)[0] <= 0.7
