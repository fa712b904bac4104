"""SIR with limited treatment."""

from epifront.papers import treatment_figure_8, treatment_jump, treatment_open, treatment_states, treatment_waves
from epifront.papers.sheet import Paper

PAPER = Paper(
    title="SIR with limited treatment",
    source=(
        "N. Hussaini and M. Winter (2010), 'Travelling waves for an epidemic model with nonsmooth treatment rates', "
        "Journal of Statistical Mechanics: Theory and Experiment 2010, P11019. Our copy does not confirm the "
        "journal, year or DOI. As in the paper, u is S and v is I."
    ),
    doi="10.1088/1742-5468/2010/11/P11019",
    models=("treatment-sir", "constant-treatment-sir"),
    sections={
        "Equilibria below the capacity": treatment_states.below_capacity,
        "Equilibria beyond the capacity": treatment_states.beyond_capacity,
        "The contracting rectangle": treatment_states.rectangle,
        "Waves below c*": treatment_waves.too_slow,
        "Fronts from the disease-free state": treatment_waves.fronts,
        "Is c* the minimal speed?": treatment_waves.minimal_speed,
        "Fronts between endemic states": treatment_waves.endemic_fronts,
        "The question about Figure 8": treatment_figure_8.figure_8,
        "A constant rate: Figure 9": treatment_jump.figure_9,
        "A constant rate: Figure 10": treatment_jump.figure_10,
        "A constant rate: the front of an outbreak": treatment_jump.bounded_front,
        "Left open: stability": treatment_open.stability,
        "Left open: unequal diffusion": treatment_open.unequal_diffusion,
        "Left open: the plane": treatment_open.plane,
    },
)
