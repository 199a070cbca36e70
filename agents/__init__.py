"""Reinforcement-learning agents for `sat_env`: train them, store them and use them as policies.

Importing this package does not import torch. Training needs the extra `agents`, and so does loading
any agent but a graph network, such as `gnn-joint`.
"""

import functools
from typing import TYPE_CHECKING, Any

from agents.adapters.make_env import make_vec_env
from agents.adapters.models import as_policy
from agents.agent import Agent
from agents.dependencies import require
from agents.loading import files_of, load
from agents.stored import SHIPPED
from sat_env.seam.packages import share_name

if TYPE_CHECKING:
    from agents.graph_policy import GraphPolicy

__all__ = ["SHIPPED", "Agent", "GraphPolicy", "as_policy", "files_of", "load", "make_vec_env"]

share_name(__name__)


def __getattr__(name: str) -> Any:
    """Import `GraphPolicy`, and so torch, only when it is asked for."""
    if name != "GraphPolicy":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        require("torch", "stable_baselines3")
    except ImportError as error:  # Raised on use, so that `from agents import *` needs neither.
        return functools.partial(_refuse, error)
    from agents.graph_policy import GraphPolicy

    return GraphPolicy


def _refuse(error: ImportError, /, *arguments: Any, **keywords: Any) -> None:
    raise error
