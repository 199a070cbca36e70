import copy
import dataclasses
import json
import pickle

import numpy as np
import pytest

from sat_env import Allocation, Dynamics, Episode, Snapshot, System, Terminals, draw, score


def test_users_and_power_scale_with_the_row():
    system = System(beams=12)
    assert (system.users, system.total_power_w) == (544, 400)
    assert system.max_amplifier_power_w == pytest.approx(400 / 3)
    assert system.peak_snr == pytest.approx(System().peak_snr)


def test_system_survives_json():
    system = System(beams=10, demand_mbps=[5, 50], demand_shares=np.array([3, 1]))
    assert System(**json.loads(json.dumps(dataclasses.asdict(system)))) == system


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: System(beams=5), "must be even"),
        (lambda: System(beams=2002), "2,000"),
        (lambda: System(beams=6.0), "whole number"),
        (lambda: System(users=1_000_001), "1,000,000"),
        (lambda: System(beam=6), "beam"),
        (lambda: System(radius_km=float("nan")), "radius_km"),
        (lambda: System(bandwidth_mhz="500"), "bandwidth_mhz must be a number"),
        (lambda: System(max_amplifier_power_w=60), "even share"),
        (lambda: System(rate_model="dvbs2"), "did you mean 'dvb-s2'"),
        (lambda: System(demand_mbps=(1, 2), demand_shares=(1,)), "demand_shares has 1"),
        (lambda: System(demand_mbps=-1), "demand_mbps"),
        (lambda: Dynamics(handover_cost=20), "handover_cost must be from 0 to 1"),
        (lambda: draw("hotspot"), "unknown traffic 'hotspot'"),
        (lambda: draw([1, 1, 1]), "one alpha for each of 6"),
        (lambda: draw([1, 1, 0, 1, 1, 1]), r"alphas\[2\] is 0"),
        (lambda: draw([1, 1, np.nan, 1, 1, 1]), "alphas must be finite"),
        (lambda: draw(3), "traffic must be"),
        (lambda: draw("hs", -1), "seed"),
        (lambda: draw("hs", 0, 6), "system must be of type System"),
        (lambda: draw(Terminals([(0, 0)]), 0, System(beams=8)), "terminals lie in 6 beams"),
        (lambda: Terminals([(0, 0)], weight=[0]), "weight must be above 0"),
        (lambda: Snapshot.from_users(np.zeros((1_000_001, 2))), "1,000,000 users"),
        (lambda: Snapshot.from_users([]), "from 1 to"),
        (lambda: Snapshot.from_users([(0, 0, 0)]), r"shape \(users, 2\)"),
        (lambda: Snapshot.from_users([(0, 0)], [1, 2]), "2 entries, but there are 1"),
        (lambda: Snapshot.from_users([(0, 0)], -1), "demand_mbps"),
        (lambda: Snapshot.from_users([(0, 30_000)]), "kilometres"),
        (lambda: dataclasses.replace(draw(), cell=np.full(272, 6)), "cell must be from 0 to 5"),
        (lambda: Allocation([4.5, 3]), "whole numbers"),
        (lambda: Allocation(["4", "4"]), "real numbers"),
        (lambda: Allocation([4, 4], [np.nan]), "finite"),
        (lambda: score(draw(), [4] * 6), "must be of type Allocation"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    "clone", [lambda v: v, copy.deepcopy, lambda v: pickle.loads(pickle.dumps(v))]
)
def test_arrays_cannot_be_made_writeable(clone):
    episode = Episode("hs")
    outcome = episode.step(Allocation([4] * 6))
    snapshot = episode.snapshot
    for value in (snapshot, snapshot.in_force, snapshot.in_force.allocation, outcome):
        arrays = [v for v in vars(clone(value)).values() if isinstance(v, np.ndarray)]
        assert arrays
        for array in arrays:
            with pytest.raises(ValueError, match="WRITEABLE"):
                array.setflags(write=True)


def test_values_do_not_share_the_callers_arrays():
    carriers = np.full(6, 4)
    allocation = Allocation(carriers)
    carriers[0] = 8
    assert allocation.carriers[0] == 4
