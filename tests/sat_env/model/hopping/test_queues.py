"""The model of beam hopping: links, arrivals, service and the checks on its values."""

import copy
import dataclasses
import pickle
import re

import hopping_oracles as oracle
import numpy as np
import pytest
from scipy import stats

from sat_env import Allocation, BeamLayout, Hopping, Queues, Snapshot, System, draw
from sat_env.model.hopping.episode import HoppingEpisode

SNAPSHOT = draw("hs", 0, "hopping")


def empty_queues(snapshot=SNAPSHOT, **settings):
    hopping = Hopping(**settings)
    return Queues(snapshot, np.zeros((snapshot.system.beams, hopping.deadline_slots)), hopping)


def test_the_preset_is_a_centre_and_two_rings_of_3gpp_beams_row_by_row():
    system = System.preset("hopping")
    large = System.preset("3gpp")
    offsets = (system.beam_centres_km - system.beam_centres_km[9]) / system.radius_km
    rings = np.round((offsets**2).sum(axis=1) / 3)
    assert sorted(rings) == [0] + [1] * 6 + [3] * 6 + [4] * 6
    assert (
        np.round(offsets[:, 1] / 1.5).tolist() == np.repeat(range(-2, 3), [3, 4, 5, 4, 3]).tolist()
    )
    assert system.beam_centres_km[9] == pytest.approx(large.beam_centres_km.mean(axis=0), abs=1e-6)
    assert (system.users, system.peak_snr) == (570, pytest.approx(large.peak_snr))


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{}, {"beams": 91}, {"rate_model": "dvb-s2x", "margin_db": 1}, {"interference": False}],
)
def test_rates_follow_from_the_users_mean_snr_from_each_lit_beam(changes):
    snapshot = draw("ht", 1, System.preset("hopping", demand_mbps=(0, 5, 80), **changes))
    queues = empty_queues(snapshot)
    random = np.random.default_rng(0)
    for count in (1, 2, *[queues.lit_beams] * 8):
        lit = random.permutation(snapshot.system.beams)[:count]
        expected = np.zeros(snapshot.system.beams)
        expected[lit] = oracle.rates_mbps(snapshot, [lit])[0]
        assert queues.rates_mbps(lit) == pytest.approx(expected, rel=1e-7)


def test_mean_arrivals_are_the_load_on_the_lit_beams_shared_by_demand():
    share = np.bincount(SNAPSHOT.cell, SNAPSHOT.demand_mbps) / SNAPSHOT.demand_mbps.sum()
    alone_mbps = oracle.rates_mbps(SNAPSHOT, np.arange(19)[:, None])[:, 0]
    queues = empty_queues(load=0.5, lit_beams=3, slot_ms=4)
    assert queues.mean_arrivals_mbit == pytest.approx(share * 0.5 * 3 * (share @ alone_mbps) * 4e-3)


def test_three_slots_worked_out_by_hand():
    # 500 MHz for 2 ms are a million symbols. Both users stand halfway between the beams, so each
    # hears the other beam as well as its own. An SNR of 3 sends 2 Mbit alone, and with both beams
    # lit log2(1 + 3/4). An SNR of 1 sends 1 Mbit alone, and with both log2(1 + 1/2).
    system = System(layout=BeamLayout([(0, 0), (100, 0)], [0, 1]), interference=True)
    users = Snapshot(system, [(50, 0), (50, 0)], [1, 1], [0, 1], [3, 1], [-1, -1], [0, 0])
    episode = HoppingEpisode(users, Hopping(load=0, lit_beams=2, deadline_slots=3), seed=0)
    episode._state.waiting_mbit[:] = [[3, 1, 1.5], [2, 0.25, 0.5]]
    first, second, third = (episode.step(lit).after_mbit for lit in ([0], [1], [0, 1]))
    assert first == pytest.approx(np.array([[3, 0.5, 0], [2, 0.25, 0.5]]))
    assert second == pytest.approx(np.array([[0, 3, 0.5], [0, 1.25, 0]]))
    assert third == pytest.approx(
        np.array([[0, 0, 3 - np.log2(1.75)], [0, 0, 1.25 - np.log2(1.5)]])
    )
    assert not episode.queues.waiting_mbit.any()


def arrivals(slots, seed=0, cells=19, **settings):
    """Return the (slots, cells) packets that arrive in cells of equal demand, and their mean."""
    system = System.preset("hopping", beams=cells)
    users = Snapshot.from_users(system.beam_centres_km, system=system)
    episode = HoppingEpisode(users, Hopping(**settings), seed)
    mbit = np.array([episode.step([]).before_mbit[:, 0] for _ in range(slots)])
    packet_mbit = episode.hopping.packet_bits / 1e6
    return mbit / packet_mbit, episode.queues.mean_arrivals_mbit[0] / packet_mbit


@pytest.mark.parametrize("packet_bits", [3e7, 2e6, 4e4, 4.5e3, 4e3, 1])
@pytest.mark.slow
def test_packets_are_poisson(packet_bits):
    packets, mean = arrivals(1000, cells=91, burst_share=0, packet_bits=packet_bits)
    assert packets == pytest.approx(packets.round())
    edges = np.unique(stats.poisson.ppf(np.linspace(0.002, 0.998, 40), mean))
    seen = np.bincount(np.searchsorted(edges, packets.round().ravel()))
    expected = np.diff([0, *stats.poisson.cdf(edges, mean), 1]) * packets.size
    assert stats.chisquare(seen, expected).pvalue > 1e-3


@pytest.mark.parametrize(
    ("settings", "share", "slots", "gain", "quiet"),
    [
        ({}, 0.2, 12, 3.4, 0.4),
        ({"burst_share": 0.5, "burst_slots": 3, "burst_gain": 2}, 0.5, 3, 2, 0),
    ],
)
def test_bursts_have_their_share_length_and_gain(settings, share, slots, gain, quiet):
    packets, mean = arrivals(3000, cells=91, packet_bits=10, **settings)
    bursting = packets > mean
    assert bursting.mean() == pytest.approx(share, abs=0.01)
    ends = bursting[:-1] & ~bursting[1:]
    assert bursting[:-1].sum() / ends.sum() == pytest.approx(slots, rel=0.05)
    assert packets[bursting].mean() == pytest.approx(gain * mean, rel=1e-3)
    assert packets[~bursting].mean() == pytest.approx(quiet * mean, rel=1e-3)
    assert abs(np.corrcoef(bursting[:, :-1].ravel(), bursting[:, 1:].ravel())[0, 1]) < 0.03


def test_bursts_are_in_their_steady_state_from_the_first_slot():
    episodes = (HoppingEpisode(SNAPSHOT, Hopping(packet_bits=10), seed) for seed in range(200))
    bursting = [e.queues.waiting_mbit[:, 0] > e.queues.mean_arrivals_mbit for e in episodes]
    assert np.mean(bursting) == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize(
    ("lit", "error", "cause"),
    [
        ([0, 1, 2, 3, 4], ValueError, "5 cells are lit, but lit_beams allows at most 4"),
        ([3, 7, 3], ValueError, "cell 3 is repeated"),
        ([19], ValueError, "no cell 19: the cells are 0 to 18"),
        (np.array([-1]), ValueError, "no cell -1"),
        ([0.5], ValueError, "whole numbers"),
        ([np.nan], ValueError, "finite"),
        (np.arange(19) < 4, TypeError, "indices, not booleans"),
        (None, TypeError, "a list of indices.* not None"),
        ([[0, 1]], TypeError, "a list of indices"),
        ([[0, 1], 2], TypeError, "a list of indices"),
        (Allocation(carriers=[4] * 19), TypeError, "belongs to the allocation problem"),
    ],
)
def test_a_wrong_choice_of_cells_is_refused_with_its_cause(lit, error, cause):
    with pytest.raises(error, match=cause):
        empty_queues().rates_mbps(lit)


def test_cells_may_come_in_any_collection():
    expected = empty_queues().rates_mbps([0, 2])
    for lit in ({2, 0}, (2.0, 0.0), range(0, 4, 2), np.uint8([0, 2])):
        assert (empty_queues().rates_mbps(lit) == expected).all()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"burst_gain": 6}, "more than all the traffic; keep burst_gain at most 5"),
        ({"burst_share": 0.9, "burst_gain": 1, "burst_slots": 2}, "burst_slots must be at least 9"),
        ({"burst_share": 1, "burst_gain": 1}, "burst_share must be below 1"),
        ({"burst_slots": 0.5}, "burst_slots must be from 1"),
        ({"deadline_slots": 1001}, "deadline_slots must be from 1 to 1,000"),
        ({"load": float("nan")}, "load must be from 0 to 100"),
        ({"lit_beams": 20}, "only 19 cells"),
        ({"packet_bits": 1, "slot_ms": 1e4, "load": 9}, "packets would arrive.*raise packet_bits"),
    ],
)
def test_impossible_settings_are_refused_with_their_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        empty_queues(**settings)


def test_the_limits_that_a_refusal_of_bursts_names_are_allowed():
    random = np.random.default_rng(0)
    for share in (0.6, *random.uniform(0.55, 0.9, 30)):
        too_strong = {"burst_share": share, "burst_gain": random.uniform(2, 9)}
        for settings in (too_strong, {"burst_share": share, "burst_gain": 1, "burst_slots": 1}):
            with pytest.raises(ValueError, match="burst") as refusal:
                Hopping(**settings)
            limits = re.findall(r"(\w+) (?:at most|must be at least) ([\d.]+)", str(refusal.value))
            assert limits
            for name, limit in limits:
                Hopping(**settings | {name: float(limit)})


def test_queues_are_checked_and_stay_read_only_in_copies():
    queues = HoppingEpisode(SNAPSHOT, Hopping(), 0).queues
    for twin in (queues, copy.deepcopy(queues), pickle.loads(pickle.dumps(queues))):
        assert (twin.waiting_mbit == queues.waiting_mbit).all()
        assert (twin.rates_mbps([1, 2]) == queues.rates_mbps([1, 2])).all()
        assert not twin.waiting_mbit.flags.writeable
    with pytest.raises(ValueError, match=r"must have shape \(19, 10\)"):
        dataclasses.replace(queues, waiting_mbit=np.zeros((10, 19)))
    with pytest.raises(ValueError, match="at least 0"):
        dataclasses.replace(queues, waiting_mbit=-np.ones((19, 10)))
