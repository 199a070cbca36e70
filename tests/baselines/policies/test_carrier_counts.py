"""With very few or very narrow carriers, `joint` does as well as brute force over plans.

No user here has a second beam, so there is only one mapping. One search alone fails every case.
"""

import itertools

import layout_oracles
import numpy as np
import pytest

from baselines import policy
from sat_env import Allocation, BeamLayout, System, draw, score


@pytest.mark.parametrize("seed", [2, 18])
def test_joint_matches_brute_force_with_one_carrier_a_colour(seed):
    layout = BeamLayout.hexagonal(2, 2, 100)
    system = System.preset("3gpp", layout=layout, carriers_per_colour=1, neighbour_threshold_db=100)
    snapshot = draw([1] * 4, seed, system)
    conflicts = layout_oracles.conflicts(system)
    best = min(
        score(snapshot, Allocation(plan, [w, system.total_power_w - w])).nqu
        for plan in itertools.product(range(3), repeat=4)
        if all(plan[a] + plan[b] <= 2 for a, b in conflicts)
        for w in np.linspace(0, system.total_power_w, 21)
    )
    assert score(snapshot, policy("joint")(snapshot)).nqu <= best + 1e-9


@pytest.mark.parametrize("seed", [4, 13])
def test_joint_matches_brute_force_with_sixteen_carriers_a_colour(seed):
    system = System(beams=2, carriers_per_colour=16, users=85, neighbour_threshold_db=100)
    snapshot = draw([1, 1], seed, system)
    best = min(
        score(snapshot, Allocation([first, 32 - first], [system.total_power_w])).nqu
        for first in range(33)
    )
    assert score(snapshot, policy("joint")(snapshot)).nqu <= best + 1e-9
