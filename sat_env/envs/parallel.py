"""`parallel_env`: an environment with an agent for each beam. Only a call imports PettingZoo."""

import importlib.util
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    import pettingzoo


def parallel_env(env: gymnasium.Env[Any, Any], reward: str = "shared") -> "pettingzoo.ParallelEnv":
    """Return a PettingZoo `ParallelEnv` that steps one of our environments, with an agent per beam.

    The agents are called `beam_0`, `beam_1` and so on, and all have the same spaces. `state()` is
    the environment's own observation. This needs the extra `multi-agent`.

    - **Allocation:** an agent sees its beam's features and a summary of its neighbours. Its action
      is its request for carriers, its request for power and its pull on users, each in [-1, 1],
      as far as the payload frees them.
    - **Beam hopping:** an agent is one of the `lit_beams`. It sees all the queues and its own
      number, and chooses a cell. With flexible power it also chooses one of nine powers. If
      several choose one cell, the first lights it and the others stay dark.

    Args:
        env: What `gymnasium.make` returns or a rollout is given, with its default `control` and
            the built-in observation. Wrappers that may change a step are refused.
        reward: With `"shared"`, each agent gets the environment's reward. With `"own"`, it gets
            its cell's part of minus the NQU, or in beam hopping the Mbit that it sent.

    Example:
        >>> env = parallel_env(gymnasium.make("sat_env:BeamHopping-v0"))
        >>> env.possible_agents
        ['beam_0', 'beam_1', 'beam_2', 'beam_3']
        >>> env.action_space("beam_0")
        Discrete(19)
    """
    if importlib.util.find_spec("pettingzoo") is None:
        raise ImportError(
            "parallel_env needs pettingzoo, which is not installed; in a clone of sat-env, run: "
            'pip install ".[multi-agent]"'
        )
    from sat_env.envs.parallel_view import ParallelView

    return ParallelView(env, reward)
