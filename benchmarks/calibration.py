"""3GPP's calibration of a GEO system, beside ours: `python -m benchmarks.calibration`.

The figures are those of TR 38.821 V16.2.0, Table 6.1.1.2-1, downlink, as ns-3 transcribes them.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sat_env import Allocation, BeamLayout, Snapshot, System, score
from sat_env.kernels.arrays import FloatArray
from sat_env.model import orbit

ALTITUDE_KM = 35_786
TERMINAL_DBI = 39.7
USERS = 20_000
MEASURES = ("Coupling loss", "SIR", "SINR")


class Case(NamedTuple):
    beamwidth_deg: float
    gain_dbi: float
    eirp_dbw_mhz: float
    published_db: tuple[tuple[float, float, float], ...]  # 5, 50 and 95% of each measure


CASES = {
    "3: Set-1": Case(0.1765, 58.5, 40, ((109.3, 113.7, 118.0), (9.7, 10.0, 10.2), (6.0, 8.1, 9.2))),
    "18: Set-2": Case(
        0.4412, 50.5, 32, ((117.4, 121.8, 126.1), (9.7, 10.0, 10.1), (-0.2, 3.4, 6.4))
    ),
}


def _ring(place: tuple[int, int]) -> int:
    """Return how many steps a hexagon is from the centre, given its axial coordinates."""
    q, r = place
    return max(abs(q), abs(r), abs(q + r))


def system_of(case: Case) -> System:
    """Return a central beam at 45° of elevation and six rings round it, the nearest first."""
    radius_km = ALTITUDE_KM * math.radians(case.beamwidth_deg / 2)
    lattice = [(q, r) for q in range(-6, 7) for r in range(-6, 7) if abs(q + r) <= 6]
    q, r = np.transpose(sorted(lattice, key=_ring))
    centres_km = math.sqrt(3) * radius_km * np.column_stack([q + r / 2, r * math.sqrt(3) / 2])
    centres_km[:, 0] += 0.107 * ALTITUDE_KM
    return System.preset(
        "3gpp",
        layout=BeamLayout(centres_km, q % 2 + 2 * (r % 2), satellite_longitude_deg=0),
        radius_km=radius_km,
        peak_gain_dbi=case.gain_dbi,
        total_power_w=len(q) * 200 * 10 ** ((case.eirp_dbw_mhz - case.gain_dbi) / 10),
    )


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
    elevation = orbit.to_view(orbit.from_view(places_km, 0), 0)[1]
    shadowing_db = random.normal(0, np.where(elevation < 45, 2.3, 2.7))
    snr = snapshot.snr * 10 ** (shadowing_db / 10)
    nadir_loss_db = system.free_space_loss_db + system.atmospheric_loss_db
    coupling_db = nadir_loss_db - case.gain_dbi - TERMINAL_DBI - _decibels(snr / system.peak_snr)
    measures = coupling_db, _decibels(sir), _decibels(1 / (1 / snr + 1 / sir))
    return np.percentile(measures, [5, 50, 95], axis=1).T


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


if __name__ == "__main__":
    main()
