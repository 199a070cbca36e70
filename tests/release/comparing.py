"""Compare what the code gives now with what a release recorded."""

import dataclasses

import numpy as np
import pytest
import tolerances

METRICS = ("reward", "nu", "offered_gbps", "min_rate_mbps", "handovers", "carrier_changes")
"""The scores of one step of `cases.play`, in order."""


def by_metric(scores, steps):
    """Sort the scores of a play, of one environment or of a batch, into a list for each metric."""
    table = np.reshape(scores, (steps, len(METRICS), -1))
    return {name: table[:, index].ravel().tolist() for index, name in enumerate(METRICS)}


def assert_same_play(found, recorded, steps=4, tie=tolerances.TIE, usual=tolerances.USUAL_SCORE):
    ours = by_metric(found, steps)
    theirs = by_metric(recorded, steps)
    for name in METRICS:
        if name == "min_rate_mbps":  # It is one user's rate, which a tie can change wholly.
            tolerances.assert_mostly_the_same(ours[name], theirs[name], usual)
        else:
            tolerances.assert_same_scores(ours[name], theirs[name], tie, usual)


def assert_same_hopping(found, recorded):
    """Compare results of `hopping_cases.play`, which end with a folded observation."""
    assert found[:-3] == pytest.approx(recorded[:-3], **tolerances.ROUNDING)
    assert found[-3:] == pytest.approx(recorded[-3:], **tolerances.SINGLE_PRECISION)


def assert_equal_fields(ours, theirs, has_sinr=False):
    if not dataclasses.is_dataclass(ours):
        is_numeric = isinstance(ours, float) or np.ndim(ours) > 0
        assert ours == (pytest.approx(theirs, **tolerances.ROUNDING) if is_numeric else theirs)
        return
    assert type(ours) is type(theirs)
    for field in dataclasses.fields(ours):
        if field.name == "sinr" and not has_sinr:  # The first release's outcomes open with None.
            assert theirs.sinr is None
            continue
        assert_equal_fields(getattr(ours, field.name), getattr(theirs, field.name))
