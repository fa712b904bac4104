"""Fits of models with seasons, patches or generations, to records from a small simulation of our own."""

import datetime as dt
import math
from functools import cache

import numpy as np

import epifront as ef

UNITS = {"length": "km", "time": "day"}
TRUTH = {"beta": 0.05, "season": 0.6, "D": 1.0}
NEW_YEAR, FIRST_DAY = dt.date(2006, 1, 1), 130


def seasonal(**values):
    """Transmission peaks in mid-July, and infection declines through the winter."""
    equations = {"I": "beta*(1 + season*cos(2*pi*(t - 195)/365))*I*(1 - I) - 0.03*I"}
    return ef.Model(equations, parameters=TRUTH | values, diffusion={"I": "D"}, period={"t": 365}, units=UNITS)


@cache
def arrival_days():
    """By distance, from explicit steps on rings. The start is not the one that a fit assumes."""
    width, step = 1.0, 0.125
    edges = np.arange(0, 480 + width, width)
    radii = (edges[:-1] + edges[1:]) / 2
    density, days, flux = 0.3 * (radii < 12), np.full(len(radii), np.nan), np.zeros(len(edges))

    def rates(t, density):
        flux[1:-1] = TRUTH["D"] * edges[1:-1] * np.diff(density) / width
        beta = TRUTH["beta"] * (1 + TRUTH["season"] * math.cos(2 * math.pi * (t - 195) / 365))
        return np.diff(flux) / (radii * width) + beta * density * (1 - density) - 0.03 * density

    for t in np.arange(FIRST_DAY, FIRST_DAY + 4 * 365, step):
        days[np.isnan(days) & (density >= 0.004)] = t
        density = density + step * rates(t + step / 2, density + step / 2 * rates(t, density))
    return radii, days


def records(seed=0, count=150, reach=290, in_time=8.0, in_distance=5.0, wind=0.0):
    random, (radii, days) = np.random.default_rng(seed), arrival_days()
    distances, angles = random.uniform(25, reach, count), random.uniform(0, 2 * np.pi, count)
    reached = days[np.searchsorted(radii, distances + random.normal(0, in_distance, count) - 0.5)]
    dates = [NEW_YEAR + dt.timedelta(round(day)) for day in reached + random.normal(0, in_time, count)]
    east = 40 + distances * np.sin(angles) + wind * (reached - FIRST_DAY)
    return {"x (km)": east, "y (km)": distances * np.cos(angles) - 25, "date": list(map(str, dates))}
