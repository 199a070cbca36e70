"""The spaces of `BeamHopping-v0`, and how they stand for queues and lit cells."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from sat_env.envs.interfaces import checked_action, require_system
from sat_env.kernels.arrays import FloatArray, IntArray, SingleArray
from sat_env.kernels.hopping.arrays import Control
from sat_env.kernels.hopping.step import (
    DARK_SCORE,
    OTHER_FEATURES,
    light,
    new_slot_scratch,
    observe_cells,
)
from sat_env.kernels.observations import LARGEST_FEATURE
from sat_env.model import checks
from sat_env.model.hopping.illumination import (
    Illumination,
    Lighting,
    even_power_w,
    illumination_of,
    relative_powers,
)
from sat_env.model.hopping.queues import Queues, compiled_form
from sat_env.model.hopping.settings import NEEDS_FLEXIBLE_POWER, Hopping, hopping_arrays
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System

HOPPING_CONTROLS = ("scores", "pattern", "weights")
MAX_PATTERNS = 100_000
_SAME_POWER = 1e-9  # Two powers that differ by less than this share are equal but for rounding.


class HoppingInterface:
    """The `EnvInterface` of hopping. Users' pickles of agents hold its attributes by name."""

    payload = "hopping"  # This is what a stored agent records in place of an allocation's payload.
    dynamic = True

    def __init__(self, system: System, hopping: Hopping, control: str = "scores") -> None:
        if control not in HOPPING_CONTROLS:
            raise checks.unknown("control", control, HOPPING_CONTROLS)
        if control == "pattern" and hopping.flexible_power:
            raise ValueError(
                "control='pattern' is a discrete action, which has no powers; with flexible power "
                "use control='scores' or 'weights'"
            )
        self.system = system
        self.hopping = hopping
        self.control = control
        self.arrays = hopping_arrays(hopping, system)
        self.cell_features = hopping.deadline_slots + OTHER_FEATURES
        features = system.beams * self.cell_features
        self.observation_space: spaces.Box[Any] = spaces.Box(0, LARGEST_FEATURE, (features,))
        entries = system.beams * self.cell_entries
        self.action_space: spaces.Space[Any] = spaces.Box(-1, 1, (entries,))
        if control == "pattern":
            self._patterns = _patterns(system.beams, self.arrays.lit_beams)
            self.action_space = spaces.Discrete(len(self._patterns))

    @property
    def cell_entries(self) -> int:
        """The entries of a continuous action for each cell: its score or weight, and any power."""
        return 2 if self.control == "scores" and self.hopping.flexible_power else 1

    @functools.cached_property
    def compiled_control(self) -> Control:
        return Control(
            by_weights=self.control == "weights",
            flexible_power=self.hopping.flexible_power,
            even_power_w=even_power_w(self.system),
        )

    def __str__(self) -> str:
        advice = "env.unwrapped.encode turns lit cells into an action"
        if self.cell_entries == 2:
            advice = f"the cells' scores, then their powers; {advice}"
        elif not self.hopping.flexible_power:
            advice = f"{advice}; an action with powers {NEEDS_FLEXIBLE_POWER}"
        return f"control={self.control!r} ({advice})"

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
        """Check an action, or a batch of them, and return the numbers that the kernels take."""
        values = checked_action(action, self, batch)
        if self.control != "pattern":
            return np.array(values, order="C")
        known = (values == np.round(values)) & (values >= 0) & (values < len(self._patterns))
        checks.require("action", values, known, f"a pattern from 0 to {len(self._patterns) - 1}")
        scores = np.full((*batch, self.system.beams), DARK_SCORE)
        lit_cells = self._patterns[values.astype(np.int64)]
        np.put_along_axis(scores, lit_cells, 1, axis=-1)
        return scores

    def decode(self, queues: Queues, action: ArrayLike) -> IntArray | Illumination:
        """Return the cells that an action lights, and with flexible power also their powers."""
        power = self._powers(queues, action)
        if self.hopping.flexible_power:
            return illumination_of(power, self.system)
        return np.flatnonzero(power)

    def encode(self, queues: Queues, lit: Lighting) -> Any:
        """Return an action for exactly these cells and powers, or raise if none is found."""
        power = relative_powers(lit, self.system, self.hopping, self.arrays.lit_beams)
        if self.control == "pattern":
            return self._encode_pattern(np.flatnonzero(power))
        if self.control == "weights":
            return self._encode_weights(queues, power)
        entries = [np.where(power, 1, DARK_SCORE)]
        if self.hopping.flexible_power:
            entries.append(np.minimum(power - 1, 1))
        return np.concatenate(entries, dtype=np.float32)

    def _powers(self, queues: Queues, action: ArrayLike) -> FloatArray:
        """Return each cell's power under an action, as a multiple of the even power."""
        hopping, cells = compiled_form(queues)
        waiting_mbit = queues.waiting_mbit.copy()
        values = self.normalise(action)
        power = np.empty(self.system.beams)
        scratch = new_slot_scratch(hopping, self.compiled_control)
        light(hopping, self.compiled_control, cells, waiting_mbit, values, power, scratch)
        return power

    def _encode_pattern(self, cells: IntArray) -> np.int64:
        if len(cells) < self.arrays.lit_beams:
            raise ValueError(
                f"control={self.control!r} always lights {self.arrays.lit_beams} cells, not "
                f"{len(cells)}; control='scores' can light fewer"
            )
        last_index = len(self._patterns) - 1
        return np.int64(last_index - _patterns_after(cells, self.system.beams))

    def _encode_weights(self, queues: Queues, power: FloatArray) -> SingleArray:
        even = np.zeros(len(power), np.float32)
        favouring = np.where(power, 1, -1).astype(np.float32)
        for action in (even, favouring):
            if np.allclose(self._powers(queues, action), power, rtol=_SAME_POWER, atol=0):
                return action
        with_powers = " with these powers" if self.hopping.flexible_power else ""
        raise ValueError(
            "under control='weights' the deadline rule chooses, and it does not light just cells "
            f"{np.flatnonzero(power).tolist()}{with_powers} at even weights or at their "
            "greatest; use control='scores'"
        )


def _patterns(cells: int, lit_beams: int) -> np.ndarray:
    """Return every choice of cells, in the order of `itertools.combinations`."""
    if math.comb(cells, lit_beams) > MAX_PATTERNS:
        raise ValueError(
            f"control='pattern' lists every choice of {lit_beams} of {cells} cells, and there are "
            f"more than its limit of {MAX_PATTERNS:,}; use control='scores' or 'weights'"
        )
    choices = itertools.combinations(range(cells), lit_beams)
    end_to_end = np.fromiter(itertools.chain.from_iterable(choices), np.int16)
    return end_to_end.reshape(-1, lit_beams)


def _patterns_after(lit: IntArray, cells: int) -> int:
    """Count the patterns that come after `lit` in the order of `_patterns`.

    Such a pattern agrees with `lit` up to some place, and from there on has only higher cells.
    """
    count = 0
    for place, cell in enumerate(lit.tolist()):
        higher_cells = cells - 1 - cell
        count += math.comb(higher_cells, len(lit) - place)
    return count
