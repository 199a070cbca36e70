"""Reinforcement-learning agents for `sat_env`: train them, store them and use them as policies.

Importing this package does not import torch. Loading or training needs the extra `agents`.
"""

from agents.agent import Agent, as_policy, load
from agents.extra import make_vec_env
from agents.stored import SHIPPED, files_of

__all__ = ["SHIPPED", "Agent", "as_policy", "files_of", "load", "make_vec_env"]
