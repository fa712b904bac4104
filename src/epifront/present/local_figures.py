"""The single panels of a model's linear spreading and of its states, whether it is steady or periodic."""

from epifront.local.analysis import Analysis
from epifront.local.dynamics import local_dynamics
from epifront.model.model import Model
from epifront.periodic.dynamics import is_periodic, steady_form
from epifront.present.dispersion import edge_panel
from epifront.present.panels import Panel
from epifront.present.periodic.dispersion import periodic_edge_panel
from epifront.present.periodic.states import states_panel
from epifront.present.phase import phase_panel


def linear_panel(model: Model, points: int = 50) -> Panel:
    if is_periodic(model):
        # Each point costs a map over the period.
        return periodic_edge_panel(model, 2 * points // 3)
    return edge_panel(local_dynamics(steady_form(model)), points)


def analysis_panel(model: Model, analysis: Analysis) -> Panel:
    if is_periodic(model):
        return states_panel(model, analysis)
    return phase_panel(local_dynamics(steady_form(model)), analysis)
