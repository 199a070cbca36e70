"""Episodes of custom traffic: replays, and a function's lasting draw."""

import numpy as np
import pytest

import sat_env
from sat_env import Allocation, Dynamics, Episode, Snapshot

# Each of these users may be served by its cell or by the next beam.
A = (45, 0)
B = (145, 0)
C = (245, 0)


def handed_over(snapshot):
    return Allocation([4] * 6, serving_beam=snapshot.neighbour)


@pytest.mark.filterwarnings("ignore:every snapshot of this replay")
@pytest.mark.parametrize(
    ("places", "arrived", "beams"),
    [
        ([A, B], [False, False], [1, 2]),
        ([B, A], [False, False], [2, 1]),
        ([C, B, A], [True, False, False], [2, 2, 1]),
        ([(46, 1), B], [False, False], [1, 2]),  # One has moved a little.
        ([(345, 0), B], [True, False], [3, 2]),  # Its beam can no longer reach it.
        ([B, (146, 0)], [False, True], [2, 1]),  # Its index belonged to a user that is still there.
        ([A, A, A], [False, True, True], [1, 0, 0]),
    ],
)
def test_a_replayed_user_is_known_by_its_position_or_else_its_index(places, arrived, beams):
    episode = Episode([Snapshot.from_users([A, B]), Snapshot.from_users(places)])
    episode.step(handed_over(episode.snapshot))
    in_force = episode.snapshot.in_force
    assert in_force.arrived.tolist() == arrived
    assert in_force.allocation.serving_beam.tolist() == beams


def test_a_replay_charges_for_a_handover():
    snapshot = Snapshot.from_users([A], demand_mbps=10)
    episode = Episode([snapshot] * 2, dynamics=Dynamics(handover_cost=0.25))
    episode.step(handed_over(snapshot))
    assert episode.step(Allocation([4] * 6)).rate_mbps == pytest.approx([7.5])


def test_users_of_a_lasting_draw_leave_as_often_as_asked_and_copies_replace_them():
    def numbered(random, system):
        return Snapshot.from_users(random.uniform(0, 40, (500, 2)), np.arange(500))

    episode = Episode(numbered, 3, dynamics=Dynamics(leave_probability=0.2))
    left = []
    first = episode.snapshot
    for _ in range(20):
        before = episode.snapshot
        episode.step(Allocation([4] * 6))
        now = episode.snapshot
        stayed = ~episode.snapshot.in_force.arrived
        assert np.array_equal(now.positions_km[stayed], before.positions_km[stayed])
        assert np.array_equal(now.positions_km, first.positions_km[now.demand_mbps.astype(int)])
        left.append(1 - stayed.mean())
    assert np.mean(left) == pytest.approx(0.2, abs=0.015)


def test_rain_falls_on_a_replay_without_building_up():
    snapshot = sat_env.draw("hs", 0)
    episode = Episode([snapshot] * 3, dynamics=Dynamics(rain_median_db=3, rain_sigma=0))
    for _ in range(3):
        assert episode.snapshot.snr == pytest.approx(snapshot.snr / 10**0.3)
        episode.step(Allocation([4] * 6))
