"""Radio resource management for a multibeam satellite, as Gymnasium environments.

The names in `__all__` and the environment ids are the public interface.
"""

import gymnasium

from sat_env.compat import redirect_old_modules
from sat_env.envs.parallel import parallel_env
from sat_env.files.snapshots import load_snapshots, save_snapshots
from sat_env.files.terminals import read_terminals
from sat_env.model.allocation import Allocation, InfeasibleAllocationError
from sat_env.model.hopping.illumination import Illumination
from sat_env.model.hopping.queues import Queues
from sat_env.model.hopping.settings import EPISODE_SLOTS as _EPISODE_SLOTS
from sat_env.model.hopping.settings import Hopping
from sat_env.model.layout import BeamLayout
from sat_env.model.rounding import nearest_feasible
from sat_env.model.scoring import Outcome, score
from sat_env.model.snapshot import InForce, Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.episode import Episode, draw
from sat_env.model.traffic.sources import Terminals
from sat_env.viewer.maps import link_maps

__version__ = "0.2.0"

__all__ = [
    "Allocation",
    "BeamLayout",
    "Dynamics",
    "Episode",
    "Hopping",
    "Illumination",
    "InForce",
    "InfeasibleAllocationError",
    "Outcome",
    "Queues",
    "Snapshot",
    "System",
    "Terminals",
    "draw",
    "link_maps",
    "load_snapshots",
    "nearest_feasible",
    "parallel_env",
    "read_terminals",
    "save_snapshots",
    "score",
]

redirect_old_modules()


def _register(name: str, max_episode_steps: int | None = None) -> None:
    gymnasium.register(
        f"{name}-v0",
        entry_point=f"sat_env.envs.single:{name}Env",
        vector_entry_point=f"sat_env.envs.vector:{name}VectorEnv",
        max_episode_steps=max_episode_steps,
    )


_register("BeamRow")
_register("BeamRowDynamic", max_episode_steps=100)
_register("BeamGrid")
_register("BeamGridDynamic", max_episode_steps=100)
_register("BeamHopping", max_episode_steps=_EPISODE_SLOTS)
