"""`sat-env compile`: compile every kernel now, so that no later run waits for it.

A kernel is compiled for the types that it is called with. So this makes each kind of call once.
"""

import argparse
import contextlib
import sys
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

import sat_env
from baselines.evaluation.request.finding import policy
from baselines.policies.hopping import hindsight
from baselines.policies.optimisers import lower_bound
from baselines.policies.paper import scip
from baselines.policies.reference import HOPPING_RULES, REFERENCE
from baselines.pretraining.smoothed import SmoothedScore
from sat_env import Dynamics, Hopping, Snapshot, System
from sat_env.seam import commands
from sat_env.seam.hopping import HoppingEpisode
from sat_env.seam.viewer import link_db

COMMAND = "python -m baselines.precompile"


def _step(name: str, **keywords: Any) -> Any:
    env = gymnasium.make(f"sat_env:{name}-v0", disable_env_checker=True, **keywords)
    env.reset(seed=0)
    env.step(np.zeros(env.action_space.shape or ()))
    return env.unwrapped


def _allocate(system: System, environments: Sequence[str]) -> Snapshot:
    """Use the environments, the policies and the bound on a system, and return a draw."""
    snapshot = sat_env.draw("hs", 0, system)
    rain = Dynamics(rain_median_db=1)
    for name in environments:
        # With the user's own traffic, Python takes the steps and calls the kernels one by one.
        for traffic in ("hs", lambda random, system: snapshot):
            _step(name, system=system, traffic=traffic)
            _step(f"{name}Dynamic", system=system, traffic=traffic, dynamics=rain)
    joint = REFERENCE["joint"].load()
    sat_env.Episode("hs", 0, system).step(joint(snapshot), "sinr")
    lower_bound(snapshot, "joint")
    sat_env.nearest_feasible(snapshot, np.ones(system.beams))
    # With so few users, `joint` has another search, and also tries the paper's methods.
    few = Snapshot.from_users(system.beam_centres_km, 3000, system)
    scip.schedule(few, joint(few))
    link_db(system, np.zeros((1, 2)), 0)
    return snapshot


def _row() -> None:
    snapshot = _allocate(System(), ["BeamRow", "BeamGrid"])
    _step("BeamGrid", system=System(interference=True))
    with contextlib.suppress(ImportError):  # The agents need torch, which is optional.
        policy("ppo-joint")(snapshot)


def _layout() -> None:
    system = System.preset("3gpp", beams=4)
    smoothed = SmoothedScore(_allocate(system, ["BeamGrid"]))
    smoothed(np.ones(system.beams), np.ones(system.beams), np.zeros(len(system.boundaries)))
    # A row with such interference borrows the layouts' search, with its own types.
    _allocate(System(interference=True, antenna="aperture"), [])


def _hopping() -> None:
    _step("BeamHopping", system=System())
    env = _step("BeamHopping", hopping=Hopping(flexible_power=True))
    env.decode(np.zeros(env.action_space.shape))
    for name in ("deadline-power", "genetic"):
        HOPPING_RULES[name].load()(env.queues)
    hindsight.plan(HoppingEpisode(env.queues.snapshot, env.queues.hopping, 0), slots=2)


_GROUPS = {"row": _row, "layout": _layout, "hopping": _hopping}


def build_parser(command: str = COMMAND) -> argparse.ArgumentParser:
    summary = "Compile every kernel now, so that no later run waits for it."
    parser = argparse.ArgumentParser(command, description=summary)
    commands.add_version_flag(parser)
    parser.add_argument(
        "--only",
        action="append",
        choices=_GROUPS,
        help="compile only for rows, for layouts or for beam hopping; may be repeated",
    )
    return parser


def run(words: Sequence[str], command: str = COMMAND) -> int:
    """Run the command and return its exit status."""
    args = build_parser(command).parse_args(words)
    return commands.run_command(
        lambda: _compile(args.only or list(_GROUPS)),
        lambda: "The same command carries on from here.",
    )


def _compile(names: Sequence[str]) -> None:
    folder = commands.cache_folder()
    if folder is None:
        raise OSError("no cache can be written; set NUMBA_CACHE_DIR to a writable folder")
    for name in names:
        commands.note(f"Compiling: {name}")
        _GROUPS[name]()
    print(f"The compiled kernels are in {folder}")


if __name__ == "__main__":
    sys.exit(run(sys.argv[1:]))
