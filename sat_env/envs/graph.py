"""The graph of beams that the grid environments' observations and actions are laid out on."""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sat_env.kernels.arrays import FloatArray, GraphArrays, IndexArray, IntArray
from sat_env.kernels.layout.observations import interference_at
from sat_env.kernels.observations import LARGEST_FEATURE
from sat_env.model.geometry import Geometry
from sat_env.model.system import System, geometry_of, system_arrays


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
        batch = observation.shape[:-1]
        beams = len(self.amplifier)
        boundaries = len(self.boundaries)
        beams_end = beams * self.beam_features
        boundaries_end = beams_end + boundaries * self.boundary_features
        of_beams = observation[..., :beams_end]
        of_boundaries = observation[..., beams_end:boundaries_end]
        return (
            of_beams.reshape(*batch, beams, self.beam_features),
            of_boundaries.reshape(*batch, boundaries, self.boundary_features),
        )


@functools.lru_cache(maxsize=64)
def graph_arrays(system: System) -> GraphArrays:
    """Return what the kernels need of the graph, with the features that never change."""
    geometry = geometry_of(system)
    first, second = system.boundaries.T
    in_conflict = (geometry.rivals[first] == second[:, None]).any(axis=1)
    distance_radii = np.linalg.norm(geometry.centres[first] - geometry.centres[second], axis=1)
    fixed_features = [
        in_conflict,
        geometry.amplifier[first] == geometry.amplifier[second],
        geometry.colour[first] == geometry.colour[second],
        distance_radii / 2,
        _interference_between(system, second, first),
        _interference_between(system, first, second),
    ]
    # A boundary is looked up by one of its beams and the label of the other.
    label = _labels(geometry)
    boundary = np.zeros((geometry.beams, label.max() + 1), np.uint32)
    boundary[first, label[second]] = np.arange(len(first))
    boundary[second, label[first]] = np.arange(len(first))
    rivals = geometry.rivals.astype(np.uint32, order="C")
    return GraphArrays(label, boundary, rivals, np.column_stack(fixed_features))


def _interference_between(system: System, serving: IntArray, other: IntArray) -> FloatArray:
    """Return I/C under the uniform allocation, half-way from each serving beam to the other."""
    leak = np.zeros(len(serving))
    centres_km = system.beam_centres_km
    if system.interference:
        places_km = (centres_km[serving] + centres_km[other]) / 2
        interference_at(system_arrays(system), serving.copy(), places_km, leak)
    return np.minimum(leak, LARGEST_FEATURE)


def _labels(geometry: Geometry) -> IndexArray:
    """Give the beams small numbers, so that no beam is adjacent to two with the same number."""
    label = np.full(geometry.beams, -1)
    for beam, adjacent in enumerate(geometry.adjacent):
        two_steps_away = geometry.adjacent[adjacent].ravel()
        taken = set(label[two_steps_away].tolist())
        label[beam] = next(number for number in itertools.count() if number not in taken)
    return label.astype(np.uint32)
