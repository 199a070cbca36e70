"""`python -m agents.train`: train an agent, or carry on with a run that was stopped."""

import argparse
import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path

from agents.dependencies import require
from agents.training import folder as folders
from agents.training.settings import ONE_STEP, Recipe, acts_on_row, fitted, tuned
from sat_env.seam import commands
from sat_env.seam.model import MIXED, PAYLOADS, checks, user_count


def build_parser(command: str = folders.COMMAND) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=command,
        description="Train an agent. With no options: PPO, all freedoms, the three profiles mixed.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--algo", metavar="NAME", help=f"{', '.join(ONE_STEP)} (default ppo)")
    add("--payload", metavar="NAME", help=f"{', '.join(PAYLOADS)} (default joint; bw for dqn)")
    add("--control", metavar="NAME", help="beam (default), or user: one action for each user")
    add("--steps", type=int, metavar="T", help="train on moving traffic, in episodes of T steps")
    add("--timesteps", type=int, metavar="N", help="decisions to learn from (default: tuned)")
    add("--seed", type=int, metavar="N", help="the same seed gives the same weights (default 0)")
    add("--out", metavar="DIR", help="a new or empty folder (default: a new one under runs/)")
    add("--resume", metavar="DIR", help="carry on from this run's last checkpoint")
    add("--threads", type=int, metavar="N", help="for the environment (default: every core)")
    commands.add_scenario_arguments(parser)
    return parser


def main(argv: Sequence[str] | None = None, command: str = folders.COMMAND) -> int:
    """Run the command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = commands.parse_arguments(build_parser(command), words)
    folder = None
    try:
        require("torch", "stable_baselines3", "tensorboard")
        if args.threads is not None:
            checks.whole_number("--threads", args.threads, 1, 1024)
        folder = _begin(args, command, words) if args.resume is None else _folder_to_resume(args)
        with commands.locked(folder):
            _train(folder, args.threads, command)
    except (ValueError, OSError, ImportError) as error:
        commands.note(f"error: {error}")
        return commands.MISTAKE
    except KeyboardInterrupt:
        resume = folder and folders.resume_command(command, folder)
        commands.note(f"Interrupted. To carry on: {resume}" if resume else "Interrupted.")
        return commands.INTERRUPTED
    return 0


def recipe_from(args: argparse.Namespace) -> Recipe:
    algorithm = "ppo" if args.algo is None else args.algo.lower()
    scenario = commands.scenario_from(args, ["mixed"])
    control = "beam" if args.control is None else args.control
    settings = tuned(algorithm, args.steps is not None, acts_on_row(scenario.system, control))
    if args.timesteps is not None:
        settings = dataclasses.replace(settings, timesteps=args.timesteps)
    if args.steps is None and scenario.dynamics.rain_median_db > 0:
        commands.note(commands.RAIN_IS_IGNORED.format(fix="add --steps"))
    labels = scenario.traffic
    if labels.keys() == set(MIXED) and all(isinstance(each, str) for each in labels.values()):
        scenario = dataclasses.replace(scenario, traffic={"mixed": "mixed"})
    elif len(labels) > 1:
        raise ValueError(
            f"an agent trains on one traffic, not on {', '.join(labels)}; choose one with "
            "--traffic (mixed is the three profiles together)"
        )
    (traffic,) = scenario.traffic.values()
    settings = fitted(settings, user_count(traffic, scenario.system), scenario.system.beams)
    payload = ("bw" if algorithm == "dqn" else "joint") if args.payload is None else args.payload
    return Recipe(algorithm, payload, args.seed or 0, args.steps, scenario, settings, control)


def _begin(args: argparse.Namespace, command: str, words: Sequence[str]) -> Path:
    """Check the flags, then create the run's folder and record its recipe there."""
    recipe = recipe_from(args)
    sizes = recipe.spec.interface.sizes  # Refuses a row with too many plans for DQN.
    if sum(sizes) == sizes.keep:
        raise ValueError(
            f"no two beams are adjacent, so --payload {recipe.payload} leaves nothing to decide; "
            "choose another payload"
        )
    if args.out is not None and not args.out.strip():
        raise ValueError("--out is empty; give it a folder or leave it out")
    folder = folders.new_default(recipe) if args.out is None else Path(args.out).expanduser()
    folders.require_unused(command, folder)
    with commands.locked(folder):
        folders.require_unused(command, folder)  # Another process may have been quicker.
        folders.write_recipe(folder, recipe, commands.command_line(command, words))
    return folder


def _folder_to_resume(args: argparse.Namespace) -> Path:
    for flag, value in vars(args).items():
        if value is not None and value is not False and flag not in ("resume", "threads"):
            name = flag.replace("_", "-")
            raise ValueError(f"--resume takes its settings from the run; leave out --{name}")
    folder = Path(args.resume).expanduser()
    folders.read_recipe(folder)  # Check it now: locking would leave a file in a wrong folder.
    return folder


def _train(folder: Path, threads: int | None, command: str) -> None:
    commands.note(f"Training in {folder}")
    from agents.training.run import carry_on

    (timesteps, seconds, nqu), uniform_nqu = carry_on(folder, threads)
    print(
        f"NQU {nqu:.4f} on validation draws (uniform {uniform_nqu:.4f}), "
        f"after {timesteps:,} timesteps in {seconds:.0f} s"
    )
    evaluate = "python -m baselines.evaluate" if command == folders.COMMAND else "sat-env evaluate"
    comparison = commands.command_line(evaluate, ["--policy", f"bw-map,{folder}"])
    commands.note(f"Compare it (add your scenario's flags): {comparison}")


run = main  # What `sat-env train` calls.

if __name__ == "__main__":
    sys.exit(main())
