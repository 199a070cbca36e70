import dataclasses
import pickle

import layout_oracles
import numpy as np
import oracles
import pytest

from sat_env import (
    Allocation,
    BeamLayout,
    InfeasibleAllocationError,
    Snapshot,
    System,
    Terminals,
    draw,
    score,
)
from sat_env.kernels.layout.interference import NEAR_RADII, POLYNOMIALS_A_RADIUS
from sat_env.model.orbit import Viewpoint
from sat_env.model.system import system_arrays


def decibels(ratio):
    return 10 * np.log10(ratio)


def test_a_hexagonal_layout_has_four_colours_and_chains_of_conflicts():
    system = System(layout=BeamLayout.hexagonal(8, 8, 100))
    assert (len(system.boundaries), len(system.conflicts), system.amplifiers) == (161, 56, 32)
    assert system.beam_centres_km[9] == pytest.approx([150, 50 * 3**0.5])
    assert system.beam_colour[[0, 1, 8, 9, 16, 17, 24]].tolist() == [0, 1, 2, 3, 1, 0, 3]
    assert (np.diff(system.beam_colour[system.boundaries]) != 0).all()
    assert (system.beam_amplifier == np.arange(64) // 2).all()


def test_boundaries_conflicts_and_amplifiers_follow_their_rules_on_any_layout():
    for seed in range(60):
        system = layout_oracles.random_system(np.random.default_rng(seed))
        assert list(map(tuple, system.boundaries.tolist())) == layout_oracles.boundaries(system)
        assert list(map(tuple, system.conflicts.tolist())) == layout_oracles.conflicts(system)
        fed = np.bincount(system.beam_amplifier)[system.beam_amplifier]
        assert set(fed) <= {1, 2}
        if system.layout.amplifier is None:  # No two beams that could share are left alone.
            assert (fed[system.conflicts].sum(axis=1) > 2).all()


@pytest.mark.slow
def test_cells_neighbours_and_snrs_are_those_of_the_two_nearest_beams():
    neighbours = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        system = layout_oracles.random_system(rng)
        spread = rng.normal(0, system.radius_km * rng.choice([0.7, 2], (300, 1)), (300, 2))
        places = system.beam_centres_km[rng.integers(system.beams, size=300)] + spread
        snapshot = Snapshot.from_users(places, 25, system)
        snr = layout_oracles.snrs(system, places)
        order = layout_oracles.distances_km(places, system.beam_centres_km).argsort(axis=1)
        cell = order[:, 0]
        second = order[:, min(1, system.beams - 1)]
        users = np.arange(300)
        pairs = set(layout_oracles.boundaries(system))
        eligible = [(min(pair), max(pair)) in pairs for pair in zip(cell, second, strict=True)]
        eligible &= decibels(snr[users, second]) >= system.neighbour_threshold_db
        assert (snapshot.cell == cell).all()
        assert (snapshot.neighbour == np.where(eligible, second, -1)).all()
        assert snapshot.snr == pytest.approx(snr[users, cell], abs=1e-7)
        assert snapshot.neighbour_snr == pytest.approx(snr[users, second] * eligible, abs=1e-7)
        neighbours += eligible.sum()
    assert neighbours > 3000


def test_sinrs_and_rates_count_every_beam_on_the_users_carrier():
    for seed in range(60):
        snapshot = layout_oracles.random_snapshot(seed)
        allocation = layout_oracles.random_allocation(np.random.default_rng(seed), snapshot)
        outcome = score(snapshot, allocation)
        sinr = layout_oracles.sinrs(snapshot, outcome)
        assert outcome.sinr == pytest.approx(sinr, rel=2e-5)
        rate_mbps = outcome.time_share * oracles.rate_mbps(snapshot.system, sinr)
        assert outcome.rate_mbps == pytest.approx(rate_mbps, rel=1e-5)


@pytest.mark.parametrize("antenna", ["paper", "aperture"])
def test_the_polynomials_of_interference_are_right_to_a_millionth(antenna):
    system = System.preset("grid", beams=2, antenna=antenna)
    for k, (middle, scale, *terms) in enumerate(system_arrays(system).layout.polynomials):
        apart = (k + np.array([-0.5, 0.5])) / POLYNOMIALS_A_RADIUS
        radii = np.linspace(max(apart[0] - NEAR_RADII, 0), apart[1] + NEAR_RADII, 200)
        amplitude = np.polyval(terms[::-1], ((radii**2 - middle) * scale).astype(np.float32))
        assert abs(amplitude) == pytest.approx(
            layout_oracles.gain(system, 50 * radii) ** 0.5, abs=1e-6
        )


@pytest.mark.parametrize("interference", [False, True])
def test_a_layout_of_one_row_scores_as_the_papers_system(interference):
    row = System(interference=interference)
    same = System(layout=BeamLayout.hexagonal(1, 6, 100), interference=interference)
    for seed in range(30):
        on_row = draw("mixed", seed, row)
        on_layout = draw("mixed", seed, same)
        assert (on_row.positions_km == on_layout.positions_km).all()
        assert (on_row.neighbour == on_layout.neighbour).all()
        allocation = oracles.random_allocation(np.random.default_rng(seed), on_row)
        expected = pytest.approx(score(on_row, allocation).nqu, abs=1e-7 if interference else 1e-12)
        assert score(on_layout, allocation).nqu == expected


def test_the_aperture_antenna_and_the_3gpp_link_have_their_published_figures():
    system = System.preset("3gpp")
    radii = np.array([0.5, 1, 3**0.5])
    pattern_db = decibels(system.snr(radii * system.radius_km) / system.peak_snr)
    assert pattern_db == pytest.approx([-0.719, -3.010, -10.669], abs=1e-3)
    assert decibels(system.peak_snr) == pytest.approx(14.359, abs=1e-3)
    assert (system.carrier_power_w, system.carrier_mhz) == pytest.approx((0.70627, 50), abs=1e-5)
    assert np.degrees(2 * system.radius_km / 35_786) == pytest.approx(0.1765, abs=1e-5)
    middle = Viewpoint(0).from_view(system.beam_centres_km.mean(axis=0))
    assert Viewpoint(0).to_view(middle)[1] == pytest.approx(45, abs=0.1)
    snapshot = Snapshot.from_users(system.beam_centres_km[[0, 27]], system=system)
    assert decibels(snapshot.snr) == pytest.approx([14.05, 13.98], abs=0.005)
    sinr = score(snapshot, Allocation(np.full(64, 4))).sinr
    assert decibels(sinr) == pytest.approx([11.30, 8.75], abs=0.005)


@pytest.mark.parametrize(("name", "users", "share"), [("3gpp", 1920, 0.68), ("grid", 2901, 0.51)])
def test_a_preset_has_its_users_and_its_share_with_a_neighbour(name, users, share):
    neighbours = np.array([draw("ht", seed, name).neighbour for seed in range(20)])
    assert neighbours.shape == (20, users)
    assert (neighbours >= 0).mean() == pytest.approx(share, abs=0.01)


def test_a_presets_users_and_power_follow_its_beams():
    system = System.preset("3gpp", layout=BeamLayout.hexagonal(3, 3, 95))
    assert (system.beams, system.users) == (9, 270)
    assert system.carrier_power_w == pytest.approx(0.70627, abs=1e-5)
    assert System.preset("paper", beams=12) == System(beams=12)


def test_a_system_with_a_layout_is_a_value():
    system = System.preset("3gpp", beams=7)
    assert pickle.loads(pickle.dumps(system)) == dataclasses.replace(system) == system
    assert len({system, System.preset("3gpp", beams=7), System.preset("3gpp", beams=8)}) == 2
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(system)).layout.colour[0] = 1


def test_a_layout_has_no_places_along_a_row():
    with pytest.raises(AttributeError, match="beam_centres_km"):
        _ = System.preset("grid").centres_km


PAIR = [(0, 0), (100, 0)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BeamLayout([(0, 0), (9, 9), (0, 0)], [0, 1, 2]), "0 and 2 are in the same place"),
        (lambda: BeamLayout(PAIR, [0, 4]), "colour.*from 0 to 3"),
        (lambda: BeamLayout(PAIR, [0, 0.5]), "colour"),
        (lambda: BeamLayout(PAIR, [0]), "1 entries, but there are 2 beams"),
        (lambda: BeamLayout(PAIR, [0, 3], [5, 5]), "amplifier 5.*different polarisations"),
        (lambda: BeamLayout(PAIR, [1, 1], [0, 0]), "both have colour 1"),
        (lambda: BeamLayout([*PAIR, (0, 9)], [0, 1, 0], [0, 0, 0]), "feeds 3 beams"),
        (lambda: BeamLayout([(0, np.nan)], [0]), "centres_km"),
        (lambda: BeamLayout(np.zeros((2001, 2)), [0]), "2,000 beams, not 2,001"),
        (lambda: BeamLayout.hexagonal(50, 50), "2,000 beams, not 2,500"),
        (lambda: System(layout=BeamLayout([(0, 6000)], [0], None, 0)), "cannot see beam 0"),
        (lambda: System(layout=BeamLayout.hexagonal(9, 9, 1)), "overlaps 80 others"),
        (lambda: System(beams=4, layout=BeamLayout(PAIR, [0, 1])), "the layout has 2"),
        (lambda: System.preset("3gp"), "3gpp"),
        (lambda: System(antenna="apperture"), "aperture"),
    ],
)
def test_a_bad_layout_gets_an_error_that_names_the_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("allocation", "message"),
    [
        (Allocation([5, 4, 0]), "conflicting beams 0 and 1 hold 9"),
        (Allocation([0, 0, 9]), "beam 2 holds 9 carriers, of 8"),
        (Allocation([4, 4, 5]), "13 carriers.*only 12"),
        (Allocation([4, 4, 4], [60, 50]), "10 W above the budget"),
    ],
)
def test_an_infeasible_allocation_on_a_layout_is_refused(allocation, message):
    system = System(layout=BeamLayout([*PAIR, (50, 87)], [0, 1, 2]))
    with pytest.raises(InfeasibleAllocationError, match=message):
        score(draw(system=system), allocation)


def test_terminals_refuse_the_same_beams_seen_from_elsewhere():
    def seen_from(longitude):
        return System(layout=BeamLayout(PAIR, [0, 1], satellite_longitude_deg=longitude))

    terminals = Terminals(PAIR, system=seen_from(-61))
    assert draw(terminals, system=seen_from(299)).cell.tolist() == [0, 1]
    for longitude, message in [(None, "on a flat Earth"), (13, "from longitude 13")]:
        with pytest.raises(ValueError, match=f"longitude -61, but .*{message}"):
            draw(terminals, system=seen_from(longitude))
