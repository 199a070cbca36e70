"""How closely a recorded result must come back, on any processor and with any BLAS or libm.

Each tolerance holds the keywords of `pytest.approx`. Those for ties are a few times the largest
difference seen when the antenna's table was changed at random in its last digit, which is what
another processor does. `docs/reproduction.md` says what users can rely on.
"""

import dataclasses

import numpy as np
import pytest

from sat_env import score

ROUNDING = {"rel": 1e-9, "abs": 1e-10}
"""For double precision with no tie to break: draws, links, lower bounds and beam hopping."""

SINGLE_PRECISION = {"rel": 1e-6, "abs": 1e-5}
"""For actions and the powers that they give, and for sums over an observation's features."""

USUAL_SCORE = {"rel": 1e-6, "abs": 1e-9}
"""For most scores. Searches stop near their optimum, and networks work in single precision."""

TIE = {"rel": 1e-4, "abs": 1e-4}
"""For a score whose last digits made the scheduler choose another schedule that is as good."""

TIE_UNDER_INTERFERENCE = {"rel": 1e-2, "abs": 1e-4}
"""The same where interference is strong. The scheduler ignores it, so its ties score unequally."""


def assert_mostly_the_same(found, recorded, usual=USUAL_SCORE):
    """A tie moves a few of the figures, whereas a change to the code moves most of them."""
    pairs = zip(found, recorded, strict=True)
    same = [ours == pytest.approx(theirs, **usual) for ours, theirs in pairs]
    assert np.mean(same) >= 0.5, f"{found} should be {recorded}"


def assert_same_scores(found, recorded, tie=TIE, usual=USUAL_SCORE):
    """Check several values of one metric: all within `tie`, and half or more within `usual`."""
    assert found == pytest.approx(recorded, **tie)
    assert_mostly_the_same(found, recorded, usual)


def assert_same_allocation(snapshot, replayed, wanted):
    """Check an allocation that has been through an action, which rounds its power.

    The rounding may break a tie between schedules, so both are scored on the same one.
    """
    theirs = score(snapshot, wanted)
    ours = score(snapshot, dataclasses.replace(replayed, carrier=theirs.carrier))
    assert ours.carriers.tolist() == theirs.carriers.tolist()
    assert ours.serving_beam.tolist() == theirs.serving_beam.tolist()
    # An action gives no power to an amplifier without carriers.
    in_use = np.bincount(snapshot.system.beam_amplifier, theirs.carriers) > 0
    expected_w = theirs.amplifier_power_w * in_use
    assert ours.amplifier_power_w == pytest.approx(expected_w, **SINGLE_PRECISION)
    assert ours.nqu == pytest.approx(theirs.nqu, **SINGLE_PRECISION)
