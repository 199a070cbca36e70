"""`python -m baselines.pretrain`: train the weights of `gnn-joint`, on generated systems.

It belongs to `baselines` because it learns from the relaxed cost that `joint` descends.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from agents import run_settings, stored
from agents.dependencies import require
from sat_env import System
from sat_env.seam import commands
from sat_env.seam.model import LAYOUT_PRESET, Interface, checks

COMMAND = "python -m baselines.pretrain"
UPDATES = 12_000
AGENT = stored.AgentSpec(
    System.preset(LAYOUT_PRESET),
    payload="joint",
    control="beam",
    dynamic=False,
    network="graph",
    width=run_settings.GRAPH_WIDTH,
    depth=run_settings.GRAPH_DEPTH,
    many_systems=True,
)

_REPORTS = 20


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=COMMAND,
        description="Train a graph network on generated systems. The defaults give gnn-joint.",
        allow_abbrev=False,
    )
    commands.add_version_flag(parser)
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="a new or empty folder for the agent")
    add("--updates", type=int, default=UPDATES, metavar="N", help="(default %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same weights")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = build_parser().parse_args(words)
    return commands.run_command(lambda: _pretrain(args, words), lambda: "Nothing was saved.")


def _pretrain(args: argparse.Namespace, words: Sequence[str]) -> None:
    require("torch")
    checks.whole_number("--updates", args.updates, 1, 10**9)
    checks.whole_number("--seed", args.seed, 0, 10**6 - 1)
    folder = Path(args.out).expanduser()
    commands.require_unused(folder)
    with commands.locked(folder):
        _train(folder, args.updates, args.seed, commands.command_line(COMMAND, words))


def _train(folder: Path, updates: int, seed: int, command: str) -> None:
    import torch

    from agents.networks.actor import Actor, one_thread
    from agents.networks.graph.network import GraphNetwork
    from baselines.pretraining.descent import descend

    began = time.process_time()
    nqus = []
    with one_thread(), commands.progress(updates, "update") as show:
        torch.manual_seed(seed)
        interface = checks.instance("interface", AGENT.interface, Interface)
        network = GraphNetwork(interface, AGENT.width, AGENT.depth)
        random = np.random.default_rng(seed)
        for done, nqu in enumerate(descend(network, updates, random), start=1):
            nqus.append(nqu)
            due = len(nqus) >= updates / _REPORTS
            show(done, f"smoothed NQU {np.mean(nqus):.4f}" if due else "")
            if due:
                nqus.clear()
    stored.write_arrays(folder / stored.WEIGHTS, Actor(network).weights())
    origin = {"command": command, "libraries": commands.library_versions()}
    stored.write_spec(folder / stored.SPEC, AGENT, origin)
    print(f"{updates:,} updates took {time.process_time() - began:.0f} s of processor time")


if __name__ == "__main__":
    sys.exit(main())
