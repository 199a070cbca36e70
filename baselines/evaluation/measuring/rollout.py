"""`baselines.rollout`: a policy that is given as the user's own loop over an environment."""

import functools
from collections.abc import Callable
from typing import Any, Never

from numpy.typing import ArrayLike

from sat_env import Queues, Snapshot
from sat_env.seam.commands import PROBLEMS
from sat_env.seam.model import Reward, UserFunction, checked_reward, checks

Loop = Callable[[Any], object]
"""Takes an environment, resets it and steps it to the end of one episode."""

_KEYWORDS = ("payload", "control", "observation", "reward", "render_mode", "grid")
# The environments' keywords that the evaluation sets, each with the keyword of `compare` for it.
_SET_BY_THE_EVALUATION = {
    "traffic": "traffic=",
    "system": "system=",
    "dynamics": "dynamics=",
    "config": "system= and traffic=",
    "max_episode_steps": "steps=",
}


class Rollout:
    """A loop, with what it asks of its environment. Calling it runs the loop, unscored.

    Attributes:
        keywords: The keywords of the environment that the user chose.
        grid: Whether a row of beams is to be given the spaces of the grid environments.
    """

    def __init__(self, loop: Loop, keywords: dict[str, Any], grid: bool) -> None:
        if not callable(loop) or isinstance(loop, Rollout):
            raise TypeError(
                f"rollout takes a function of an environment, not {loop!r}; give its other "
                "arguments by name, as in @baselines.rollout(control='user')"
            )
        self.__name__ = type(loop).__name__
        functools.update_wrapper(self, loop, updated=())
        self.loop = loop
        self.keywords = keywords
        self.grid = grid

    def __call__(self, env: Any, /, *arguments: Any, **keywords: Any) -> object:
        if isinstance(env, Snapshot | Queues):
            raise TypeError(
                f"{self.__name__} is a rollout, which takes an environment; give it to the "
                "evaluation as it is, and put any partial or lambda inside baselines.rollout(...)"
            )
        return self.loop(env, *arguments, **keywords)

    def keywords_as_code(self) -> list[str]:
        """Write the keywords as Python. A function goes by the name that it probably has."""
        return [f"{name}={_as_code(name, value)}" for name, value in self.keywords.items()]

    def __repr__(self) -> str:
        return f"<rollout {self.__name__}>"


def _as_code(keyword: str, value: str | UserFunction) -> str:
    if isinstance(value, str):
        return repr(value)
    if value.reference is not None:
        return repr(value.reference)
    return value.name if value.name.isidentifier() else keyword


def rollout(
    loop: Callable[[Any], object] | None = None,
    /,
    *,
    payload: str | None = None,
    control: str | None = None,
    observation: Callable[[Snapshot], ArrayLike] | str | None = None,
    reward: Reward | None = None,
    render_mode: str | None = None,
    grid: bool = False,
    **unknown: Never,
) -> Callable[..., Any]:
    """Make your own loop over an environment into a policy for `compare` or `--policy`.

    The loop is called once for each draw or episode, with a bare Gymnasium environment of the
    evaluation's scenario. It may put any wrappers around it, and use any library. It must reset
    the environment and step it until the episode ends. Whatever seed it gives, a reset begins
    this draw. The score is that of the bare environment, and what the loop returns is ignored.

    The policy fails if the loop stops early, resets in mid-episode or steps past the end.

    Args:
        loop: A function of the environment. Leave it out to get a decorator.
        payload: The environment's `payload`. None gives its default.
        control: The environment's `control`. None gives its default.
        observation: The environment's observation function. None gives the built-in features.
        reward: The reward that the loop is shown, for a model that reads it. It is not what the
            tables show. None gives the evaluation's.
        render_mode: The environment's `render_mode`.
        grid: Whether to use `BeamGrid-v0` or `BeamGridDynamic-v0` on a row of beams. A system
            with a layout always gets those.

    Example:
        >>> import baselines
        >>> @baselines.rollout(payload="bw")
        ... def even(env):
        ...     env.reset()
        ...     env.step([0.0] * 6)
        >>> frame = baselines.compare([even, "uniform"], "hs", draws=1, jobs=1, progress=False)
        >>> frame["nqu"].round(4).nunique()
        1
    """
    for name in unknown:
        if name in _SET_BY_THE_EVALUATION or name in PROBLEMS:
            keyword_of_compare = _SET_BY_THE_EVALUATION.get(name, f"{name}=")
            raise TypeError(
                f"{name} is part of the scenario, which every policy shares; give "
                f"baselines.compare {keyword_of_compare}, or the command its flag"
            )
        raise TypeError(str(checks.unknown("keyword of rollout", name, _KEYWORDS)))
    checks.instance("grid", grid, bool)
    given = {
        "payload": payload,
        "control": control,
        "observation": None if observation is None else UserFunction.of("observation", observation),
        "reward": None if reward is None else checked_reward(reward),
        "render_mode": render_mode,
    }
    keywords = {name: value for name, value in given.items() if value is not None}
    decorate = functools.partial(Rollout, keywords=keywords, grid=grid)
    return decorate if loop is None else decorate(loop)
