"""Reinforcement-learning agents for `sat_env`: train them, store them and use them as policies.

Importing this package does not import torch. Loading or training needs the extra `agents`.
"""

from agents.adapters.make_env import make_vec_env
from agents.adapters.models import as_policy
from agents.agent import Agent
from agents.loading import files_of, load
from agents.stored import SHIPPED
from sat_env.seam.packages import share_name

__all__ = ["SHIPPED", "Agent", "as_policy", "files_of", "load", "make_vec_env"]

share_name(__name__)
