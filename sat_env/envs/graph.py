"""The graph of beams that the grid environments' observations and actions are laid out on."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sat_env.kernels.arrays import GraphArrays, IntArray
from sat_env.model.geometry import Geometry


@dataclass(frozen=True, eq=False)
class BeamGraph:
    """K beams joined by E boundaries, as `env.unwrapped.graph` of a grid environment.

    Attributes:
        boundaries: (E, 2) The pairs of adjacent beams, in the order of their features and
            transfers. A positive transfer moves users from the first beam to the second.
        conflicts: (C, 2) The pairs that hold at most the band's carriers between them.
        amplifier: (K,) The amplifier that feeds each beam.
        beam_features: How many features each beam has.
        boundary_features: How many each boundary has.
    """

    boundaries: IntArray = field(repr=False)
    conflicts: IntArray = field(repr=False)
    amplifier: IntArray = field(repr=False)
    beam_features: int
    boundary_features: int

    def split(self, observation: Any) -> tuple[Any, Any]:
        """Return the features of the beams, (..., K, F), and of the boundaries, (..., E, G).

        Args:
            observation: One observation or a batch of them, as a NumPy array or a torch tensor.
        """
        batch, beams, boundaries = observation.shape[:-1], len(self.amplifier), len(self.boundaries)
        middle = beams * self.beam_features
        end = middle + boundaries * self.boundary_features
        return (
            observation[..., :middle].reshape(*batch, beams, self.beam_features),
            observation[..., middle:end].reshape(*batch, boundaries, self.boundary_features),
        )


@functools.lru_cache(maxsize=64)
def graph_arrays(geometry: Geometry) -> GraphArrays:
    one, other = geometry.boundaries.T
    fixed_features = [
        (geometry.rivals[one] == other[:, None]).any(axis=1),
        geometry.amplifier[one] == geometry.amplifier[other],
        geometry.colour[one] == geometry.colour[other],
        np.linalg.norm(geometry.centres[one] - geometry.centres[other], axis=1) / 2,
    ]
    boundary = geometry.boundary_between(np.arange(geometry.beams)[:, None], geometry.adjacent)
    tables = geometry.boundaries, geometry.adjacent, boundary, geometry.rivals
    return GraphArrays._make(
        [*(t.astype(np.uint32, order="C") for t in tables), np.column_stack(fixed_features)]
    )
