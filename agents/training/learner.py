"""A Stable-Baselines3 model that learns a recipe, one stage at a time."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.vector import VectorEnv
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import ActionNoise

from agents.adapters.vec_env import NativeVecEnv
from agents.networks.actor import Actor
from agents.networks.dense import DenseNetwork
from agents.training.groups import VALUE_UNIT, DensePolicy, GroupBuffer, RowPolicy
from agents.training.settings import ON_POLICY, Recipe

# Training seeds start here, far above any that an evaluation uses.
FIRST_SEED = 2**62

# The length of the replay buffer and of the random warm-up, in steps of the whole batch.
_REPLAY_STEPS, _RANDOM_STEPS = 1024, 32
# Large observations make the buffer shorter, so that it holds no more features than this.
_REPLAY_FEATURES = 2**25


def make_batch(
    recipe: Recipe, slots: int, threads: int | None, control: str | None = None
) -> VectorEnv[Any, Any, Any]:
    """Return a `VectorEnv` of the recipe's problem."""
    (traffic,) = recipe.scenario.traffic.values()
    keywords: dict[str, Any] = {
        "num_envs": slots,
        "threads": threads,
        "traffic": traffic,
        "system": recipe.scenario.system,
        "payload": recipe.payload,
        "control": control or recipe.spec.control,
    }
    name = "sat_env:BeamGrid" if recipe.spec.grid else "sat_env:BeamRow"
    if recipe.steps is None:
        return gymnasium.make_vec(f"{name}-v0", **keywords)
    keywords |= {"dynamics": recipe.scenario.dynamics, "max_episode_steps": recipe.steps}
    return gymnasium.make_vec(f"{name}Dynamic-v0", **keywords)


class _GroupedVecEnv(NativeVecEnv):
    """Gives each group of slots one training seed, and saves time by skipping unread infos."""

    group = 1

    def seed(self, seed: int | None = None) -> list[int | None]:
        groups = self.num_envs // self.group
        seeds = np.random.default_rng(seed).integers(FIRST_SEED, 2 * FIRST_SEED, groups)
        self._seeds = [int(each) for each in seeds.repeat(self.group)]
        return self._seeds

    def _infos(
        self, info: dict[str, Any], ended: np.ndarray, truncated: np.ndarray
    ) -> list[dict[str, Any]]:
        return super()._infos(info, ended, truncated) if truncated.any() else [{}] * self.num_envs


class _ScheduledNoise(ActionNoise):
    """Gaussian noise for TD3, whose spread the schedule sets."""

    def __init__(self, space: gymnasium.Space[Any]) -> None:
        self.size, self.spread = gymnasium.spaces.flatdim(space), 0.0

    def __call__(self) -> np.ndarray:
        return (torch.randn(self.size) * self.spread).numpy()


class Learner(BaseCallback):
    """Holds the model and its schedules.

    Each stage starts new episodes and reseeds every generator from the run's seed and the count
    of steps so far. So a checkpoint needs neither, and a resumed run equals an unbroken one.
    """

    model: Any

    def __init__(self, recipe: Recipe, threads: int | None, logger: Logger) -> None:
        super().__init__()
        self.recipe, self.settings = recipe, recipe.settings
        self.env = _GroupedVecEnv(make_batch(recipe, self.settings.slots, threads))
        self.env.group = self.settings.group
        on_policy = recipe.algorithm in ON_POLICY
        build = self._on_policy_model if on_policy else self._off_policy_model
        rates = {"learning_rate": self.settings.learning_rate, "gamma": self.settings.discount}
        self.model = build(env=self.env, seed=recipe.seed, device="cpu", **rates)
        self.model.set_logger(logger)
        self.model.lr_schedule = self._learning_rate
        if on_policy:
            self.model.policy.standardise(self._sample_observations())

    @property
    def done(self) -> int:
        """The number of timesteps learnt from."""
        return self.model.num_timesteps

    def learn_stage(self, show: Callable[[int], None] = lambda done: None) -> None:
        """Learn up to the next checkpoint, and `show` the count of timesteps on the way."""
        self._show = show
        seed = np.random.SeedSequence([self.recipe.seed, self.done]).generate_state(1).item()
        self.model.set_env(self.env, force_reset=True)
        self.model.set_random_seed(seed)
        timesteps = min(self.settings.stage, self.settings.timesteps - self.done)
        self.model.learn(timesteps, self, log_interval=None, reset_num_timesteps=False)

    def actor(self) -> Actor:
        """Return the part of the model that acts, in the form in which it is stored."""
        policy, spec = self.model.policy, self.recipe.spec
        if self.recipe.algorithm in ON_POLICY:
            return Actor(policy.acting_network())
        network = DenseNetwork(spec.interface, spec.width, spec.depth)
        if self.recipe.algorithm == "sac":
            network.copy_from([policy.actor.latent_pi, policy.actor.mu])
        else:
            network.copy_from([policy.q_net if self.recipe.algorithm == "dqn" else policy.actor])
        return Actor(network)

    def _on_rollout_start(self) -> None:
        noise = self._annealed(*self.settings.noise)
        entropy = self._annealed(*self.settings.entropy)
        match self.recipe.algorithm:
            case "ppo" | "a2c":
                self.model.policy.noise, self.model.ent_coef = noise, entropy
            case "sac":
                self.model.ent_coef_tensor = torch.tensor(entropy)
            case "td3":
                noises = getattr(self.model.action_noise, "noises", [self.model.action_noise])
                for each in noises:
                    each.spread = noise
            case "dqn":
                self.model.exploration_rate = noise

    def _on_step(self) -> bool:
        self._show(self.done)
        return True

    def _annealed(self, start: float, end: float) -> float:
        return start and start * (end / start) ** (self.done / self.settings.timesteps)

    def _learning_rate(self, _: float) -> float:
        """Warm up over ten updates, hold for a third of the run, then fall to zero."""
        left = max(1 - (self.done - self.settings.rollout) / self.settings.timesteps, 0.0)
        warmth = self.done / (10 * self.settings.rollout)
        return self.settings.learning_rate * min(warmth, 1.0, 1.5 * left)

    def _sample_observations(self) -> torch.Tensor:
        """Observe a few random steps, so that the allocation in force varies too."""
        seen = [self.env.reset()]
        self.env.batch.action_space.seed(self.recipe.seed)
        seen += [self.env.batch.step(self.env.batch.action_space.sample())[0] for _ in range(4)]
        return torch.tensor(np.concatenate(seen))

    def _on_policy_model(self, **keywords: Any) -> PPO | A2C:
        settings = self.settings
        keywords |= {
            "policy": RowPolicy if self.recipe.spec.network == "row" else DensePolicy,
            "policy_kwargs": {
                "interface": self.recipe.spec.interface,
                "width": settings.width,
                "depth": settings.depth,
                "group": settings.group,
            },
            "rollout_buffer_class": GroupBuffer,
            "rollout_buffer_kwargs": {"group": settings.group},
            "n_steps": settings.rollout // settings.slots,
            "gae_lambda": settings.gae_lambda,
            "normalize_advantage": True,
            "vf_coef": 1 / VALUE_UNIT**2,
            "max_grad_norm": 1.0,
        }
        if self.recipe.algorithm == "a2c":
            return A2C(**keywords, use_rms_prop=False)
        # Fresh samples cost about as much as a second pass over old ones.
        return PPO(**keywords, batch_size=settings.batch, n_epochs=1, clip_range=0.3)

    def _off_policy_model(self, **keywords: Any) -> SAC | TD3 | DQN:
        settings, features = self.settings, gymnasium.spaces.flatdim(self.env.observation_space)
        keywords |= {
            "policy": "MlpPolicy",
            "policy_kwargs": {
                "net_arch": [settings.width] * settings.depth,
                "optimizer_kwargs": {"fused": True},
            },
            "buffer_size": min(_REPLAY_STEPS * settings.slots, _REPLAY_FEATURES // features),
            "learning_starts": _RANDOM_STEPS * settings.slots,
            "batch_size": settings.batch,
            "train_freq": settings.rollout // settings.slots,
            "gradient_steps": 2,
        }
        if self.recipe.algorithm == "sac":
            return SAC(**keywords, ent_coef=settings.entropy[0])
        if self.recipe.algorithm == "td3":
            return TD3(**keywords, action_noise=_ScheduledNoise(self.env.action_space))
        model = DQN(**keywords, target_update_interval=_RANDOM_STEPS * settings.slots)
        # DQN would overwrite its exploration rate at each step. Keep the one set for the rollout.
        model.exploration_schedule = lambda _: model.exploration_rate
        return model
