"""`nearest_feasible`, on random rows and layouts."""

import layout_oracles
import numpy as np
import oracles
import pytest

from sat_env import BeamLayout, Snapshot, System, draw, nearest_feasible, score
from sat_env.envs.allocation.interface import Interface

ROWS_AND_LAYOUTS = pytest.mark.parametrize("kind", [oracles, layout_oracles], ids=["row", "layout"])


def wild_wishes(rng, snapshot):
    system = snapshot.system
    spread = rng.choice([0.3, 1, 1e300])
    carriers = system.carriers_per_colour * rng.normal(1, spread, system.beams)
    power_w = system.max_amplifier_power_w * rng.normal(0.5, spread, system.amplifiers)
    serving_beam = rng.uniform(-2, system.beams + 1, len(snapshot.cell))
    return carriers, power_w, serving_beam


@ROWS_AND_LAYOUTS
def test_any_wish_becomes_feasible(kind):
    rng = np.random.default_rng(0)
    for snapshot in map(kind.random_snapshot, range(15)):
        for _ in range(4):
            carriers, power_w, serving_beam = wild_wishes(rng, snapshot)
            for power in (power_w, None):
                allocation = nearest_feasible(snapshot, carriers, power, serving_beam)
                assert 0 <= score(snapshot, allocation).nqu <= 1 + 1e-12


@ROWS_AND_LAYOUTS
def test_a_feasible_wish_comes_back_unchanged_and_so_does_one_that_rounds_to_it(kind):
    rng = np.random.default_rng(1)
    for snapshot in map(kind.random_snapshot, range(15)):
        wish = kind.random_allocation(rng, snapshot)
        for noise in (0, 0.49):
            carriers = wish.carriers + rng.uniform(-noise, noise, len(wish.carriers))
            beam = wish.serving_beam + rng.uniform(-noise, noise, len(wish.serving_beam))
            found = nearest_feasible(snapshot, carriers, wish.amplifier_power_w, beam)
            np.testing.assert_equal(vars(found), vars(wish))


@pytest.mark.parametrize(("beams", "per_colour"), [(2, 4), (4, 3), (6, 1)])
def test_on_a_row_no_feasible_plan_is_nearer(beams, per_colour):
    snapshot = draw("ht", 0, System(beams=beams, carriers_per_colour=per_colour))
    band = 2 * per_colour
    plans = np.array(list(oracles.all_plans(beams, band)))
    for wish in np.random.default_rng(2).uniform(-1, band + 2, (50, beams)):
        target = np.clip(wish, 0, band)
        distance = np.square(nearest_feasible(snapshot, wish).carriers - target).sum()
        assert distance == pytest.approx(np.square(plans - target).sum(axis=1).min())


def test_on_a_layout_a_beam_stays_below_its_rounded_wish_only_if_no_more_fits():
    rng = np.random.default_rng(3)
    for snapshot in map(layout_oracles.random_snapshot, range(15)):
        system = snapshot.system
        wish = rng.uniform(0, system.carriers, system.beams)
        plan = nearest_feasible(snapshot, wish, np.zeros(system.amplifiers)).carriers
        conflicts = layout_oracles.conflicts(system)
        full = {b for pair in conflicts if plan[list(pair)].sum() == system.carriers for b in pair}
        assert (plan <= wish.round()).all()
        assert set(np.flatnonzero(plan < wish.round())) <= full


@pytest.mark.parametrize("preset", ["paper", "3gpp"])
def test_carriers_are_rounded_as_the_environments_round_an_action(preset):
    snapshot = draw("ht", 0, System.preset(preset, beams=6))
    interface = Interface(snapshot.system, "bw", "beam", grid=preset == "3gpp")
    for action in np.random.default_rng(4).uniform(-1.5, 1.5, (20, 6)):
        expected = interface.decode(snapshot, action).carriers
        assert (nearest_feasible(snapshot, 4 * (1 + action)).carriers == expected).all()


@pytest.mark.parametrize(
    ("wish_w", "expected_w"),
    [
        ([-5, 150, 20], [0, 100, 20]),
        ([100, 100, 50], [80, 80, 40]),
        ([1e308, 1e308, 50], [80, 80, 40]),
        ([100.00005, 50, 50.0001], [100.00005, 50, 50.0001]),  # Within the scorer's tolerance.
    ],
)
def test_power_is_clipped_to_the_limit_and_then_scaled_to_the_budget(wish_w, expected_w):
    snapshot = draw("ht", 0, System(total_power_w=200, max_amplifier_power_w=100))
    power_w = nearest_feasible(snapshot, [4] * 6, wish_w).amplifier_power_w
    assert power_w == pytest.approx(expected_w, rel=1e-12)


def test_a_user_stays_in_its_cell_unless_the_wished_beam_may_serve_it():
    snapshot = Snapshot.from_users([(0, 0), (0, 0), (145, 0), (145, 0), (145, 0)])
    allocation = nearest_feasible(snapshot, [4] * 6, serving_beam=[1, -1, 1.6, 1.4, 5])
    assert allocation.serving_beam.tolist() == [0, 0, 2, 1, 1]


@pytest.mark.parametrize(
    ("wishes", "message"),
    [
        ({"carriers": [4, 4, np.nan, 4, 4, 4]}, r"must be finite, but carriers\[2\] is nan"),
        ({"carriers": [4] * 5}, "carriers has 5 entries, but there are 6 beams"),
        ({"carriers": [[4] * 6]}, r"carriers must have 1 dimension.*\(1, 6\)"),
        ({"amplifier_power_w": [30] * 6}, "has 6 entries, but there are 3 amplifiers"),
        ({"amplifier_power_w": [1, np.inf, 1]}, r"amplifier_power_w\[1\] is inf"),
        ({"serving_beam": [0]}, "serving_beam has 1 entries, but there are 272 users"),
        ({"serving_beam": [np.nan] * 272}, "serving_beam must be finite"),
    ],
)
def test_a_wish_that_is_not_finite_or_has_the_wrong_shape_is_refused(wishes, message):
    with pytest.raises(ValueError, match=message):
        nearest_feasible(draw(), **{"carriers": [4] * 6} | wishes)


def test_a_layout_without_colours_is_refused():
    snapshot = draw("ht", 0, System(layout=BeamLayout([(0, 0), (100, 0)])))
    with pytest.raises(ValueError, match="the layout has no colours"):
        nearest_feasible(snapshot, [4, 4])
