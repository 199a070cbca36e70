"""The hopping rules against brute force and an independent implementation's scores."""

import itertools

import hopping_oracles as oracle
import numpy as np
import pytest

from baselines.policies.hopping import hindsight, rules
from baselines.policies.hopping.genetic import genetic
from sat_env import Hopping, Queues, Snapshot, System, draw
from sat_env.seam.hopping import HoppingEpisode

PATTERNS = np.array(list(itertools.combinations(range(19), 4)))


def episode(seed, traffic="mixed", system="hopping", **settings):
    return HoppingEpisode(draw(traffic, seed, system), Hopping(**settings), seed)


@pytest.mark.slow
@pytest.mark.parametrize("rule", [rules.max_weight, rules.deadline, genetic])
def test_the_search_is_near_the_best_of_all_patterns(rule):
    shares = []
    for seed in range(12):
        playing = episode(seed)
        capacity_mbit = oracle.rates_mbps(playing.snapshot, PATTERNS) * 2e-3
        for slot in range(100):
            waiting_mbit = playing.queues.waiting_mbit
            lit = rule(playing.queues)
            if slot % 10 == 0:
                sent_mbit = oracle.sent_mbit(waiting_mbit[PATTERNS], capacity_mbit)
                backlog = waiting_mbit.sum(axis=1)[PATTERNS, None]
                weight = backlog if rule is rules.max_weight else 1 + 10 * np.arange(10) / 9
                worth = (weight * sent_mbit).sum(axis=(1, 2))
                has_the_lit_cells = np.isin(PATTERNS, lit).sum(axis=1) == len(lit)
                shares.append(worth[has_the_lit_cells].max() / worth.max())
            playing.step(lit)
    assert np.mean(shares) > 0.98
    assert np.mean(np.array(shares) > 1 - 1e-9) > 0.8
    assert min(shares) > 0.7  # in these 120 slots; rare ones are worse


@pytest.mark.slow
@pytest.mark.parametrize(("lit_beams", "slots"), [(5, 15), (12, 8)])
def test_the_search_adds_the_best_cell_and_then_swaps_each(lit_beams, slots):
    playing = episode(0, "ht", System.preset("hopping", beams=61), lit_beams=lit_beams)
    snr = oracle.cell_snr(playing.snapshot)

    def worth(places):
        lit = [cell for cell in places if cell is not None]
        wanted = snr[lit, lit]
        heard = snr[np.ix_(lit, lit)].sum(axis=1)
        capacity_mbit = 0.8 * np.log2(1 + wanted / (1 + heard - wanted))
        sent_mbit = oracle.sent_mbit(playing.queues.waiting_mbit[lit], capacity_mbit)
        return (sent_mbit * (1 + 10 * np.arange(10) / 9)).sum()

    for _ in range(slots):
        lit = []
        for _ in range(2 * lit_beams):
            lit = lit[1 - lit_beams :]
            dark = [cell for cell in range(61) if cell not in lit]
            lit = max(([*lit, cell] for cell in [*dark, None]), key=worth)
        assert worth(rules.deadline(playing.queues)) == pytest.approx(worth(lit))
        playing.step([cell for cell in lit if cell is not None])


def test_of_cells_that_gain_the_same_the_search_lights_the_first():
    snapshot = Snapshot.from_users(System().beam_centres_km)
    queues = Queues(snapshot, np.full((6, 10), 1e-3), Hopping(lit_beams=3))
    assert rules.deadline(queues).tolist() == [0, 1, 2]


def test_the_simple_rules_do_what_their_names_say():
    playing = episode(0)
    chosen = []
    for slot in range(380):
        queues = playing.queues
        assert set(rules.round_robin(queues)) == {(c + slot) % 19 for c in (0, 5, 10, 15)}
        backlog = queues.waiting_mbit.sum(axis=1)
        longest = rules.longest_queue(queues)
        assert backlog[longest].min() >= np.delete(backlog, longest).max()
        chosen.append(rules.random(queues))
        playing.step(chosen[-1])
    assert np.bincount(np.ravel(chosen)) == pytest.approx([80] * 19, abs=30)


def test_max_rate_and_proportional_fair_rank_the_cells_by_what_they_can_send():
    playing = episode(0, "hs")
    alone_mbit = oracle.rates_mbps(playing.snapshot, np.arange(19)[:, None]).ravel() * 2e-3
    sent_mbit = np.zeros(19)
    for _ in range(60):
        queues = playing.queues
        sendable_mbit = np.minimum(queues.waiting_mbit.sum(axis=1), alone_mbit)
        ratios = sendable_mbit / (sent_mbit + 0.012)
        for rule, score in [(rules.max_rate, sendable_mbit), (rules.proportional_fair, ratios)]:
            lit = rule(queues)
            assert len(lit) == 4
            assert score[lit].min() >= np.delete(score, lit).max() * (1 - 1e-6)
        outcome = playing.step(lit)
        sent_mbit += (outcome.before_mbit - outcome.after_mbit).sum(axis=1)


@pytest.mark.parametrize(
    ("system", "lit_beams"),
    [
        ("hopping", 4),
        (System.preset("hopping", beams=7, rate_model="dvb-s2x"), 6),
        ("paper", 1),
        (System(beams=20, interference=True, antenna="aperture"), 4),  # Far beams do not interfere.
    ],
)
def test_deadline_power_lights_the_cells_of_deadline_and_no_move_of_power_gains(system, lit_beams):
    playing = episode(1, "hs", system, lit_beams=lit_beams, flexible_power=True)
    even_w = playing.queues.beam_power_w

    def worth(cells, quarters):
        power_w = quarters[:-1] * even_w / 4
        capacity_mbit = oracle.rates_with_power_mbps(playing.snapshot, cells, power_w) * 2e-3
        sent_mbit = oracle.sent_mbit(playing.queues.waiting_mbit[cells], capacity_mbit)
        return (sent_mbit * (1 + 10 * np.arange(10) / 9)).sum()

    for slot in range(24):
        chosen = rules.deadline_power(playing.queues)
        if slot % 8 == 7:
            cells = rules.deadline(playing.queues)
            assert set(chosen.cells) <= set(cells)
            quarters = np.zeros(len(cells) + 1)  # The last is the reserve.
            quarters[np.searchsorted(cells, chosen.cells)] = np.round(4 * chosen.power_w / even_w)
            quarters[-1] = 4 * lit_beams - quarters.sum()
            found = worth(cells, quarters)
            assert found >= worth(cells, np.full(len(quarters), 4)) * (1 - 1e-6)
            for giver, taker in itertools.permutations(range(len(quarters)), 2):
                moved = quarters.copy()
                moved[[giver, taker]] += -1, 1
                if moved.min() >= 0 and moved[:-1].max() <= 8:
                    assert worth(cells, moved) <= found * (1 + 1e-6)
        playing.step(chosen)


def test_deadline_power_copes_with_empty_queues_and_refuses_fixed_power():
    idle = episode(0, load=0, flexible_power=True)
    assert not idle.step(rules.deadline_power(idle.queues)).after_mbit.any()
    with pytest.raises(ValueError, match="deadline-power needs Hopping"):
        rules.deadline_power(episode(0).queues)


@pytest.mark.slow
def test_losses_agree_with_an_independent_implementation():
    # Its means of 200 episodes. Those of 24 have a standard error of about 0.008.
    expected = {
        "round_robin": 0.477,
        "longest_queue": 0.210,
        "max_weight": 0.180,
        "deadline": 0.127,
        "deadline_power": 0.081,
    }
    for name, loss in expected.items():
        episodes = [episode(seed, "hs", flexible_power=True) for seed in range(24)]
        losses = [oracle.loss(each, getattr(rules, name)) for each in episodes]
        assert np.mean(losses) == pytest.approx(loss, abs=0.025), name


@pytest.mark.parametrize(("cells", "lit_beams"), [(1, 1), (2, 2), (7, 6)])
def test_every_rule_lights_as_many_cells_as_it_may_where_that_does_no_harm(cells, lit_beams):
    system = System.preset("hopping", beams=cells, interference=False)
    for load, deadline_slots in [(0, 10), (0.7, 1)]:
        playing = episode(
            0, "ht", system, lit_beams=lit_beams, load=load, deadline_slots=deadline_slots
        )
        for name in ("random", "round_robin", "longest_queue", "max_weight", "deadline"):
            assert (
                np.count_nonzero(playing.step(getattr(rules, name)(playing.queues)).power_w)
                == lit_beams
            )
        assert all(len(lit) <= lit_beams for lit in hindsight.plan(playing, 5))


@pytest.mark.parametrize("rule", [rules.max_weight, rules.deadline])
def test_the_search_leaves_beams_dark_where_they_would_harm(rule):
    users = draw("ht", 0, "hopping")
    waiting_mbit = np.zeros((19, 10))
    waiting_mbit[9] = 100  # Any other cell would send nothing, and interfere.
    assert rule(Queues(users, waiting_mbit, Hopping(lit_beams=19))).tolist() == [9]


def test_random_differs_between_episodes_with_the_same_users():
    users = draw("hs", 0, "hopping")
    chosen = {tuple(rules.random(HoppingEpisode(users, Hopping(), n).queues)) for n in range(5)}
    assert len(chosen) == 5


def loss_of(schedule, playing):
    return oracle.loss(playing, lambda queues: schedule[queues.slot], len(schedule))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_hindsight_finds_the_best_schedule_of_a_tiny_episode(seed):
    users = draw((9, 9, 9), seed, System.preset("hopping", beams=3))
    settings = Hopping(lit_beams=2, deadline_slots=2, load=0.6)

    def tiny():
        return HoppingEpisode(users, settings, seed)

    choices = [np.array(lit) for lit in [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2)]]
    schedules = itertools.product(choices, repeat=4)
    best = min(loss_of(schedule, tiny()) for schedule in schedules)
    assert loss_of(hindsight.plan(tiny(), 4), tiny()) == pytest.approx(best, abs=0.003)


@pytest.mark.parametrize("settings", [{}, {"lit_beams": 12, "load": 0.25}])
def test_hindsight_loses_well_less_than_the_rule_that_it_starts_from(settings):
    schedule = hindsight.plan(episode(0, **settings), 100)
    of_rule = oracle.loss(episode(0, **settings), rules.deadline, 100)
    assert loss_of(schedule, episode(0, **settings)) < 0.9 * of_rule
