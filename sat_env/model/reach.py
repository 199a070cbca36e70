"""How much the default limit on the reach of interference leaves out."""

import numpy as np

from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.model.geometry import MAX_REACH_RADII
from sat_env.model.system import System, geometry_of

# On `3gpp`, this much less SINR raises the NQU of the best policies by about 1%.
_NOTABLE_LOSS_DB = 0.02
_SAMPLED_BEAMS = 32
# Typical users, in radii from their beam's centre.
_USERS = 0.7 * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])


def reach_note(system: System, lit_beams: int | None = None) -> str | None:
    """Return a note if the default reach flatters the results, or if the given one does nothing.

    Args:
        system: The satellite.
        lit_beams: In beam hopping, how many beams are lit at once. None stands for the uniform
            allocation, in which the beams of one colour share their carriers.
    """
    if system.interference_reach is not None:
        if system.interference:
            return None
        return "interference_reach has no effect, as this system has interference=False."
    if not system.interference:
        return None
    geometry = geometry_of(system)
    if lit_beams is None:
        overlap = (geometry.colour[:, None] == geometry.colour).astype(float)
        loss_db = _loss_db(system, geometry.interferers, overlap)
    else:
        lit_share = (lit_beams - 1) / (system.beams - 1) if lit_beams > 1 else 0.0
        loss_db = _loss_db(system, geometry.nearby, np.full((system.beams,) * 2, lit_share))
    if loss_db < _NOTABLE_LOSS_DB:
        return None
    return (
        "Interference from distant beams is left out. It would lower a typical SINR by "
        f"{loss_db:.2f} dB, so these results are optimistic; to count it, set "
        "interference_reach=inf."
    )


def _loss_db(system: System, counted: IntArray, overlap: FloatArray) -> float:
    """Return by how much the beams beyond the `counted` pairs would lower a typical user's SINR.

    `overlap[b, k]` is how often beam k radiates on a carrier that beam b uses.
    """
    centres = geometry_of(system).centres
    losses_db = []
    for beam in np.unique(np.linspace(0, system.beams - 1, _SAMPLED_BEAMS).astype(int)):
        radii = np.linalg.norm(centres[beam] + _USERS[:, None] - centres, axis=2)
        heard = system.snr(radii * system.radius_km) * (radii < MAX_REACH_RADII) * overlap[beam]
        heard[:, beam] = 0
        near = counted[counted[:, 0] == beam, 1]
        ratio = (1 + heard.sum(axis=1)) / (1 + heard[:, near].sum(axis=1))
        losses_db.append(10 * np.log10(ratio))
    return float(np.mean(losses_db))
