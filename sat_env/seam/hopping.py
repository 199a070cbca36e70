"""Beam hopping: its episodes, its search, and what compiled policies build on."""

from sat_env.envs.hopping.interface import HOPPING_CONTROLS, HoppingInterface
from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays
from sat_env.kernels.hopping.links import capacities
from sat_env.model.hopping.episode import HoppingEpisode, SlotOutcome
from sat_env.model.hopping.illumination import Lighting
from sat_env.model.hopping.queues import best_cells, best_illumination, compiled_form
from sat_env.model.hopping.settings import (
    ENOUGH_DEADLINES,
    EPISODE_SLOTS,
    NEEDS_FLEXIBLE_POWER,
    POWER_RULE,
    deadline_rule,
    hopping_arrays,
    require_expiry,
    short_episode_note,
)
