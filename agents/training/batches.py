"""The batches of environments that a run steps, and the scales of their rewards and features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import flatdim
from gymnasium.wrappers.vector import TransformReward

from agents.adapters.vec_env import NativeVecEnv
from agents.observation_check import FIRST_SEED, GENTLE_REACH, random_actions
from agents.problems.record import Batch
from agents.training.function_samples import require_repeatable
from agents.training.memory import require_fit
from agents.training.run_spec import RunSpec
from sat_env.seam.model import checks, user_count

# Two gentle actions on the same users differ in NQU by about this much on the paper's system.
_NQU_DIFFERENCE = 0.03
_SURVEY_DRAWS = 64
_SURVEY_STEPS = 3
# Rewards that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-12
# A feature's spread counts as at least this share of its mean, so that rounding is not magnified.
_LEAST_RELATIVE_SPREAD = 1e-4
_NO_SPREAD = 1e-30  # A feature with less is always 0, and is left unscaled.
_MAX_ROLLOUT_FEATURES = 2**29


def make_batch(
    run: RunSpec, num_envs: int, threads: int | None, control: str | None = None
) -> Batch:
    """Return a batch of the run's environments. `control` replaces the run's."""
    try:
        return run.problem.make_batch(
            run.scenario,
            run.interface_options,
            run.steps,
            num_envs=num_envs,
            threads=threads,
            traffic=run.traffic,
            system=run.scenario.system,
            control=control or run.interface_options.control,
        )
    except ValueError as error:
        if "num_envs" not in str(error):
            raise
        # A batch that is too large names its own keyword, but the user gave a setting.
        raise ValueError(str(error).replace("num_envs", "slots")) from None


def try_out(run: RunSpec) -> None:
    """Refuse a run that would fail at its first steps, before anything is written."""
    run.problem.check_interface(run.interface)
    _check_sizes(run)
    require_fit(run)

    batch = make_batch(run, run.settings.slots, threads=1)
    _reset(batch, [FIRST_SEED] * run.settings.slots)
    batch.close()

    function = run.scenario.observation
    if run.observation_check and (difference := run.observation_check.difference(function)):
        raise function.fault(
            f"{difference}, when it is given a snapshot again; it must depend on the snapshot alone"
        )
    if run.has_custom_parts:
        _survey(run, draws=2)
    require_repeatable(run)


def _check_sizes(run: RunSpec) -> None:
    settings = run.settings
    users = user_count(run.traffic, run.scenario.system)
    most_envs = checks.MAX_BATCH_USERS // users
    checks.whole_number(f"with {users:,} users, slots", settings.slots, 1, most_envs)
    features = flatdim(run.interface.observation_space)
    most_timesteps = _MAX_ROLLOUT_FEATURES // features
    for name, timesteps in (("rollout", settings.rollout), ("batch", settings.batch)):
        checks.whole_number(f"with {features:,} features, {name}", timesteps, 1, most_timesteps)


def _reset(batch: Batch, seeds: Sequence[int]) -> np.ndarray:
    """Reset each environment with its own seed, which Gymnasium's annotation does not foresee."""
    observations, _ = batch.reset(seed=seeds)  # type: ignore[arg-type]
    return observations


@dataclass(frozen=True)
class Scales:
    """What brings the user's reward and observation to the sizes that the settings are tuned for.

    Shifting a reward and multiplying it by a positive number leaves the best policy as it is. The
    features' `centre` and `spread` are None for the built-in observation.
    """

    reward_centre: float = 0.0
    reward_unit: float = 1.0
    centre: np.ndarray | None = None
    spread: np.ndarray | None = None

    @classmethod
    def of(cls, run: RunSpec) -> "Scales":
        """Measure them. They do not depend on the seed, so a critic still fits after `--from`."""
        scales = cls(reward_unit=run.problem.reward_unit)
        if run.reward_name is None and run.scenario.observation is None:
            return scales
        draws = min(_SURVEY_DRAWS, 2 * run.settings.slots)
        gentle = _survey(run, draws)
        if run.reward_name is not None:
            bold = _survey(run, draws, reach=1.0)
            unit = _reward_unit(run, gentle.reward_pairs, bold.reward_pairs)
            scales = replace(scales, reward_centre=gentle.reward_pairs.mean(), reward_unit=unit)
        if run.scenario.observation is not None:
            centre = gentle.features.mean(axis=0, dtype=np.float64)
            spread = gentle.features.std(axis=0, dtype=np.float64)
            spread = np.maximum(spread, _LEAST_RELATIVE_SPREAD * np.abs(centre))
            spread = np.where(spread > _NO_SPREAD, spread, 1.0)
            scales = replace(scales, centre=centre, spread=spread)
        return scales


def _reward_unit(run: RunSpec, gentle: np.ndarray, bold: np.ndarray) -> float:
    """Return the unit in which two gentle actions' rewards differ as much as their NQUs would.

    Under a light load, all gentle actions may meet the whole demand. Bold ones then set the unit.
    """
    # A built-in reward is worked out from numbers of order 1, even where it is zero.
    least = 1.0 if isinstance(run.scenario.reward, str) else 0.0
    size = max(np.abs(gentle).max(), np.abs(bold).max(), least)
    for pairs in (gentle, bold):
        first_rewards, second_rewards = pairs.T
        difference = np.abs(first_rewards - second_rewards).mean()
        if difference > _ROUNDING * size:
            return difference / _NQU_DIFFERENCE
    return size or 1.0


class _Survey(NamedTuple):
    """What a few random steps showed.

    Attributes:
        reward_pairs: Each row holds the rewards of two random actions on the same users.
        features: Each row is an observation.
    """

    reward_pairs: np.ndarray
    features: np.ndarray


def _survey(run: RunSpec, draws: int, reach: float = GENTLE_REACH) -> _Survey:
    """Take a few random steps in two environments for each draw."""
    num_envs = 2 * draws
    batch = make_batch(run, num_envs, threads=1)
    random = np.random.default_rng(0)
    seeds = [FIRST_SEED + env_index // 2 for env_index in range(num_envs)]
    seen = [_reset(batch, seeds)]
    rewards = []
    for _ in range(_SURVEY_STEPS):
        actions = random_actions(run.interface, num_envs, random, reach)
        observations, step_rewards, *_ = batch.step(actions)
        seen.append(observations)
        rewards.append(step_rewards.copy())
    batch.close()
    features = np.concatenate(seen)
    return _Survey(np.reshape(rewards, (-1, 2)), features.reshape(len(features), -1))


class TrainingVecEnv(NativeVecEnv):
    """Scales the rewards, gives each group of environments one seed, and skips unread infos."""

    def __init__(self, run: RunSpec, threads: int | None, scales: Scales) -> None:
        def scaled(rewards: np.ndarray) -> np.ndarray:
            return (rewards - scales.reward_centre) / scales.reward_unit

        batch = make_batch(run, run.settings.slots, threads)
        super().__init__(TransformReward(batch, scaled))
        self.group = run.settings.group

    def seed(self, seed: int | None = None) -> list[int | None]:
        groups = self.num_envs // self.group
        group_seeds = np.random.default_rng(seed).integers(FIRST_SEED, 2 * FIRST_SEED, groups)
        self._seeds = [int(env_seed) for env_seed in group_seeds.repeat(self.group)]
        return self._seeds

    def _infos(
        self, info: dict[str, Any], ended: np.ndarray, truncated: np.ndarray
    ) -> list[dict[str, Any]]:
        # The algorithms read only the last observation of an episode that was cut short.
        if truncated.any():
            return super()._infos(info, ended, truncated)
        return [{}] * self.num_envs
