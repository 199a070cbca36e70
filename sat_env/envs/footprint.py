"""The memory that a batch needs, which is checked before any of it is allocated.

Only what every such batch must hold during a step is counted, so none that fits is refused.
"""

import math

from gymnasium import spaces

from sat_env.envs.allocation.config import AllocationEnvConfig
from sat_env.envs.batch import AnyProblem
from sat_env.envs.hopping.config import HoppingEnvConfig
from sat_env.model.memory import require_memory
from sat_env.model.traffic.custom import SnapshotSet
from sat_env.model.traffic.sources import listed_user_counts, user_count

_NUMBER_BYTES = 8
_BOUNDS_BYTES = 10  # An entry of a batched `Box` has two float32 bounds and two flags.
_OBSERVATION_BYTES = _BOUNDS_BYTES + 2 * 4  # The batch's own float32 and the caller's copy.
_ACTION_BYTES = _BOUNDS_BYTES + _NUMBER_BYTES
_SNAPSHOT_NUMBERS = 7  # for each user
_COMPILED_NUMBERS = 10  # A snapshot's, two link rates and the beam in force.


def require_room(problem: AnyProblem, num_envs: int, is_running: bool = False) -> None:
    """Refuse a batch that cannot fit. One that `is_running` has its spaces already."""
    if isinstance(problem, HoppingEnvConfig):
        env_bytes = _NUMBER_BYTES * _hopping_numbers(problem)
    else:
        env_bytes = _NUMBER_BYTES * _allocation_numbers(problem)
    if not is_running:
        env_bytes += _OBSERVATION_BYTES * _entries(problem.interface.observation_space)
        env_bytes += _ACTION_BYTES * _entries(problem.interface.action_space)
    require_memory(
        num_envs * env_bytes,
        f"a batch of num_envs={num_envs:,}",
        "lower num_envs, or use fewer beams or users",
    )


def _entries(space: spaces.Space[object]) -> int:
    return math.prod(space.shape or ())


def _allocation_numbers(problem: AllocationEnvConfig) -> int:
    """Count the numbers in the state of one allocation environment."""
    system, users = problem.interface.system, problem.interface.users
    if problem.is_compiled:
        per_user = _COMPILED_NUMBERS + (system.layout is not None)  # A layout adds its home beam.
        return per_user * users + system.beams + system.amplifiers
    users = min(listed_user_counts(problem.checked_traffic, system), default=users)
    copies = 2 if problem.dynamic else 1  # An episode keeps its users both before and after rain.
    if isinstance(problem.checked_traffic, SnapshotSet):
        copies -= 1  # The environments share the set's own.
    return copies * _SNAPSHOT_NUMBERS * users


def _hopping_numbers(problem: HoppingEnvConfig) -> int:
    """Count the numbers in the links, queues and users of one hopping environment."""
    interface, traffic = problem.interface, problem.checked_traffic
    links = len(interface.arrays.interferer) + 3 * interface.system.beams
    queues = interface.system.beams * (problem.hopping.deadline_slots + 1)
    if isinstance(traffic, SnapshotSet):
        return links + queues
    return links + queues + _SNAPSHOT_NUMBERS * user_count(traffic, interface.system)
