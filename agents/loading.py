"""Load an agent, given its name or its path."""

import os
from pathlib import Path

from agents import stored
from agents.adapters.saved_models import files_beside, load_saved_model
from agents.agent import Agent
from agents.dependencies import require
from agents.observation_check import Observation, ObservationCheck
from agents.problems import agent_problem
from agents.run_settings import NETWORKS
from sat_env import System
from sat_env.seam.model import checked_system


def load(
    agent: str | os.PathLike[str],
    observation: Observation | None = None,
    system: System | str | None = None,
) -> Agent:
    """Return a trained agent. All but graph networks, such as `gnn-joint`, need the extra `agents`.

    Args:
        agent: A name in `SHIPPED`, the folder of a run of `python -m agents.train`, or a `.zip`
            file that Stable-Baselines3 saved. **Loading a `.zip`, or the `vecnormalize.pkl` beside
            it, runs any code in it**, so load only those that you trust. The others run no code.
        observation: The observation function that the agent was trained with, or its
            `"FILE.py:FUNCTION"`. An agent that was trained without one ignores it.
        system: The system of a `.zip` whose spaces do not show it, because it was trained with an
            observation function; None gives the paper's. For a network that fits any system, it is
            the one whose observations `predict` takes; None gives its own, which `gnn-joint` lacks.
            Others ignore it.

    Raises:
        ValueError: If a file is missing or damaged, if the agent's observation function is missing
            or gives other values than in training, or if a saved model was trained behind wrappers
            that it does not record. `as_policy` takes such a model.
    """
    main_file = files_of(agent)[0]
    if main_file.name == stored.SPEC:
        return _load_folder(main_file.parent, observation, system)
    require("torch", "stable_baselines3")
    return load_saved_model(main_file, observation, system)


def _load_folder(
    folder: Path, observation: Observation | None, system: System | str | None
) -> Agent:
    spec = stored.read_spec(folder / stored.SPEC)
    function = None
    if spec.observation is not None:
        check = ObservationCheck.read(folder, spec.observation)
        function = check.recognised(observation, "the agent")
    weights_file = folder / stored.WEIGHTS
    if spec.network == "graph":  # It decides in NumPy, so it needs no torch.
        from agents.networks.graph.agent import GraphActor, GraphAgent  # This imports scipy.sparse.

        with stored.reading(weights_file):
            graph_actor = GraphActor.rebuild(spec, stored.read_arrays(weights_file))
        return GraphAgent.of(graph_actor, system, spec.many_systems)

    require("torch")
    from agents.networks.actor import rebuild

    with stored.reading(weights_file):
        actor = rebuild(spec, stored.read_arrays(weights_file))

    fits_any_system = NETWORKS[spec.network].fits_any_system
    agents_system = spec.system
    if fits_any_system and system is not None:
        agents_system = checked_system(system)
    options = spec.interface_options(function)
    make_agent = agent_problem(spec.problem.name).make_agent
    return make_agent(actor, agents_system, spec.problem_settings, options, fits_any_system)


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
    path = Path(agent).expanduser()
    if path.suffix.lower() != ".zip" or path.is_dir():
        return stored.files_in(stored.folder_of(agent))
    if not path.is_file():
        raise ValueError(f"no saved model {str(agent)!r}: looked for {path.absolute()}")
    return files_beside(path)
