"""`observe` says that a front accelerates only when that is clear."""

import json

import numpy as np
import pytest
import synthetic
from acceleration import ACCELERATING, STEADY, records

import epifront as ef
from epifront.present.observation_text import headline, observation_record, observation_text


@pytest.mark.parametrize("name", STEADY)
def test_a_steady_front_raises_no_alarm_even_with_little_scatter(name):
    for seed in (0, 1):
        seen = ef.observe(records(STEADY[name], seed, size=0.05))
        assert seen.front and not seen.accelerating and 0.9 < seen.acceleration.ratio < 1.3
        assert "advances" in headline(seen) and "not clear" in str(observation_text(seen))


@pytest.mark.parametrize("name", ACCELERATING)
def test_acceleration_leads_the_answer(name):
    seen = ef.observe(records(ACCELERATING[name], 0))
    assert seen.accelerating and seen.acceleration.ratio_interval[0] > 1.3
    assert headline(seen).startswith("The front accelerates") and any("long jumps" in w for w in seen.warnings)
    assert json.loads(json.dumps(observation_record(seen), allow_nan=False))["accelerating"] is True


def test_the_speeds_are_those_of_an_exponential_front():
    distances = np.linspace(0, 100, 80)
    times = 5 * np.log(distances + 10) + np.random.default_rng(0).normal(0, 0.2, 80)
    change = ef.observe({"distance": distances, "t": times}).acceleration
    for (low, high), truth in (
        (change.inner_speed_interval, 7),
        (change.outer_speed_interval, 17),
        (change.ratio_interval, 17 / 7),
    ):
        assert low < truth < high < 1.4 * low


def test_records_that_stop_early_do_not_seem_to_accelerate():
    random = np.random.default_rng(0)
    distances = random.uniform(0, 150, 6000)
    times = distances / 4 + random.normal(0, 4, 6000)
    seen = ef.observe({"distance": distances[times < 22], "t": times[times < 22]}, all_cases=False)
    assert seen.front and not seen.accelerating


def test_a_few_places_cannot_say():
    seen = ef.observe(records(ACCELERATING["exponential"], 0, count=15), origin=synthetic.ORIGIN)
    assert seen.front and (seen.acceleration, seen.accelerating) == (None, False)


@pytest.mark.slow
def test_false_alarms_are_rare():
    assert sum(ef.observe(records(front, seed)).accelerating for front in STEADY.values() for seed in range(18)) <= 1
