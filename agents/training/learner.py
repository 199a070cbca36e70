"""Build the Stable-Baselines3 model of a run, and train it one stage at a time."""

import math
import zlib
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import ActionNoise
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from agents.networks.actor import Actor
from agents.networks.dense import DenseNetwork
from agents.run_settings import ON_POLICY
from agents.stored import Arrays
from agents.training import checkpoint
from agents.training.batches import Scales, TrainingVecEnv
from agents.training.grouped_ppo.base import VALUE_UNIT, GroupBuffer
from agents.training.grouped_ppo.gaussian import CellPolicy, DensePolicy
from agents.training.grouped_ppo.plans import GraphGroupPolicy, RowPolicy
from agents.training.run_spec import RunSpec

# How PPO and A2C explore with each kind of network.
_POLICIES = {"row": RowPolicy, "graph": GraphGroupPolicy, "cells": CellPolicy, "dense": DensePolicy}

# Large observations make the replay buffer shorter, so that it holds no more features than this.
_REPLAY_FEATURES = 2**25
# The steps of the whole batch between copies to DQN's target network.
_TARGET_STEPS = 32
_WARM_UP_UPDATES = 10
# The learning rate is scaled by this slope times the share of the run that is left, capped at 1.
_DECAY_SLOPE = 1.5
_SAMPLE_STEPS = 4


class _Standardiser(BaseFeaturesExtractor):
    """Brings the values of a user's observation function to order 1 for SAC, TD3 and DQN."""

    centre: torch.Tensor
    spread: torch.Tensor

    def __init__(self, space: gymnasium.Space[Any], scales: Scales) -> None:
        super().__init__(space, gymnasium.spaces.flatdim(space))
        self.register_buffer("centre", torch.tensor(scales.centre, dtype=torch.float32))
        self.register_buffer("spread", torch.tensor(scales.spread, dtype=torch.float32))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations.flatten(1) - self.centre) / self.spread


class _ScheduledNoise(ActionNoise):
    """Gaussian noise for TD3, whose spread the schedule sets."""

    def __init__(self, space: gymnasium.Space[Any]) -> None:
        self.size = gymnasium.spaces.flatdim(space)
        self.spread = 0.0

    def __call__(self) -> np.ndarray:
        return (torch.randn(self.size) * self.spread).numpy()


class Learner(BaseCallback):
    """Holds the model and its schedules.

    Each stage starts new episodes and reseeds every generator from the run's seed and the count
    of steps so far. A checkpoint therefore stores neither episodes nor generators, and a resumed
    run equals an unbroken one.
    """

    model: Any

    def __init__(self, run: RunSpec, threads: int | None, logger: Logger) -> None:
        super().__init__()
        self.run = run
        self.settings = run.settings
        self._scales = Scales.of(run)
        self._seed_parts = [run.seed]
        self.env = TrainingVecEnv(run, threads, self._scales)
        on_policy = run.algorithm in ON_POLICY
        build = self._on_policy_model if on_policy else self._off_policy_model
        self.model = build(
            env=self.env,
            seed=run.seed,
            device="cpu",
            learning_rate=self.settings.learning_rate,
            gamma=self.settings.discount,
        )
        self.model.set_logger(logger)
        self.model.lr_schedule = self._learning_rate
        if on_policy and self._scales.centre is not None:
            self.model.policy.centre.copy_(torch.tensor(self._scales.centre))
            self.model.policy.spread.copy_(torch.tensor(self._scales.spread))
        elif on_policy:
            self.model.policy.standardise(self._sample_observations())

    def start_from(self, weights: Arrays) -> None:
        """Take another agent's weights.

        Their checksum is mixed into the seed, so that the run does not replay that agent's draws.
        """
        content = b"".join(array.tobytes() for array in weights.values())
        self._seed_parts.append(zlib.crc32(content))
        if self.run.algorithm in ON_POLICY:
            tensors = {name: torch.tensor(array) for name, array in weights.items()}
            self.model.policy.start_from(tensors)
        else:
            checkpoint.restore_networks(self.model, weights)

    @property
    def done(self) -> int:
        """The number of timesteps learnt from."""
        return self.model.num_timesteps

    def learn_stage(self, show: Callable[[int], None] = lambda done: None) -> None:
        """Learn up to the next checkpoint, and `show` the count of timesteps on the way."""
        self._show = show
        sequence = np.random.SeedSequence([*self._seed_parts, self.done])
        seed = sequence.generate_state(1).item()
        self.model.set_env(self.env, force_reset=True)
        self.model.set_random_seed(seed)
        timesteps = min(self.settings.stage, self.settings.timesteps - self.done)
        self.model.learn(timesteps, self, log_interval=None, reset_num_timesteps=False)
        self._require_finite()

    def actor(self) -> Actor:
        """Return the part of the model that acts, in the form in which it is stored."""
        policy = self.model.policy
        if self.run.algorithm in ON_POLICY:
            return Actor(policy.acting_network())
        spec = self.run.agent_spec
        network = DenseNetwork(spec.interface, spec.width, spec.depth)
        acting = policy.q_net if self.run.algorithm == "dqn" else policy.actor
        is_sac = self.run.algorithm == "sac"
        network.copy_from([acting.latent_pi, acting.mu] if is_sac else [acting])
        inputs = acting.features_extractor
        if isinstance(inputs, _Standardiser):
            network.absorb_standardising(inputs.centre, inputs.spread)
        return Actor(network)

    def _require_finite(self) -> None:
        with torch.no_grad():
            total = sum(float(weights.sum()) for weights in self.model.policy.parameters())
        if not math.isfinite(total):
            raise ValueError(
                f"training diverged after {self.done:,} timesteps; start a run with a lower "
                f"learning_rate than {self.settings.learning_rate:g}"
            )

    def _on_rollout_start(self) -> None:
        self._require_finite()
        noise = self._annealed(*self.settings.noise)
        entropy = self._annealed(*self.settings.entropy)
        match self.run.algorithm:
            case "ppo" | "a2c":
                self.model.policy.noise = noise
                self.model.ent_coef = entropy
            case "sac":
                self.model.ent_coef_tensor = torch.tensor(entropy)
            case "td3":
                # With several environments, the model keeps a copy of the noise for each.
                sources = getattr(self.model.action_noise, "noises", [self.model.action_noise])
                for source in sources:
                    source.spread = noise
            case "dqn":
                self.model.exploration_rate = noise

    def _on_step(self) -> bool:
        self._show(self.done)
        return True

    def _annealed(self, start: float, end: float) -> float:
        """Return the present value of a geometric schedule."""
        if start == 0:
            return start
        return start * (end / start) ** (self.done / self.settings.timesteps)

    def _learning_rate(self, _: float) -> float:
        """Warm up over ten updates, hold for a third of the run, then fall to zero."""
        done_before_rollout = self.done - self.settings.rollout
        left = max(1 - done_before_rollout / self.settings.timesteps, 0.0)
        warm_up = self.done / (_WARM_UP_UPDATES * self.settings.rollout)
        return self.settings.learning_rate * min(warm_up, 1.0, _DECAY_SLOPE * left)

    def _sample_observations(self) -> torch.Tensor:
        """Observe a few random steps, so that the allocation in force varies too."""
        seen = [self.env.reset()]
        batch = self.env.batch
        batch.action_space.seed(self.run.seed)
        for _ in range(_SAMPLE_STEPS):
            observations, *_ = batch.step(batch.action_space.sample())
            seen.append(observations)
        return torch.tensor(np.concatenate(seen))

    def _on_policy_model(self, **keywords: Any) -> PPO | A2C:
        settings = self.settings
        keywords |= {
            "policy": _POLICIES[settings.network],
            "policy_kwargs": {
                "interface": self.run.agent_spec.interface,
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
            "max_grad_norm": settings.max_grad_norm,
        }
        if self.run.algorithm == "a2c":
            return A2C(**keywords, use_rms_prop=False)
        keywords |= {"n_epochs": settings.epochs, "clip_range": settings.clip_range}
        return PPO(**keywords, batch_size=settings.batch)

    def _off_policy_model(self, **keywords: Any) -> SAC | TD3 | DQN:
        settings = self.settings
        features = gymnasium.spaces.flatdim(self.env.observation_space)
        keywords |= {
            "policy": "MlpPolicy",
            "policy_kwargs": {
                "net_arch": [settings.width] * settings.depth,
                "optimizer_kwargs": {"fused": True},
            },
            "buffer_size": min(
                settings.replay_steps * settings.slots, _REPLAY_FEATURES // features
            ),
            "learning_starts": settings.random_steps * settings.slots,
            "batch_size": settings.batch,
            "train_freq": settings.rollout // settings.slots,
            "gradient_steps": settings.gradient_steps,
        }
        if self._scales.centre is not None:
            keywords["policy_kwargs"] |= {
                "features_extractor_class": _Standardiser,
                "features_extractor_kwargs": {"scales": self._scales},
            }
        if self.run.algorithm == "sac":
            first_entropy, _ = settings.entropy
            return SAC(**keywords, ent_coef=first_entropy)
        if self.run.algorithm == "td3":
            return TD3(**keywords, action_noise=_ScheduledNoise(self.env.action_space))
        model = DQN(**keywords, target_update_interval=_TARGET_STEPS * settings.slots)
        # DQN would overwrite its exploration rate at each step. Keep the one set for the rollout.
        model.exploration_schedule = lambda _: model.exploration_rate
        return model
