"""Draws the pictures of theory.md into docs/gallery. They are kept in git, so that the page shows them as Markdown."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import epifront as ef

GALLERY = Path(__file__).parents[1] / "gallery"
GAMMA, KAPPA = 1, 4
MODEL = ef.Model(
    {"I": "(beta + kappa*I)*I*(1 - I) - gamma*I"},
    parameters={"beta": 3, "gamma": GAMMA, "kappa": KAPPA},
    diffusion={"I": 1},
)
COLOURS = {"pulled": "#0072b2", "pushed": "#e69f00", "bistable": "#009e73"}


def dispersion():
    figure, axes = plt.subplots(figsize=(5.5, 3))
    decay = np.linspace(0.02, 3, 400)
    for beta, colour in ((3, "#0072b2"), (1.5, "#56b4e9"), (0.6, "0.5")):
        axes.plot(decay, decay + (beta - GAMMA) / decay, color=colour, label=f"$R_0$ = {beta / GAMMA:g}")
        if beta > GAMMA:
            edge = ef.linear_speed(MODEL.with_parameters(beta=beta))
            axes.plot(edge.decay_rate, edge.speed, "o", color=colour)
    axes.set(xlabel=r"decay rate $\nu$", ylabel=r"speed $\lambda(\nu)/\nu$", xlim=(0, 3), ylim=(-1, 6))
    axes.legend(loc="lower right")
    return figure


def kinds():
    figure, (growth, shapes) = plt.subplots(1, 2, figsize=(6.6, 3))
    prevalence = np.linspace(0, 0.9, 200)
    for beta in (3, 1.2, 0.6):
        front = ef.find_front(MODEL.with_parameters(beta=beta))
        style = {"color": COLOURS[front.kind]}
        growth.plot(prevalence, (beta + KAPPA * prevalence) * (1 - prevalence) - GAMMA, **style)
        shapes.plot(-front.profile["z"], front.profile["I"], label=f"{front.kind}, $R_0$ = {beta:g}", **style)
    growth.axhline(0, color="0.6", linewidth=0.8)
    growth.set(xlabel="prevalence $I$", ylabel="growth per case $f(I)/I$")
    shapes.set(xlabel="position $x - ct$", ylabel="$I$", xlim=(-6, 6))
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def speeds():
    figure, axes = plt.subplots(figsize=(5.5, 3.2))
    betas = np.linspace(0.05, 3, 60)
    fronts = [ef.find_front(MODEL.with_parameters(beta=beta)) for beta in betas]
    for kind, colour in COLOURS.items():
        found = [front.speed if front.kind == kind else np.nan for front in fronts]
        axes.plot(betas / GAMMA, found, "o", markersize=3.5, color=colour, label=kind)
    growing = np.linspace(GAMMA, 3, 400)
    axes.plot(growing / GAMMA, 2 * np.sqrt(growing - GAMMA), "k--", linewidth=1, label="linear speed")
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.set(xlabel="$R_0$", ylabel="speed of the front", xlim=(0, 3.05))
    axes.legend(loc="upper left")
    return figure


if __name__ == "__main__":
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False})
    plt.rcParams["figure.constrained_layout.use"] = True
    for draw in (dispersion, kinds, speeds):
        draw().savefig(GALLERY / f"theory-{draw.__name__}.png", dpi=140)
