"""What a run is to do, and each algorithm's tuned settings."""

from dataclasses import dataclass, replace
from typing import Any

from agents.stored import AgentSpec
from sat_env import System
from sat_env.seam.commands import Scenario
from sat_env.seam.model import checks, parts_of, user_count

MAX_SEED = 999_999
MAX_TIMESTEPS = 10**11
MAX_STEPS = 10**6

ON_POLICY = ("ppo", "a2c")
CONTROLS = ("beam", "user")

_SMALL_USERS, _SMALL_BEAMS = 2048, 32


@dataclass(frozen=True)
class Hyperparameters:
    """How an algorithm trains. A timestep is one step of one slot of the batch.

    Attributes:
        timesteps: The length of the run.
        stage: The timesteps between checkpoints.
        slots: How many environments are stepped together.
        rollout: The timesteps between updates.
        batch: The timesteps in a minibatch.
        learning_rate: The peak of the schedule.
        width: The units in a hidden layer.
        depth: The number of hidden layers.
        noise: The spread of the noise on actions, or for DQN the chance of a random action. It
            falls geometrically from the first value to the second over the run.
        entropy: The weight of the entropy bonus, which falls in the same way.
        group: How many slots share a seed, and so face the same traffic.
        discount: The discount factor, gamma.
        gae_lambda: The lambda of generalised advantage estimation.
    """

    timesteps: int
    stage: int
    slots: int
    rollout: int
    batch: int
    learning_rate: float
    width: int
    depth: int
    noise: tuple[float, float]
    entropy: tuple[float, float] = (0.0, 0.0)
    group: int = 1
    discount: float = 0.0
    gae_lambda: float = 0.0


_PPO = Hyperparameters(
    timesteps=1_024_000,
    stage=102_400,
    slots=1024,
    rollout=2048,
    batch=1024,
    learning_rate=3e-3,
    width=48,
    depth=3,
    noise=(0.25, 0.06),
    entropy=(0.1, 0.005),
    group=8,
)
_OFF_POLICY = Hyperparameters(
    timesteps=153_600,
    stage=10_240,
    slots=64,
    rollout=64,
    batch=256,
    learning_rate=2e-3,
    width=128,
    depth=2,
    noise=(0.4, 0.15),
)
ONE_STEP = {
    "ppo": _PPO,
    "a2c": replace(_PPO, rollout=1024),
    "sac": replace(_OFF_POLICY, timesteps=102_400, noise=(0.0, 0.0), entropy=(3e-3, 3e-4)),
    "td3": _OFF_POLICY,
    "dqn": replace(_OFF_POLICY, timesteps=307_200, stage=30_720, noise=(1.0, 0.2)),
}
# An allocation matters for a few steps only, since the next one can undo it.
EPISODES = {name: replace(settings, discount=0.6) for name, settings in ONE_STEP.items()}
# Here every slot needs its own pass through the network, so the network is narrower.
EPISODES["ppo"] = replace(
    EPISODES["ppo"], rollout=4096, learning_rate=2e-3, width=40, discount=0.7, gae_lambda=0.3
)
EPISODES["a2c"] = replace(EPISODES["ppo"], rollout=1024)


# What differs on a layout, or with an action for each user. PPO and A2C then have the dense
# network, and TD3 learns nothing at its usual rate.
_DENSE = {"learning_rate": 2e-3, "width": 128, "depth": 2, "noise": (0.2, 0.05), "entropy": (0, 0)}
_OFF_THE_ROW: dict[str, Any] = {"ppo": _DENSE, "a2c": _DENSE, "td3": {"learning_rate": 3e-4}}


def acts_on_row(system: System, control: str) -> bool:
    """Say whether the actions are those of a row's beams, which the row network is made for."""
    return system.layout is None and control == "beam"


def tuned(algorithm: str, dynamic: bool, on_row: bool = True) -> Hyperparameters:
    """Return an algorithm's settings for the one-step problem, or for episodes."""
    if algorithm not in ONE_STEP:
        raise checks.unknown("algorithm", algorithm, ONE_STEP)
    settings = (EPISODES if dynamic else ONE_STEP)[algorithm]
    return settings if on_row else replace(settings, **_OFF_THE_ROW.get(algorithm, {}))


def fitted(settings: Hyperparameters, users: int, beams: int) -> Hyperparameters:
    """Shrink the batches of a large system, so that it needs no more memory than a small one."""
    size = max(users // _SMALL_USERS, beams // _SMALL_BEAMS)
    factor = min(2 ** size.bit_length(), settings.slots // settings.group)
    return replace(
        settings,
        slots=settings.slots // factor,
        rollout=settings.rollout // factor,
        batch=max(settings.batch // factor, settings.group),
        stage=settings.stage // factor,
    )


@dataclass(frozen=True)
class Recipe:
    """Everything that decides a run's weights. `steps` is an episode's length, if there is one."""

    algorithm: str
    payload: str
    seed: int
    steps: int | None
    scenario: Scenario
    settings: Hyperparameters
    control: str = "beam"

    def __post_init__(self) -> None:
        parts_of(self.payload)
        tuned(self.algorithm, dynamic=False)  # Refuses an unknown algorithm.
        if self.algorithm == "dqn" and self.scenario.system.layout is not None:
            raise ValueError(
                "DQN chooses among the carrier plans of a row, and this system has a layout; "
                "use --algo ppo, a2c, sac or td3"
            )
        if self.control not in CONTROLS:
            raise checks.unknown("control", self.control, CONTROLS)
        if self.algorithm == "dqn" and self.control != "beam":
            raise ValueError("DQN chooses among carrier plans, so leave out --control")
        if self.algorithm == "dqn" and self.payload != "bw":
            raise ValueError("DQN chooses among carrier plans, so it needs --payload bw")
        checks.whole_number("--seed", self.seed, 0, MAX_SEED)
        checks.whole_number("--timesteps", self.settings.timesteps, 1, MAX_TIMESTEPS)
        if self.steps is not None:
            checks.whole_number("--steps", self.steps, 1, MAX_STEPS)

    @property
    def spec(self) -> AgentSpec:
        system = self.scenario.system
        if self.control == "user":  # A list of terminals may have another number than the system.
            (traffic,) = self.scenario.traffic.values()
            system = replace(system, users=user_count(traffic, system))
        row_network = self.algorithm in ON_POLICY and acts_on_row(system, self.control)
        return AgentSpec(
            system=system,
            payload=self.payload,
            control="plan" if self.algorithm == "dqn" else self.control,
            dynamic=self.steps is not None,
            network="row" if row_network else "dense",
            width=self.settings.width,
            depth=self.settings.depth,
        )
