"""The spaces of `BeamHopping-v0`, and how they stand for queues and lit cells."""

import itertools
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from sat_env.envs.interfaces import checked_action, require_system
from sat_env.kernels.arrays import FloatArray, IntArray, SingleArray
from sat_env.kernels.hopping.search import new_choice_scratch
from sat_env.kernels.hopping.step import DARK_SCORE, OTHER_FEATURES, light, observe_cells
from sat_env.kernels.observations import LARGEST_FEATURE
from sat_env.model import checks
from sat_env.model.hopping.queues import Queues, compiled_form, lit_mask
from sat_env.model.hopping.settings import Hopping, hopping_arrays
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System

HOPPING_CONTROLS = ("scores", "pattern", "weights")
MAX_PATTERNS = 100_000


class HoppingInterface:
    """The `EnvInterface` of hopping. Users' pickles of agents hold its attributes by name."""

    payload = "hopping"  # This is what a stored agent records in place of an allocation's payload.
    dynamic = True

    def __init__(self, system: System, hopping: Hopping, control: str = "scores") -> None:
        if control not in HOPPING_CONTROLS:
            raise checks.unknown("control", control, HOPPING_CONTROLS)
        self.system = system
        self.hopping = hopping
        self.control = control
        self.arrays = hopping_arrays(hopping, system)
        self.by_weights = control == "weights"
        self.cell_features = hopping.deadline_slots + OTHER_FEATURES
        features = system.beams * self.cell_features
        self.observation_space: spaces.Box[Any] = spaces.Box(0, LARGEST_FEATURE, (features,))
        self.action_space: spaces.Space[Any] = spaces.Box(-1, 1, (system.beams,))
        if control == "pattern":
            self._patterns = _patterns(system.beams, self.arrays.lit_beams)
            self.action_space = spaces.Discrete(len(self._patterns))

    def __str__(self) -> str:
        return f"control={self.control!r} (env.unwrapped.encode turns lit cells into an action)"

    def check(self, snapshot: Snapshot) -> None:
        """Refuse users of another system."""
        require_system(snapshot, self.system)

    def observe(self, queues: Queues) -> SingleArray:
        """Return the features of each cell."""
        hopping, cells = compiled_form(queues)
        observation = np.empty(self.observation_space.shape, np.float32)
        observe_cells(hopping, cells, queues.waiting_mbit.copy(), observation)
        return observation

    def normalise(self, action: ArrayLike, *batch: int) -> FloatArray:
        """Check an action, or a batch of them, and return a number for each cell."""
        values = checked_action(action, self, batch)
        if self.control != "pattern":
            return np.array(values, order="C")
        known = (values == np.round(values)) & (values >= 0) & (values < len(self._patterns))
        checks.require("action", values, known, f"a pattern from 0 to {len(self._patterns) - 1}")
        scores = np.full((*batch, self.system.beams), DARK_SCORE)
        np.put_along_axis(scores, self._patterns[values.astype(np.int64)], 1, axis=-1)
        return scores

    def decode(self, queues: Queues, action: ArrayLike) -> IntArray:
        """Return the indices of the cells that an action lights."""
        hopping, cells = compiled_form(queues)
        waiting_mbit = queues.waiting_mbit.copy()
        values = self.normalise(action)
        lit = np.empty(self.system.beams)
        scratch = new_choice_scratch(hopping)
        light(hopping, self.by_weights, cells, waiting_mbit, values, lit, scratch)
        return lit.nonzero()[0]

    def encode(self, queues: Queues, lit: ArrayLike) -> Any:
        """Return an action that lights exactly these cells, or raise if none is found."""
        mask = lit_mask(self.arrays, lit)
        if self.control == "scores":
            return np.where(mask, 1, DARK_SCORE).astype(np.float32)
        if self.control == "pattern":
            return self._encode_pattern(mask.nonzero()[0])
        return self._encode_weights(queues, mask)

    def _encode_pattern(self, cells: IntArray) -> np.int64:
        if len(cells) < self.arrays.lit_beams:
            raise ValueError(
                f"control={self.control!r} always lights {self.arrays.lit_beams} cells, not "
                f"{len(cells)}; control='scores' can light fewer"
            )
        return np.int64(len(self._patterns) - 1 - _patterns_after(cells, self.system.beams))

    def _encode_weights(self, queues: Queues, mask: FloatArray) -> SingleArray:
        cells = mask.nonzero()[0]
        even = np.zeros(len(mask), np.float32)
        favouring = (2 * mask - 1).astype(np.float32)
        for action in (even, favouring):
            if np.array_equal(self.decode(queues, action), cells):
                return action
        raise ValueError(
            "under control='weights' the deadline rule chooses, and it does not light just cells "
            f"{cells.tolist()} at even weights or at their greatest; use control='scores'"
        )


def _patterns(cells: int, lit_beams: int) -> np.ndarray:
    """Return every choice of cells, in the order of `itertools.combinations`."""
    if math.comb(cells, lit_beams) > MAX_PATTERNS:
        raise ValueError(
            f"control='pattern' lists every choice of {lit_beams} of {cells} cells, and there are "
            f"more than its limit of {MAX_PATTERNS:,}; use control='scores' or 'weights'"
        )
    choices = itertools.combinations(range(cells), lit_beams)
    return np.fromiter(itertools.chain.from_iterable(choices), np.int16).reshape(-1, lit_beams)


def _patterns_after(lit: IntArray, cells: int) -> int:
    """Count the patterns that follow one in that order: they first differ by a higher cell."""
    count = 0
    for place, cell in enumerate(lit.tolist()):
        higher_cells = cells - 1 - cell
        count += math.comb(higher_cells, len(lit) - place)
    return count
