"""Load an agent, given its name or its path."""

import os
from pathlib import Path

from agents import stored
from agents.adapters.saved_models import files_beside, load_saved_model
from agents.agent import Agent
from agents.dependencies import require
from sat_env.seam.model import checks

SHIPPED = {
    "ppo-bw-map": "PPO agent that sets carriers and mapping",
    "ppo-joint": "PPO agent that sets carriers, power and mapping",
    "ppo-dynamic": "PPO agent for episodes, which weighs each change against its cost",
}
"""The names of the agents that come with sat-env, and what each does."""


def load(agent: str | os.PathLike[str]) -> Agent:
    """Return a trained agent.

    Args:
        agent: A name in `SHIPPED`, the folder of a run of `python -m agents.train`, or a `.zip`
            file that Stable-Baselines3 saved. **Loading a `.zip`, or the `vecnormalize.pkl` beside
            it, runs any code in it**, so load only those that you trust. The others run no code.

    Raises:
        ValueError: If a file is missing or damaged, or if a saved model was trained behind
            wrappers that it does not record. `as_policy` takes such a model.
    """
    first, *others = files_of(agent)
    if first.name != stored.SPEC:
        require("torch", "stable_baselines3")
        return load_saved_model(first)
    spec = stored.read_spec(first)
    require("torch")
    from agents.networks.actor import rebuild

    with stored.reading(others[0]):
        actor = rebuild(spec, stored.read_arrays(others[0]))
    return Agent(actor, spec.system, spec.payload, spec.control, spec.dynamic, spec.grid)


def files_of(agent: str | os.PathLike[str]) -> list[Path]:
    """Return the files that `load` reads, for instance to copy or publish an agent.

    Args:
        agent: A name in `SHIPPED`, the folder of a training run, or a saved model's `.zip`.
    """
    if not isinstance(agent, str | os.PathLike):
        raise TypeError(
            f"an agent is given by its name or its path, not by a {type(agent).__name__}; "
            "for a model in memory use agents.as_policy"
        )
    if agent in SHIPPED:
        return stored.files_in(Path(__file__).with_name("shipped") / agent)
    path = Path(agent).expanduser()
    if path.is_dir():
        return stored.files_in(path)
    if path.suffix.lower() == ".zip":
        if not path.is_file():
            raise ValueError(f"no saved model {str(agent)!r}: looked for {path.absolute()}")
        return files_beside(path)
    if path.is_file():
        raise ValueError(f"{agent} is a file; give the folder of a training run, or a model's .zip")
    raise checks.unknown("agent", str(agent), [*SHIPPED, "the folder of a training run"])
