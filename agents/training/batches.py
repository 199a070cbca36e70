"""The batches of environments that a run steps, and the scales of their rewards and features."""

from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.wrappers.vector import TransformReward

from agents.adapters.vec_env import NativeVecEnv
from agents.observation_check import FIRST_SEED, GENTLE, random_actions
from agents.training.function_samples import require_repeatable
from agents.training.memory import require_fit
from agents.training.run_spec import RunSpec
from sat_env.seam.model import checks, user_count

# Two gentle actions on the same users differ in NQU by about this much on the paper's system.
_NQU_DIFFERENCE = 0.03
# In beam hopping, the returns of a group differ about this many times as much as NQUs do.
_HOPPING_UNIT = 20.0
_SURVEY_DRAWS, _SURVEY_STEPS = 64, 3
# Rewards that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-12
_MAX_ROLLOUT_FEATURES = 2**29


def make_batch(
    recipe: RunSpec, slots: int, threads: int | None, control: str | None = None
) -> VectorEnv[Any, Any, Any]:
    """Return a `VectorEnv` of the recipe's problem."""
    try:
        return _make_batch(recipe, slots, threads, control)
    except ValueError as error:
        if "num_envs" not in str(error):
            raise
        # A batch that is too large names its own keyword, but the user gave a setting.
        raise ValueError(str(error).replace("num_envs", "slots")) from None


def _make_batch(
    recipe: RunSpec, slots: int, threads: int | None, control: str | None
) -> VectorEnv[Any, Any, Any]:
    keywords: dict[str, Any] = {
        "num_envs": slots,
        "threads": threads,
        "traffic": recipe.traffic,
        "system": recipe.scenario.system,
        "control": control or recipe.interface.control,
    }
    if recipe.scenario.hopping is not None:
        keywords |= {"hopping": recipe.scenario.hopping, "max_episode_steps": recipe.steps}
        return gymnasium.make_vec("sat_env:BeamHopping-v0", **keywords)
    keywords |= {
        "payload": recipe.payload,
        "reward": recipe.scenario.reward or "nqu",
        "observation": recipe.scenario.observation,
    }
    name = "sat_env:BeamGrid" if recipe.interface.grid else "sat_env:BeamRow"
    if recipe.steps is None:
        return gymnasium.make_vec(f"{name}-v0", **keywords)
    keywords |= {"dynamics": recipe.scenario.dynamics, "max_episode_steps": recipe.steps}
    return gymnasium.make_vec(f"{name}Dynamic-v0", **keywords)


def try_out(recipe: RunSpec) -> None:
    """Refuse a recipe that would fail at its first steps, before anything is written."""
    interface, settings = recipe.interface, recipe.settings
    if recipe.scenario.hopping is None and sum(interface.sizes) == interface.sizes.keep:
        raise ValueError(
            f"no two beams are adjacent, so --payload {recipe.payload} leaves nothing to decide; "
            "choose another payload"
        )
    users = user_count(recipe.traffic, recipe.scenario.system)
    most_slots = checks.MAX_BATCH_USERS // users
    checks.whole_number(f"with {users:,} users, slots", settings.slots, 1, most_slots)
    features = gymnasium.spaces.flatdim(interface.observation_space)
    for name in ("rollout", "batch"):
        most = _MAX_ROLLOUT_FEATURES // features
        checks.whole_number(f"with {features:,} features, {name}", getattr(settings, name), 1, most)
    require_fit(recipe)
    if recipe.scenario.hopping is not None:
        make_batch(recipe, settings.slots, threads=1).reset(seed=[FIRST_SEED] * settings.slots)  # type: ignore[arg-type]
    if recipe.probes and (difference := recipe.probes.difference(recipe.scenario.observation)):
        raise recipe.scenario.observation.fault(
            f"{difference}, when it is given a snapshot again; it must depend on the snapshot alone"
        )
    if recipe.has_own_parts and recipe.scenario.hopping is None:
        _survey(recipe, draws=2)
    require_repeatable(recipe)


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
    def of(cls, recipe: RunSpec) -> "Scales":
        """Measure them. They do not depend on the seed, so a critic still fits after `--from`."""
        found: dict[str, Any] = {}
        if recipe.scenario.hopping is not None:
            return cls(reward_unit=_HOPPING_UNIT)
        if recipe.reward_name is None and recipe.probes is None:
            return cls()
        draws = min(_SURVEY_DRAWS, 2 * recipe.settings.slots)
        rewards, features = _survey(recipe, draws)
        if recipe.reward_name is not None:
            unit = _reward_unit(recipe, rewards, _survey(recipe, draws, reach=1.0)[0])
            found |= {"reward_centre": rewards.mean(), "reward_unit": unit}
        if recipe.probes is not None:
            centre = features.mean(axis=0, dtype=np.float64)
            # A feature that varies only by rounding must not be magnified.
            spread = np.maximum(features.std(axis=0, dtype=np.float64), 1e-4 * np.abs(centre))
            found |= {"centre": centre, "spread": np.where(spread > 1e-30, spread, 1.0)}
        return cls(**found)


def _reward_unit(recipe: RunSpec, gentle: np.ndarray, bold: np.ndarray) -> float:
    """Return the unit in which two gentle actions' rewards differ as much as their NQUs would.

    Under a light load, all gentle actions may meet the whole demand. Bold ones then set the unit.
    """
    # A built-in reward is worked out from numbers of order 1, even where it is zero.
    least = 1.0 if isinstance(recipe.scenario.reward, str) else 0.0
    size = max(np.abs(gentle).max(), np.abs(bold).max(), least)
    for pairs in (gentle, bold):
        if (difference := np.abs(pairs[:, 0] - pairs[:, 1]).mean()) > _ROUNDING * size:
            return difference / _NQU_DIFFERENCE
    return size or 1.0


def _survey(recipe: RunSpec, draws: int, reach: float = GENTLE) -> tuple[np.ndarray, np.ndarray]:
    """Try two actions on each draw. Return the pairs of rewards, and the features seen."""
    batch, random = make_batch(recipe, 2 * draws, threads=1), np.random.default_rng(0)
    seen, rewards = [batch.reset(seed=[FIRST_SEED + i // 2 for i in range(2 * draws)])[0]], []  # type: ignore[arg-type]
    for _ in range(_SURVEY_STEPS):
        actions = random_actions(recipe.interface, 2 * draws, random, reach)
        observations, reward, *_ = batch.step(actions)
        seen.append(observations)
        rewards.append(reward.copy())
    batch.close()
    features = np.concatenate(seen)
    return np.reshape(rewards, (-1, 2)), features.reshape(len(features), -1)


class TrainingVecEnv(NativeVecEnv):
    """Scales the rewards, gives each group of slots one training seed, and skips unread infos."""

    def __init__(self, recipe: RunSpec, threads: int | None, scales: Scales) -> None:
        batch = make_batch(recipe, recipe.settings.slots, threads)
        centre, unit = scales.reward_centre, scales.reward_unit
        super().__init__(TransformReward(batch, lambda rewards: (rewards - centre) / unit))
        self.group = recipe.settings.group

    def seed(self, seed: int | None = None) -> list[int | None]:
        groups = self.num_envs // self.group
        seeds = np.random.default_rng(seed).integers(FIRST_SEED, 2 * FIRST_SEED, groups)
        self._seeds = [int(each) for each in seeds.repeat(self.group)]
        return self._seeds

    def _infos(
        self, info: dict[str, Any], ended: np.ndarray, truncated: np.ndarray
    ) -> list[dict[str, Any]]:
        return super()._infos(info, ended, truncated) if truncated.any() else [{}] * self.num_envs
