"""A solver gives up only when its gap has stopped falling."""

import numpy as np
import pytest

from pigou import Run

PATIENCE = 60
STEPS = np.arange(200)
NOISE = np.random.default_rng(0).lognormal(0, 0.05, len(STEPS))


def gives_up_at(gaps):
    run = Run("test", 1e-12)
    for number, gap in enumerate(gaps):
        run.record(gap)
        if run.stalled(PATIENCE):
            return number
    return None


@pytest.mark.parametrize(
    "gaps",
    [
        0.999**STEPS,
        NOISE * 0.99**STEPS,
        np.where(STEPS == 10, 1e-9, 0.99**STEPS),
    ],
    ids=["slow", "noisy", "after a lucky gap"],
)
def test_it_goes_on_while_the_gap_falls(gaps):
    assert gives_up_at(gaps) is None


@pytest.mark.parametrize(
    "gaps", [np.ones(200), NOISE, 1.01**STEPS], ids=["level", "noisy", "rising"]
)
def test_it_gives_up_when_it_does_not(gaps):
    assert PATIENCE <= gives_up_at(gaps) < 3 * PATIENCE
