"""`python -m agents.train`: train agents, or carry on with runs that were stopped."""

import argparse
import glob
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from agents import stored
from agents.dependencies import require
from agents.run_settings import ALGORITHMS
from agents.training import folder as folders
from agents.training.changes import describe_settings
from agents.training.flags import run_from, seeds_from
from agents.training.memory import out_of_memory_explained
from agents.training.run_spec import RunSpec
from agents.training.start import StartingAgent
from sat_env.seam import commands
from sat_env.seam.model import PAYLOADS, checks

COMMAND = "python -m agents.train"
_MOST_THREADS = 1024


def build_parser(command: str = COMMAND) -> argparse.ArgumentParser:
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
    commands.add_scenario_arguments(parser, also_set="; or any of the settings below")
    return parser


def main(argv: Sequence[str] | None = None, command: str = COMMAND) -> int:
    """Run the command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = commands.parse_arguments(build_parser(command), words)
    training = _Training(args, command, words)
    return commands.run_command(training.perform, training.how_to_resume)


class _Training:
    """One call of the command: it records or reads its runs, and then trains each in turn."""

    def __init__(self, args: argparse.Namespace, command: str, words: Sequence[str]) -> None:
        self.args = args
        self.command = command
        self.words = words
        # What `--resume` takes to carry on with all the runs, once they are recorded.
        self.places: list[Path] = []

    def perform(self) -> None:
        require("torch", "stable_baselines3", "tensorboard")
        threads = self.args.threads
        if threads is not None:
            checks.whole_number("--threads", threads, 1, _MOST_THREADS)
        with out_of_memory_explained():
            runs = self._begin() if self.args.resume is None else self._resume()
            one_of_several = len(runs) > 1
            for folder, run in runs.items():
                with commands.locked(folder):
                    _train(folder, run, threads, one_of_several)
        self._suggest_comparison(runs)

    def how_to_resume(self) -> str:
        return f"To carry on: {self._resume_command(self.places)}" if self.places else ""

    def _resume_command(self, places: Sequence[Path]) -> str:
        return commands.command_line(self.command, ["--resume", *map(str, places)])

    def _begin(self) -> dict[Path, RunSpec]:
        """Check the flags, then create each run's folder and record the run there."""
        args = self.args
        for flag in ("out", "from"):
            if not str(getattr(args, flag)).strip():
                raise ValueError(f"--{flag} is empty; give it a value or leave it out")
        seeds = seeds_from(args)
        start_name = getattr(args, "from")
        start = None if start_name is None else StartingAgent.named(start_name)
        first_run = run_from(args, seeds[0], start)
        # This imports torch, which is slow, so the flags are checked first.
        from agents.training.batches import try_out

        try_out(first_run)
        weights = None if start is None else start.weights_for(first_run)

        place, runs = self._choose_folders(first_run, seeds)
        resume_command = self._resume_command([place])
        for folder in runs:
            folders.require_unused(folder, resume_command)
        for folder, run in runs.items():
            with commands.locked(folder):
                # Another process may have taken the folder since it was checked.
                folders.require_unused(folder, resume_command)
                if weights:
                    stored.write_arrays(folder / folders.START, weights)
                folders.write_run(folder, run, commands.command_line(self.command, self.words))
        self.places = [place]
        return runs

    def _choose_folders(self, run: RunSpec, seeds: list[int]) -> tuple[Path, dict[Path, RunSpec]]:
        """Return what `--out` is or defaults to, and the run of each seed by its folder."""
        out = None if self.args.out is None else Path(self.args.out).expanduser()
        if self.args.seeds is None:
            folder = out or folders.new_default(run)
            return folder, {folder: run}
        stem = out or folders.new_default_stem(run)
        if stem.name in ("", "..") or (stem / folders.RECORD).exists():
            raise ValueError("with --seeds, --out begins the folders' names; give one like runs/a")
        return stem, {folders.of_seed(stem, seed): replace(run, seed=seed) for seed in seeds}

    def _resume(self) -> dict[Path, RunSpec]:
        """Read the runs that `--resume` names."""
        self.places = [Path(place).expanduser() for place in self.args.resume]
        for flag, value in vars(self.args).items():
            given = value is not None and value is not False
            if given and flag not in ("resume", "threads"):
                name = flag.replace("_", "-")
                longer = ", or extend the run with --from" if flag in ("timesteps", "set") else ""
                raise ValueError(
                    f"--resume takes its settings from the run; leave out --{name}{longer}"
                )
        found = [folder for place in self.places for folder in folders.runs_at(place)]
        return {folder: folders.read_run(folder) for folder in found}

    def _suggest_comparison(self, runs: dict[Path, RunSpec]) -> None:
        policies = []
        for place in self.places:
            all_seeds = f"{place.name}={glob.escape(str(place))}-seed*"
            policies.append(str(place) if place in runs else all_seeds)
        first_run = next(iter(runs.values()))
        flags = first_run.problem.comparison_flags(first_run.scenario, policies)
        evaluate = "python -m baselines.evaluate" if self.command == COMMAND else "sat-env evaluate"
        comparison = commands.command_line(evaluate, flags)
        commands.note(f"Compare it (add your scenario's flags): {comparison}")


def _train(folder: Path, run: RunSpec, threads: int | None, one_of_several: bool) -> None:
    commands.note(f"Training in {folder}")
    from agents.training.loop import train  # This imports torch.

    result = train(folder, run, threads)
    print(f"{folder}: {result}" if one_of_several else result, flush=True)


run = main  # What `sat-env train` calls.

if __name__ == "__main__":
    sys.exit(main())
