"""The names of the built-in policies and agents that never give way to a user's own.

These came with their problem or before it, so no user of that problem can have taken them. Any
other built-in name gives way to the user's training run or plug-in, so these lists never grow.
"""

from sat_env.model.problems import ALLOCATION, HOPPING, Problem

_ALLOCATION = frozenset(
    {"uniform", "pow", "bw", "bw-pow", "map", "bw-map"}
    | {"pow-weighted", "bw-weighted", "bw-pow-weighted"}
    | {"best-bw-map", "joint", "joint-sticky", "hold"}
    | {"ppo-bw-map", "ppo-joint", "ppo-dynamic"}
)
_HOPPING = _ALLOCATION.union(
    {"random", "round-robin", "longest-queue", "max-weight", "deadline", "hindsight"},
    {"ppo-hopping", "gnn-joint"},
)
_RESERVED = {ALLOCATION.name: _ALLOCATION, HOPPING.name: _HOPPING}


def is_reserved(name: str, problem: Problem = ALLOCATION) -> bool:
    """Say whether a name always means the built-in policy. By default, that is in every problem."""
    return name in _RESERVED.get(problem.name, _ALLOCATION)
