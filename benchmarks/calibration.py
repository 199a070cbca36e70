"""3GPP's calibration and link budgets, beside ours: `python -m benchmarks.calibration`.

The figures are those of TR 38.821 V16.2.0 for the downlink. Table 6.1.1.2-1 is taken from its
transcription in Gabrielcarvfer/ns-3-dev, a fork of ns-3, and Table 6.1.3.3-1 from another one.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sat_env import Allocation, BeamLayout, Snapshot, System, score
from sat_env.kernels.arrays import FloatArray
from sat_env.model.layout import viewpoint_of
from sat_env.model.orbit import GEO_ALTITUDE_KM, radius_of

TERMINAL_DBI = 39.7
USERS = 20_000
MEASURES = ("Coupling loss", "SIR", "SINR")
BEAMS = 127  # A central beam and six rings.


class Case(NamedTuple):
    """A case of the calibration. Its shadowing is the report's, below 45° and above."""

    preset: str
    changes: dict[str, float]
    shadowing_db: tuple[float, float]
    published_db: tuple[tuple[float, float, float], ...]  # 5, 50 and 95% of each measure


_SET_2 = {
    "radius_km": radius_of(0.4412, GEO_ALTITUDE_KM),
    "peak_gain_dbi": 50.5,
    "total_power_w": BEAMS * 200 * 10 ** ((32 - 50.5) / 10),  # 32 dBW/MHz over 200 MHz
}
CASES = {
    "3: GEO, Set-1": Case(
        "3gpp", {}, (2.3, 2.7), ((109.3, 113.7, 118.0), (9.7, 10.0, 10.2), (6.0, 8.1, 9.2))
    ),
    "18: GEO, Set-2": Case(
        "3gpp", _SET_2, (2.3, 2.7), ((117.4, 121.8, 126.1), (9.7, 10.0, 10.1), (-0.2, 3.4, 6.4))
    ),
    "8: LEO-600": Case(
        "leo-600", {}, (0.4, 0.4), ((96.2, 97.5, 98.9), (9.7, 9.9, 10.1), (7.5, 8.1, 8.5))
    ),
    "13: LEO-1200": Case(
        "leo-1200", {}, (0.4, 0.4), ((102.2, 103.5, 105.0), (9.7, 9.9, 10.1), (7.5, 8.1, 8.5))
    ),
}


class LinkBudget(NamedTuple):
    """A link budget at a beam's centre."""

    preset: str
    elevation_deg: float
    atmosphere_db: float  # gas and scintillation
    published_db: tuple[float, float]  # the free-space loss and the CNR


LINK_BUDGETS = {
    "3: GEO, Set-1": LinkBudget("3gpp", 12.5, 2.3, (210.6, 11.6)),
    "8: LEO-600": LinkBudget("leo-600", 30, 0.8, (179.1, 8.5)),
    "13: LEO-1200": LinkBudget("leo-1200", 30, 0.8, (184.5, 9.1)),
}


def _ring(place: tuple[int, int]) -> int:
    """Return how many steps a hexagon is from the centre, given its axial coordinates."""
    q, r = place
    return max(abs(q), abs(r), abs(q + r))


def system_of(case: Case) -> System:
    """Return the preset's beam at its usual place and six rings round it, the nearest first."""
    central = System.preset(case.preset, beams=1, **case.changes)
    lattice = [(q, r) for q in range(-6, 7) for r in range(-6, 7) if abs(q + r) <= 6]
    q, r = np.transpose(sorted(lattice, key=_ring))
    offsets = math.sqrt(3) * np.column_stack([q + r / 2, r * math.sqrt(3) / 2])
    centres_km = central.beam_centres_km + central.radius_km * offsets
    viewpoint = viewpoint_of(central.layout)
    assert viewpoint is not None
    layout = BeamLayout(centres_km, q % 2 + 2 * (r % 2), None, *viewpoint)
    return System.preset(case.preset, layout=layout, **case.changes)


def percentiles_db(case: Case) -> FloatArray:
    """Return the 5, 50 and 95% points of each measure, over the hexagons of the inner 19 beams."""
    system = system_of(case)
    random = np.random.default_rng(0)
    spread_km = random.uniform(-5, 5, (2 * USERS, 2)) * system.radius_km
    places_km = system.beam_centres_km[0] + spread_km
    places_km = places_km[Snapshot.from_users(places_km, system=system).cell < 19]
    snapshot = Snapshot.from_users(places_km, 1e-3, system)  # So little that all are served.
    sinr = score(snapshot, Allocation(np.full(system.beams, 4))).sinr
    sir = 1 / (1 / sinr - 1 / snapshot.snr)
    # The report's shadowing, which is the same on all of a user's links. The model has none.
    viewpoint = viewpoint_of(system.layout)
    assert viewpoint is not None
    _, elevation_deg = viewpoint.to_view(viewpoint.from_view(places_km))
    shadowing_db = random.normal(0, np.where(elevation_deg < 45, *case.shadowing_db))
    snr = snapshot.snr * 10 ** (shadowing_db / 10)
    nadir_loss_db = system.free_space_loss_db + system.atmospheric_loss_db
    gains_db = system.peak_gain_dbi + TERMINAL_DBI
    coupling_db = nadir_loss_db - gains_db - _decibels(snr / system.peak_snr)
    measures = coupling_db, _decibels(sir), _decibels(1 / (1 / snr + 1 / sir))
    return np.percentile(measures, [5, 50, 95], axis=1).T


def link_budget_db(budget: LinkBudget) -> tuple[float, float]:
    """Return the free-space loss and the CNR of a user at the centre of a single beam."""
    system = System.preset(
        budget.preset,
        beams=1,
        elevation_deg=budget.elevation_deg,
        atmospheric_loss_db=budget.atmosphere_db,
    )
    snr = Snapshot.from_users(system.beam_centres_km, system=system).snr
    free_space_db = system.free_space_loss_db - _decibels(snr / system.peak_snr)
    return free_space_db.item(), _decibels(snr).item()


def _decibels(ratio: FloatArray) -> FloatArray:
    return np.asarray(10 * np.log10(ratio))


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:z.1f}" for value in values).replace("-", "\N{MINUS SIGN}")


def main() -> None:
    print("| Case | dB at 5, 50 and 95% | 3GPP | Here |\n|---|---|---|---|")
    for name, case in CASES.items():
        rows = zip(MEASURES, case.published_db, percentiles_db(case), strict=True)
        for measure, published, ours in rows:
            print(f"| {name} | {measure} | {_listed(published)} | {_listed(ours)} |")
    print("\n| Case | Elevation | Gas and scintillation | 3GPP | Here |\n|---|---|---|---|---|")
    for name, budget in LINK_BUDGETS.items():
        conditions = f"{budget.elevation_deg:g}° | {budget.atmosphere_db:g} dB"
        here = _listed(link_budget_db(budget))
        print(f"| {name} | {conditions} | {_listed(budget.published_db)} | {here} |")


if __name__ == "__main__":
    main()
