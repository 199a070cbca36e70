"""Checks, payloads, geometry, traffic, array types, and the environments' spaces."""

from sat_env.envs.allocation.interface import MAX_FEATURES, Interface, observed, space_of
from sat_env.envs.interfaces import EnvInterface
from sat_env.kernels import row as observations
from sat_env.kernels.arrays import METRICS, NONE, BoolArray, FloatArray, IntArray, SingleArray
from sat_env.kernels.layout import observations as graph_observations
from sat_env.kernels.observations import user_features_of
from sat_env.model import checks, printing
from sat_env.model.allocation import PAYLOADS, parts_of
from sat_env.model.constraints import POWER_TOLERANCE, allocation_arrays, freedom_in
from sat_env.model.layout import hexagonal_lattice, viewpoint_of
from sat_env.model.memory import require_memory, usable_cores
from sat_env.model.orbit import Viewpoint
from sat_env.model.presets import LAYOUT_PRESET, PRESETS
from sat_env.model.reach import reach_note
from sat_env.model.rewards import REWARDS, Reward, checked_reward, reward_of
from sat_env.model.snapshot import USER_FIELDS, snapshot_arrays
from sat_env.model.system import checked_system, geometry_of, require_colours, system_arrays
from sat_env.model.traffic.custom import SnapshotSet, drawn
from sat_env.model.traffic.sources import (
    MIXED,
    PROFILES,
    CheckedTraffic,
    TerminalsSeries,
    Traffic,
    has_system,
    refuse_series,
    system_for,
    user_count,
)
from sat_env.model.user_code.sameness import first_change, unchanged
from sat_env.model.user_code.user_function import FunctionError, UserFunction
