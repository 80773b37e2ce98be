"""The checks in `laws` have the power to fail, and the planted biases still apply."""

import laws
import numpy as np
import plant_biases
import pytest

STATES = laws.all_binary(10)


def test_a_check_without_power_fails():
    counts = np.zeros(1000, int)
    counts[0] = 5000
    with pytest.raises(AssertionError, match="too few"):
        laws.fit(counts, np.ones(1000))


def test_rare_outcomes_are_still_told_apart():
    law = np.r_[np.ones(1000), 4000]
    assert laws.fit(np.r_[1000, np.zeros(999), 4000], law) < laws.FALSE_ALARM
    assert laws.fit(law, law) == pytest.approx(1)


@pytest.mark.parametrize("fault", ["none", "one state", "tilt", "neighbours", "groups", "blocks"])
def test_small_faults_are_seen(fault):
    rng, size = np.random.default_rng(0), 200_000
    chances = np.full((size, 1), 0.505 if fault == "tilt" else 0.5)
    if fault == "blocks":
        chances += rng.normal(0, 0.05, (size // 2000, 1)).repeat(2000, 0)
    draws = rng.random((size, 10)) < chances
    if fault == "one state":
        draws[::400] = STATES[77]
    if fault in ("neighbours", "groups"):
        lag = 1 if fault == "neighbours" else 4096
        draws[lag::20] = draws[:-lag:20]
    if fault == "none":
        laws.assert_law(draws, STATES)
    else:
        with pytest.raises(AssertionError, match="the draws"):
            laws.assert_independent(draws) if fault == "blocks" else laws.assert_law(draws, STATES)


@pytest.mark.parametrize("name", plant_biases.BIASES)
def test_each_planted_bias_has_its_one_place_in_the_source(name):
    assert len(plant_biases.files_with(plant_biases.ROOT, plant_biases.BIASES[name].sound)) == 1
