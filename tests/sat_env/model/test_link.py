import numpy as np
import pytest
from scipy.special import jv

from sat_env import Allocation, Snapshot, System, draw, score
from sat_env.model.modcod import MODCODS
from sat_env.viewer.maps import interference_ratio


def decibels(ratio):
    return 10 * np.log10(ratio)


def bessel_gain(distance_km):
    u = 2.07123 * np.asarray(distance_km) / 50
    return (jv(1, u) / (2 * u) + 36 * jv(3, u) / u**3) ** 2


@pytest.fixture(scope="module")
def cell():
    """A fine grid over the disc of beam 2."""
    x, y = np.meshgrid(*2 * [np.arange(-49.9, 50, 0.2)])
    inside = np.hypot(x, y) < 50
    return Snapshot.from_users(np.column_stack([200 + x[inside], y[inside]]))


def test_link_budget_gives_the_check_values():
    system = System()
    snr = system.snr([0, 25, 50, 70, 100])
    assert decibels(snr) == pytest.approx([14.920, 14.186, 11.910, 8.803, 1.176], abs=1e-3)
    assert system.rate_mbps(snr) == pytest.approx([312.62, 297.91, 252.90, 193.92, 75.53], abs=0.01)


def test_cell_averages_give_the_check_values(cell):
    efficiency = np.log2(1 + cell.snr).mean()
    assert efficiency == pytest.approx(4.527, abs=1e-3)
    assert decibels(2**efficiency - 1) == pytest.approx(13.44, abs=0.01)
    assert 24 * cell.system.rate_mbps(cell.snr).mean() / 1000 == pytest.approx(6.79, abs=0.005)
    for neighbour in (1, 3):
        assert (cell.neighbour == neighbour).mean() == pytest.approx(0.117, abs=1e-3)


def test_lowest_carrier_to_interference_in_the_neighbour_area(cell):
    area = cell.positions_km[cell.neighbour == 3]
    worst = interference_ratio(cell.system, area, 3).max()
    assert -decibels(worst) == pytest.approx(22.8, abs=0.05)


def test_tabulated_pattern_equals_the_bessel_formula():
    distance_km = np.linspace(0.01, 990, 5000)
    snapshot = Snapshot.from_users(np.column_stack([0 * distance_km, distance_km]))
    assert snapshot.snr / System().peak_snr == pytest.approx(bessel_gain(distance_km), abs=1e-9)


def test_shannon_rate_equals_numpys_logarithm():
    snr = np.concatenate([[0], np.geomspace(1e-6, 1e12, 5000)])
    assert System().rate_mbps(snr) == pytest.approx(62.5 * np.log2(1 + snr), rel=1e-14)


def test_cell_is_the_nearest_beam_and_neighbour_the_next_if_strong_enough():
    rng = np.random.default_rng(0)
    positions = rng.uniform([-80, -60], [580, 60], (3000, 2))
    snapshot = Snapshot.from_users(positions)
    distance = np.hypot(positions[:, :1] - 100 * np.arange(6), positions[:, 1:])
    nearest, second = distance.argsort(axis=1).T[:2]
    second_snr = System().peak_snr * bessel_gain(np.sort(distance)[:, 1])
    eligible = decibels(second_snr) >= 8.7
    assert (snapshot.cell == nearest).all()
    assert (snapshot.neighbour == np.where(eligible, second, -1)).all()
    assert snapshot.neighbour_snr == pytest.approx(second_snr * eligible)


@pytest.mark.parametrize("model", MODCODS)
def test_modcod_is_the_best_whose_threshold_is_met(model):
    system = System(rate_model=model, roll_off=0.25, margin_db=1.5)
    table = list(MODCODS[model].values())
    thresholds = [threshold for _, threshold in table]
    for es_n0_db in [*thresholds, *np.subtract(thresholds, 1e-6), -30, 40]:
        best = max((bits for bits, needed in table if needed <= es_n0_db), default=0)
        snr = 10 ** ((es_n0_db + 1.5) / 10) / 1.25
        assert system.rate_mbps(snr) == pytest.approx(50 * best)


@pytest.mark.parametrize(
    ("model", "es_n0_db", "bits"),
    [
        ("dvb-s2", -2.36, 0),
        ("dvb-s2", -2.35, 0.490243),
        ("dvb-s2", 6.25, 1.779991),  # 8PSK 3/5 beats QPSK 8/9, whose threshold is higher
        ("dvb-s2", 30, 4.453027),
        ("dvb-s2x", -2.85, 0.434841),
        ("dvb-s2x", 1.0, 0.988858),  # an entry of DVB-S2
        ("dvb-s2x", 30, 5.900855),
    ],
)
def test_modcod_at_points_from_public_transcriptions_of_the_tables(model, es_n0_db, bits):
    rate = System(rate_model=model, roll_off=0).rate_mbps(10 ** (es_n0_db / 10))
    assert rate == pytest.approx(62.5 * bits)


def test_interference_comes_from_the_beams_on_the_users_own_frequency():
    system = System(interference=True)
    snapshot = Snapshot.from_users([(210, 5)] * 2, 1000, system)
    carriers = [1, 2, 6, 2, 3, 4]
    power_w = np.array([30, 100, 70.0])
    outcome = score(snapshot, Allocation(carriers, power_w, carrier=[0, 5]))
    gain = np.repeat(power_w / [3, 8, 7] / (200 / 24), 2)
    received = system.peak_snr * gain * bessel_gain(np.hypot(210 - 100 * np.arange(6), 5))
    # Beams 0 and 4 use carrier 0 too. Carrier 5 is third from the top, which only beam 5 reaches.
    sinr = received[2] / (1 + np.array([received[0] + received[4], received[5]]))
    assert outcome.rate_mbps == pytest.approx(62.5 * np.log2(1 + sinr), rel=1e-8)


def test_interference_never_helps():
    for seed in range(10):
        clear, noisy = (draw("hs", seed, System(interference=on)) for on in (False, True))
        allocation = Allocation([4, 2, 6, 2, 4, 4])
        assert score(clear, allocation).nqu < score(noisy, allocation).nqu
