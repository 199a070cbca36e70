"""Co-channel interference: what a user receives from other beams on its own carrier."""

from sat_env.kernels.arrays import FloatArray, IntArray, SystemArrays
from sat_env.kernels.jit import inlined
from sat_env.kernels.link import beam_gain


@inlined
def interference_over_carrier(
    system: SystemArrays,
    carriers: IntArray,
    power_gain: FloatArray,
    beam: int,
    carrier: int,
    x_km: float,
    y_km: float,
) -> float:
    """Return I/C at a place, on one carrier of one beam. Idle carriers radiate too.

    A beam counts its carriers from its own end of the band, so those of a beam at the other end
    are numbered the other way round.
    """
    geometry, total = system.geometry, 0.0
    first, end = geometry.first_interferer[beam], geometry.first_interferer[beam + 1]
    for other in geometry.interferer[first:end]:
        same_end = geometry.band_half[other] == geometry.band_half[beam]
        if (carrier if same_end else system.carriers - 1 - carrier) < carriers[other]:
            total += power_gain[other] * beam_gain(system, other, x_km, y_km)
    return total / max(power_gain[beam] * beam_gain(system, beam, x_km, y_km), 1e-100)
