import gymnasium
import numpy as np
import pytest
from scipy import stats

from sat_env import System, Terminals, draw


def shares(traffic, draws, system=None):
    system = system or System()
    cells = (draw(traffic, seed, system).cell for seed in range(draws))
    return np.array([np.bincount(cell, minlength=system.beams) for cell in cells]) / system.users


@pytest.mark.parametrize(
    ("traffic", "alphas"),
    [
        ("ht", [1] * 6),
        ("hs", [5, 5, 30, 5, 5, 5]),
        ("whs", [10, 10, 40, 40, 10, 10]),
        ([0.6, 2, 0.9, 1, 1, 3], [0.6, 2, 0.9, 1, 1, 3]),
    ],
)
def test_shares_have_the_dirichlets_marginals(traffic, alphas):
    sample = shares(traffic, 600, System(users=2000))
    assert sample.sum(axis=1) == pytest.approx(1)
    for share, alpha in zip(sample.T, alphas, strict=True):
        assert stats.kstest(share, stats.beta(alpha, sum(alphas) - alpha).cdf).pvalue > 1e-4


def test_mixed_traffic_is_the_three_profiles_equally():
    expected = (
        np.ones(6) / 6 + np.array([5, 5, 30, 5, 5, 5]) / 55 + np.array([1, 1, 4, 4, 1, 1]) / 12
    ) / 3
    assert shares("mixed", 1500).mean(axis=0) == pytest.approx(expected, abs=0.015)


def test_a_profile_repeats_along_a_longer_row():
    assert set(np.argsort(shares("hs", 20, System(beams=16)).mean(axis=0))[-3:]) == {2, 8, 14}


@pytest.mark.parametrize(
    ("preset", "beams", "hot"),
    [
        ("paper", 2, [0, 1]),
        ("paper", 6, [1, 2, 3]),
        ("paper", 14, [5, 6, 7]),
        ("hopping", 1, [0]),
        ("hopping", 19, [4, 5, 8, 9, 10, 13, 14]),  # Its rows have 3, 4, 5, 4 and 3 beams.
        ("3gpp", 64, [19, 20, 26, 27, 28, 35, 36]),
    ],
)
def test_a_region_is_the_middle_beam_and_those_that_border_it(preset, beams, hot):
    system = System.preset(preset, beams=beams)
    alphas = np.full(beams, 5)
    alphas[hot] = 30
    assert (draw("region", 3, system).positions_km == draw(alphas, 3, system).positions_km).all()


@pytest.mark.parametrize("name", ["BeamRow", "BeamRowDynamic", "BeamHopping"])
def test_the_environments_take_a_region_by_name_and_from_a_file(name, tmp_path):
    (config := tmp_path / "region.toml").write_text("[traffic]\nprofiles = ['region']")

    def first_observation(**keywords):
        env = gymnasium.make(f"sat_env:{name}-v0", system="paper", **keywords)
        return env.reset(seed=0)[0].tolist()

    expected = first_observation(traffic=[5, 30, 30, 30, 5, 5])
    assert first_observation(traffic="region") == first_observation(config=config) == expected


def test_on_3gpp_the_hot_spot_is_eleven_cells_of_which_none_borders_another():
    system = System.preset("3gpp")
    is_hot = shares("hs", 5, system).mean(axis=0) > 2 / system.beams
    assert is_hot.sum() == 11
    assert not is_hot[system.boundaries].all(axis=1).any()


def test_tiny_alphas_put_everyone_in_one_cell():
    assert (shares([1e-9] * 6, 20).max(axis=1) == 1).all()


def test_users_are_uniform_over_their_discs():
    snapshot = draw("whs", 1, System(users=20_000))
    x, y = (snapshot.positions_km - np.outer(snapshot.cell, [100, 0])).T
    assert stats.kstest((x**2 + y**2) / 2500, "uniform").pvalue > 1e-3
    assert stats.kstest(np.arctan2(y, x) / (2 * np.pi) + 0.5, "uniform").pvalue > 1e-3


def test_classes_of_demand_follow_their_shares():
    system = System(users=20_000, demand_mbps=(5, 50, 9), demand_shares=(3, 1, 0))
    rates, counts = np.unique(draw("ht", 0, system).demand_mbps, return_counts=True)
    assert rates.tolist() == [5, 50]
    assert counts / 20_000 == pytest.approx([0.75, 0.25], abs=0.01)


def test_terminals_are_the_users_or_are_sampled_by_weight():
    places = [(0, 0), (100, 10), (480, -5)]
    listed = draw(Terminals(places, [1, 2, 3]), 5)
    assert (listed.positions_km == places).all()
    assert listed.demand_mbps.tolist() == [1, 2, 3]
    sampled = draw(Terminals(places, weight=[1, 0, 4], system=System(users=20_000)))
    assert np.bincount(sampled.cell) / 20_000 == pytest.approx([0.2, 0, 0, 0, 0, 0.8], abs=0.01)
