"""`python -m agents.train`: train agents, or carry on with runs that were stopped."""

import argparse
import dataclasses
import glob
import sys
from collections.abc import Sequence
from pathlib import Path

from agents import stored
from agents.dependencies import require
from agents.run_settings import ALGORITHMS
from agents.training import folder as folders
from agents.training.changes import describe_settings
from agents.training.flags import recipe_from, seeds_from
from agents.training.memory import OUT_OF_MEMORY, is_out_of_memory
from agents.training.run_spec import RunSpec
from agents.training.start import StartingAgent
from sat_env.seam import commands
from sat_env.seam.model import PAYLOADS, checks

# By folder. A recipe holds the code of the user's functions, so editing a file disturbs no run.
Runs = dict[Path, RunSpec]


def build_parser(command: str = folders.COMMAND) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=command,
        description="Train an agent. With no options: PPO, all freedoms, the three profiles mixed.",
        epilog=describe_settings(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    commands.add_version_flag(parser)
    add = parser.add_argument
    add("--algo", metavar="NAME", help=f"{', '.join(ALGORITHMS)} (default ppo)")
    add("--payload", metavar="NAME", help=f"{', '.join(PAYLOADS)} (default joint; bw for dqn)")
    add(
        "--control",
        metavar="NAME",
        help="beam (default), or user: one action for each user; for hopping, weights (default), "
        "scores, or with dqn pattern",
    )
    add("--steps", type=int, metavar="T", help="train on moving traffic, in episodes of T steps")
    add("--timesteps", type=int, metavar="N", help="decisions to learn from (default: tuned)")
    add(
        "--set",
        action="extend",
        nargs="+",
        metavar="KEY=VALUE",
        help="change settings, over those under [training] in the configuration file",
    )
    add("--from", metavar="AGENT", help="start from the weights of a shipped agent or of a run")
    add("--seed", type=int, metavar="N", help="the same seed gives the same weights (default 0)")
    add("--seeds", metavar="0,1,2", help="train one agent for each, into DIR-seed0 and so on")
    add("--out", metavar="DIR", help="a new or empty folder (default: a new one under runs/)")
    add(
        "--resume",
        nargs="+",
        metavar="DIR",
        help="carry on from a run's last checkpoint; for --seeds, give what --out was",
    )
    add("--threads", type=int, metavar="N", help="for the environment (default: every core)")
    commands.add_scenario_arguments(parser)
    return parser


def main(argv: Sequence[str] | None = None, command: str = folders.COMMAND) -> int:
    """Run the command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = commands.parse_arguments(build_parser(command), words)
    places: list[Path] = []
    try:
        require("torch", "stable_baselines3", "tensorboard")
        if args.threads is not None:
            checks.whole_number("--threads", args.threads, 1, 1024)
        if args.resume is None:
            place, runs = _begin(args, command, words)
            places = [place]
        else:
            places = [Path(each).expanduser() for each in args.resume]
            runs = _runs_to_resume(args, places)
        for folder, recipe in runs.items():
            with commands.locked(folder):
                _train(folder, recipe, args.threads, len(runs) > 1)
        _suggest_comparison(command, places, runs)
    except (ValueError, OSError, ImportError) as error:
        commands.note(f"error: {error}")
        return commands.MISTAKE
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        commands.note(f"error: {OUT_OF_MEMORY}")
        return commands.MISTAKE
    except KeyboardInterrupt:
        resume = commands.command_line(command, ["--resume", *map(str, places)])
        commands.note(f"Interrupted. To carry on: {resume}" if places else "Interrupted.")
        return commands.INTERRUPTED
    return 0


def _begin(args: argparse.Namespace, command: str, words: Sequence[str]) -> tuple[Path, Runs]:
    """Check the flags, then create each run's folder and record its recipe there.

    Returns what `--resume` takes to carry on with them all, and the runs.
    """
    for flag in ("out", "from"):
        if not str(getattr(args, flag)).strip():
            raise ValueError(f"--{flag} is empty; give it a value or leave it out")
    seeds, source = seeds_from(args), getattr(args, "from")
    start = None if source is None else StartingAgent.named(source)
    recipe = recipe_from(args, seeds[0], start)
    from agents.training.batches import try_out

    try_out(recipe)
    weights = start and start.weights_for(recipe)
    out = None if args.out is None else Path(args.out).expanduser()
    if args.seeds is None:
        place = out or folders.new_default(recipe)
        runs = [place]
    else:
        place = out or folders.new_default_stem(recipe)
        if place.name in ("", "..") or (place / folders.RECIPE).exists():
            raise ValueError("with --seeds, --out begins the folders' names; give one like runs/a")
        runs = [folders.of_seed(place, seed) for seed in seeds]
    folders.require_unused(command, runs, place)
    line = commands.command_line(command, words)
    recipes = {f: dataclasses.replace(recipe, seed=s) for f, s in zip(runs, seeds, strict=True)}
    for folder, recipe in recipes.items():
        with commands.locked(folder):
            folders.require_unused(command, [folder], place)  # Another process may have come first.
            if weights:
                stored.write_arrays(folder / folders.START, weights)
            folders.write_run(folder, recipe, line)
    return place, recipes


def _runs_to_resume(args: argparse.Namespace, places: Sequence[Path]) -> Runs:
    for flag, value in vars(args).items():
        if value is not None and value is not False and flag not in ("resume", "threads"):
            name = flag.replace("_", "-")
            longer = ", or extend the run with --from" if flag in ("timesteps", "set") else ""
            raise ValueError(
                f"--resume takes its settings from the run; leave out --{name}{longer}"
            )
    return {run: folders.read_run(run) for place in places for run in folders.runs_at(place)}


def _train(folder: Path, recipe: RunSpec, threads: int | None, one_of_several: bool) -> None:
    commands.note(f"Training in {folder}")
    from agents.training.loop import carry_on

    result = carry_on(folder, recipe, threads)
    print(f"{folder}: {result}" if one_of_several else result, flush=True)


def _suggest_comparison(command: str, places: Sequence[Path], runs: Runs) -> None:
    policies = [
        str(place) if place in runs else f"{place.name}={glob.escape(str(place))}-seed*"
        for place in places
    ]
    evaluate = "python -m baselines.evaluate" if command == folders.COMMAND else "sat-env evaluate"
    words = ["--policy", ",".join(["bw-map", *policies])]
    if any(recipe.scenario.hopping for recipe in runs.values()):
        words = ["--problem", "hopping", "--policy", ",".join(policies), "--against", "deadline"]
    comparison = commands.command_line(evaluate, words)
    commands.note(f"Compare it (add your scenario's flags): {comparison}")


run = main  # What `sat-env train` calls.

if __name__ == "__main__":
    sys.exit(main())
