"""The benchmark's tasks. Each fixes a scenario, its draws and the scheduler.

A released task never changes. To change one, add its next version to `TASKS`.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

from baselines.policies.reference import PAPER_METHODS, YARDSTICK
from sat_env.seam.commands import ConfigFile, Scenario, nearest_key, problem_named

# Not the default seed, so that nobody tunes on a task's draws without meaning to.
SEED = 900_000
TRAFFIC = ("ht", "hs", "whs")


@dataclass(frozen=True)
class BenchmarkTask:
    """A comparison that is the same wherever it is run.

    Attributes:
        name: What `--task` takes for its newest version.
        version: Rises with any change of the scenario, the draws or the scheduler.
        summary: What it poses, for the results page.
        draws: The number of draws or episodes of each traffic.
        baselines: The policies whose scores are recorded. They may include the yardstick.
        problem: The name of its problem.
        system: The name of its preset.
        keys: The keys of the configuration that it changes, as `--set` would.
        steps: The length of an episode, or None for single draws.
        scheduler: What puts users on carriers.
        bound: The payload whose lower bound is recorded too, where that bound is tight.
    """

    name: str
    version: int
    summary: str
    draws: int
    baselines: tuple[str, ...]
    problem: str = "allocation"
    system: str = "paper"
    keys: Mapping[str, object] = field(default_factory=dict)
    steps: int | None = None
    scheduler: str = "native"
    bound: str | None = None

    @property
    def id(self) -> str:
        return f"{self.name}-v{self.version}"

    def scenario(self) -> Scenario:
        problem = problem_named(self.problem)
        file = ConfigFile(problem=problem).overridden(self.keys, self.id)
        system = file.system(preset=self.system)
        return Scenario(
            system,
            traffic={name: name for name in TRAFFIC},
            dynamics=file.dynamics(),
            problem=problem,
            settings=file.settings(system),
        )

    @property
    def options(self) -> dict[str, object]:
        """The values that it gives to the options of the command and of `compare`."""
        return {
            "problem": self.problem,
            "system": self.system,
            "steps": self.steps,
            "scheduler": self.scheduler,
            "seed": SEED,
        }

    @property
    def tuning_flags(self) -> str:
        """The command's flags that pose the same scenario on other draws."""
        words = ["--problem", self.problem, "--system", self.system]
        if self.keys:
            words += ["--set", *(f"{key}={json.dumps(value)}" for key, value in self.keys.items())]
        if self.steps is not None:
            words += ["--steps", str(self.steps)]
        if self.scheduler != BenchmarkTask.scheduler:
            words += ["--scheduler", self.scheduler]
        return " ".join(words)

    def refuse_changes(self, given: Mapping[str, object], as_flags: bool) -> None:
        """Refuse any option that would change the task. One that is None was not given."""
        for option, value in given.items():
            fixed = self.options.get(option)
            if value is None or (isinstance(value, str | int) and value == fixed):
                continue
            typed = f"--{option.replace('_', '-')}" if as_flags else option
            raise ValueError(
                f"{typed} would change the task {self.id}; leave it out, or leave out the task "
                f"and vary its scenario, which is {self.tuning_flags}"
            )


_SIMPLE = ("uniform", "proportional")
_HOPPING_RULES = (
    "random",
    "round-robin",
    "proportional-fair",
    "longest-queue",
    "max-rate",
    "max-weight",
    "deadline",
)
_POWER_BASELINES = (*_HOPPING_RULES, "deadline-power", "ppo-hopping-power")

_ALL = (
    BenchmarkTask(
        "row",
        version=0,
        summary="The paper's six beams, for one draw of users",
        draws=1000,
        baselines=(
            *_SIMPLE,
            *PAPER_METHODS,
            *("pow-weighted", "bw-weighted", "bw-pow-weighted", "best-bw-map", "joint"),
            *("ppo-bw-map", "ppo-joint", "gnn-joint"),
        ),
        bound="joint",
    ),
    BenchmarkTask(
        "row-moving",
        version=0,
        summary="The same beams under moving traffic, where each change costs service",
        draws=50,
        baselines=(*_SIMPLE, "hold", "bw-map", "joint", "joint-sticky", "ppo-dynamic"),
        steps=100,
    ),
    BenchmarkTask(
        "3gpp",
        version=0,
        summary="64 beams in four colours, with 3GPP's link and interference",
        draws=200,
        baselines=(*_SIMPLE, "pow", "bw", "map", "bw-map", "best-bw-map", "joint", "gnn-joint"),
        system="3gpp",
        scheduler="sinr",
    ),
    BenchmarkTask(
        "3gpp-moving",
        version=0,
        summary="The same 64 beams under moving traffic",
        draws=10,
        baselines=(*_SIMPLE, "hold", "joint", "joint-sticky", "gnn-joint"),
        system="3gpp",
        steps=100,
        scheduler="sinr",
    ),
    BenchmarkTask(
        "hopping",
        version=0,
        summary="19 cells, four lit at a time, with queues and deadlines",
        draws=200,
        baselines=(*_HOPPING_RULES, "genetic", "ppo-hopping", YARDSTICK),
        problem="hopping",
        system="hopping",
        steps=300,
    ),
    BenchmarkTask(
        "hopping-power",
        version=0,
        summary="The same 19 cells, with a power for each lit beam",
        draws=200,
        baselines=_POWER_BASELINES,
        problem="hopping",
        system="hopping",
        keys={"flexible_power": True},
        steps=300,
    ),
    BenchmarkTask(
        "leo-hopping",
        version=0,
        summary="61 cells under a satellite at 600 km, with a power for each lit beam",
        draws=100,
        baselines=_POWER_BASELINES,
        problem="hopping",
        system="leo-600",
        keys={"beams": 61, "flexible_power": True},
        steps=300,
    ),
)
TASKS = {task.id: task for task in _ALL}
"""Every version of every task by its id. A task's later versions come after its earlier ones."""


def newest_tasks() -> dict[str, BenchmarkTask]:
    return {task.name: task for task in TASKS.values()}


def task_named(name: str) -> BenchmarkTask:
    """Return the task with an id such as "row-v0", or the newest version of one such as "row"."""
    if not isinstance(name, str):
        raise TypeError(f"a task's name is text such as 'row', not {type(name).__name__}")
    newest = newest_tasks()
    known = newest | TASKS
    if name not in known:
        raise ValueError(
            f"unknown task {name!r}; the nearest valid one is {nearest_key(name, known)!r}. "
            f"Choose from {', '.join(newest)}"
        )
    return known[name]
