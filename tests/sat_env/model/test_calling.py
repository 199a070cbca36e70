"""`calling.call` checks no types, so every kind of argument must have the same ones."""

import numba
import numpy as np
import pytest

from sat_env import Dynamics, System, Terminals
from sat_env.model.traffic.dynamics import dynamics_arrays
from sat_env.model.traffic.sources import NAMES, traffic_arrays

SITES_KM = np.asfortranarray([[0, 0], [100, 5], [200, -5]])
TRAFFIC = [
    *NAMES,
    [1, 2, 3, 4, 5, 6],
    Terminals(SITES_KM),
    Terminals(SITES_KM, demand_mbps=[1, 2, 3], weight=[1, 2, 3]),
]


@pytest.mark.parametrize("traffic", TRAFFIC)
def test_every_traffic_has_the_same_types(traffic):
    classes = System(demand_mbps=(5, 50), demand_shares=(3, 1))
    usual = numba.typeof(traffic_arrays("ht", System()))
    assert numba.typeof(traffic_arrays(traffic, classes)) == usual


def test_dynamics_in_whole_numbers_have_the_usual_types():
    whole = Dynamics(correlation_steps=0, leave_probability=1, handover_cost=0, rain_median_db=1)
    assert numba.typeof(dynamics_arrays(whole)) == numba.typeof(dynamics_arrays(None))
