"""The spaces of `BeamHopping-v0`, and the translation between them and queues or lit cells."""

import itertools
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from sat_env.envs.allocation.interface import checked_action, require_system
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
    """How an agent sees the queues and lights cells: spaces, `observe`, `decode` and `encode`."""

    payload, dynamic = "hopping", True  # What an `Interface` says of its kind of environment.

    def __init__(self, system: System, hopping: Hopping, control: str = "scores") -> None:
        if control not in HOPPING_CONTROLS:
            raise checks.unknown("control", control, HOPPING_CONTROLS)
        self.system, self.hopping, self.control = system, hopping, control
        self.arrays, self.by_weights = hopping_arrays(hopping, system), control == "weights"
        self.cell_features = hopping.deadline_slots + OTHER_FEATURES
        self.observation_space = spaces.Box(
            0, LARGEST_FEATURE, (system.beams * self.cell_features,)
        )
        self.action_space: spaces.Space[Any] = spaces.Box(-1, 1, (system.beams,))
        if control == "pattern":
            self._patterns = _patterns(system.beams, self.arrays.lit_beams)
            self.action_space = spaces.Discrete(len(self._patterns))

    def __str__(self) -> str:
        return f"control={self.control!r} (env.unwrapped.encode turns lit cells into an action)"

    def check(self, snapshot: Snapshot) -> None:
        require_system(snapshot, self.system)

    def observe(self, queues: Queues) -> SingleArray:
        observation = np.empty(self.observation_space.shape, np.float32)
        observe_cells(*compiled_form(queues), queues.waiting_mbit.copy(), observation)
        return observation

    def normalise(self, action: ArrayLike, *batch: int) -> FloatArray:
        """Check an action, or a batch of them, and return a number for each cell."""
        values = checked_action(action, (*batch, *(self.action_space.shape or ())), self)
        if self.control != "pattern":
            return np.array(values, order="C")
        known = (values == np.round(values)) & (values >= 0) & (values < len(self._patterns))
        checks.require("action", values, known, f"a pattern from 0 to {len(self._patterns) - 1}")
        scores = np.full((*batch, self.system.beams), DARK_SCORE)
        np.put_along_axis(scores, self._patterns[values.astype(np.int64)], 1, axis=-1)
        return scores

    def decode(self, queues: Queues, action: ArrayLike) -> IntArray:
        (hopping, cells), lit = compiled_form(queues), np.empty(self.system.beams)
        waiting_mbit, values = queues.waiting_mbit.copy(), self.normalise(action)
        light(
            hopping, self.by_weights, cells, waiting_mbit, values, lit, new_choice_scratch(hopping)
        )
        return lit.nonzero()[0]

    def encode(self, queues: Queues, lit: ArrayLike) -> Any:
        mask = lit_mask(self.arrays, lit)
        cells = mask.nonzero()[0]
        if self.control == "scores":
            return np.where(mask, 1, DARK_SCORE).astype(np.float32)
        if self.control == "pattern" and len(cells) < self.arrays.lit_beams:
            raise ValueError(
                f"control={self.control!r} always lights {self.arrays.lit_beams} cells, not "
                f"{len(cells)}; control='scores' can light fewer"
            )
        if self.control == "pattern":
            return np.int64(len(self._patterns) - 1 - _patterns_after(cells, len(mask)))
        for action in (np.zeros(len(mask), np.float32), (2 * mask - 1).astype(np.float32)):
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
    return sum(math.comb(cells - 1 - cell, len(lit) - i) for i, cell in enumerate(lit.tolist()))
