"""Find a policy by its name: a built-in one, a trained agent, a plug-in or a user's own."""

import functools
import importlib.metadata
import importlib.util
import os
from pathlib import Path
from typing import Any

from baselines.evaluation.study.failures import require_problem
from baselines.policies.reference import BUILT_IN, Policy
from sat_env.seam.commands import DEFAULT_PROBLEM, Scenario, is_reserved
from sat_env.seam.model import checks
from sat_env.seam.packages import (
    PROJECT,
    Bundle,
    FunctionSource,
    digest,
    from_module,
    from_reference,
)

ENTRY_POINT_GROUP = "sat_env.policies"
# Version 0.1.0 hashed the source of `agents` into an agent's fingerprint. This is the hash of its
# last release, and stays so that the results that it saved are still found.
_AGENT_SALT = "0962cc022749a304"

Named = str | os.PathLike[str] | Policy
"""A policy, or a name or path that stands for one."""


def policy(name: str | os.PathLike[str]) -> Policy:
    """Return the policy that a name stands for.

    Args:
        name: One of these:

            - a name that `python -m baselines.evaluate --list` shows, such as `"bw-map"`;
            - `"file.py:function"` or `"package.module:function"`;
            - the folder of a training run;
            - the `.zip` file of a saved Stable-Baselines3 model.

    Returns:
        A function that takes a `Snapshot` and returns an `Allocation`. A policy for beam hopping,
        such as `"deadline"`, takes `Queues` and returns the indices of the cells to light.

    Raises:
        TypeError: If `name` is neither text nor a path.
        ValueError: If there is no such policy, file, module or function.
        ImportError: If the policy needs a library that is not installed.

    Example:
        >>> import baselines, sat_env
        >>> uniform = baselines.policy("uniform")
        >>> uniform(sat_env.draw("hs", seed=0)).carriers.tolist()
        [4, 4, 4, 4, 4, 4]
    """
    if not isinstance(name, str | os.PathLike):
        raise TypeError(f"a policy's name is text such as 'bw-map', not {type(name).__name__}")
    return resolve(os.fspath(name)).load()


def known() -> dict[str, tuple[str, str]]:
    """Return the payload and the summary of every policy that has a name."""
    names = {name: (entry.payload, entry.summary) for name, entry in BUILT_IN.items()}
    names |= {name: ("agent", summary) for name, summary in _shipped().items()}
    for name, entry in _entry_points().items():
        if not is_reserved(name):
            names[name] = "plug-in", entry.value
    return names


def resolve(name: str, scenario: Scenario | None = None) -> FunctionSource:
    """Find a policy without running its code. That is left to a worker, which is supervised.

    An agent is handed the scenario's observation function, if there is one.
    """
    reserved = is_reserved(name, DEFAULT_PROBLEM if scenario is None else scenario.problem)
    if name in BUILT_IN and (reserved or not _is_taken(name)):
        if scenario is not None:
            require_problem(name, BUILT_IN[name].problem, scenario)
        return FunctionSource(BUILT_IN[name].load, name, reference=name)
    if is_agent(name) or (reserved and name in _shipped()):
        return _from_agent(name, scenario)
    if entry := _entry_points().get(name):
        return from_module(entry.module, entry.attr or "allocate")
    if source := from_reference(name, "policy", "allocate"):
        return source
    if "/" in name or os.sep in name:
        raise ValueError(f"no folder {name!r}; give a training run's folder, or FILE.py:FUNCTION")
    raise checks.unknown("policy", name, [*known(), "FILE.py:FUNCTION", "RUN_DIR"])


def is_agent(name: str) -> bool:
    if _is_taken(name):
        return _is_run(name)
    is_folder = name != "" and name not in BUILT_IN and Path(name).expanduser().is_dir()
    return name in _shipped() or name.lower().endswith(".zip") or is_folder


def _is_taken(name: str) -> bool:
    """Say whether one of our names gives way to the user's run or plug-in of that name."""
    is_ours = name in BUILT_IN or name in _shipped()
    return is_ours and not is_reserved(name) and (_is_run(name) or name in _entry_points())


def _is_run(name: str) -> bool:
    return Path(name, "agent.json").is_file()


def renamed(item: str) -> tuple[str, str]:
    """Split `NAME=POLICY`. An item without `NAME=`, or an existing path, is its own name."""
    equals = item.find("=", 1)  # A name has at least one character.
    if equals in (-1, len(item) - 1) or exists(item):
        return item, item
    return item[:equals], item[equals + 1 :]


def with_name(policy: object) -> tuple[str, Named]:
    """Return a policy's name in the tables, and the policy. Refuse anything that is not one."""
    if isinstance(policy, str):
        return renamed(policy)
    if isinstance(policy, os.PathLike):
        return os.fspath(policy), policy
    if not callable(policy):
        raise TypeError(f"a policy is a name or a function of a Snapshot, not {policy!r}")
    return getattr(policy, "__name__", type(policy).__name__), policy


def exists(policy: str | os.PathLike[str]) -> bool:
    """Say whether a policy is an existing path, or `FILE:FUNCTION` with an existing file."""
    file, _, function = os.fspath(policy).rpartition(":")
    if not function.replace(".", "_").isidentifier():
        file = ""
    try:
        return Path(policy).expanduser().exists() or Path(file).expanduser().is_file()
    except (OSError, RuntimeError):  # Too long for a path, or no such home folder.
        return False


def _entry_points() -> dict[str, importlib.metadata.EntryPoint]:
    return {entry.name: entry for entry in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)}


def _shipped() -> dict[str, str]:
    if _hiding_agents() is None:
        return importlib.import_module("agents").SHIPPED
    # List the agents anyway, so that asking for one gets an explanation.
    names = sorted(path.name for path in (PROJECT / "agents/shipped").iterdir())
    return dict.fromkeys(names, "hidden by your own `agents`; use the command sat-env evaluate")


def _hiding_agents() -> str | None:
    """Return the user's file that `import agents` finds in place of our package, if any."""
    spec = importlib.util.find_spec("agents")
    found = spec and spec.origin
    return found if found and Path(found).resolve().parent != PROJECT / "agents" else None


def _from_agent(name: str, scenario: Scenario | None) -> FunctionSource:
    if hiding := _hiding_agents():
        raise ImportError(
            f"{hiding} hides sat-env's package `agents`, which {name} needs; use the command "
            "sat-env evaluate, or rename yours"
        )
    import agents

    where = name if name in agents.SHIPPED else Path(name).expanduser()
    paths = [path.absolute() for path in agents.files_of(where)]
    bundle = Bundle.read(paths[0].parent, paths)
    fingerprint = digest(bundle.fingerprint(), _AGENT_SALT)
    file = "" if name in agents.SHIPPED or Path(where).is_dir() else paths[0].name
    handed = {}
    if scenario is not None and scenario.observation is not None:
        handed = {"observation": scenario.observation, "system": scenario.system}
        fingerprint = digest(fingerprint, scenario.observation.fingerprint)
    # A saved model may name classes of the user's, and an observation function may read data.
    # The fingerprint covers neither.
    origin = str(paths[0]) if file or handed else None
    loader = functools.partial(_load_agent, bundle, file, **handed)
    return FunctionSource(loader, fingerprint, origin=origin)


def _load_agent(bundle: Bundle, file: str, **handed: Any) -> Policy:
    """Load the agent that is one file of a bundle, or its whole folder if `file` is empty."""
    import agents

    return agents.load(bundle.folder() / file, **handed)
