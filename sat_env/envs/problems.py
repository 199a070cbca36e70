"""The table of the problems' environment configs, and the two jobs that need all of them."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

from sat_env.envs.allocation.config import AllocationEnvConfig
from sat_env.envs.config import EnvConfig
from sat_env.envs.hopping.config import HoppingEnvConfig
from sat_env.model import checks
from sat_env.model.problems import stored_problem

ENV_CONFIGS: dict[str, type[EnvConfig]] = {
    AllocationEnvConfig.problem.name: AllocationEnvConfig,
    HoppingEnvConfig.problem.name: HoppingEnvConfig,
}

_COMMON_KEYWORDS = ("traffic", "control", "system", "config", "render_mode")


def restored_config(saved: Mapping[str, Any]) -> EnvConfig:
    """Return the config whose `saved` gave these fields."""
    config_class = ENV_CONFIGS[stored_problem(saved).name]
    return config_class(**saved)


def refuse_unknown(
    keywords: Iterable[str], config_class: type[EnvConfig], also_valid: Sequence[str] = ()
) -> None:
    """Refuse the keywords that an environment's signature left over, if there are any."""
    name = next(iter(keywords), None)
    if name is not None:
        _refuse_keyword(name, config_class, also_valid)


def _refuse_keyword(
    name: str, config_class: type[EnvConfig], also_valid: Sequence[str]
) -> NoReturn:
    for other in ENV_CONFIGS.values():
        if name in other.keywords:
            mistake = f"the keyword {name!r} belongs to {other.environments}"
            advice = config_class.keyword_advice
            raise TypeError(mistake if advice is None else f"{mistake}; {advice}")
    problem = config_class.problem
    settings = problem.settings_class
    if settings is not None and name in inspect.signature(settings).parameters:
        fix = f"{problem.name}=sat_env.{settings.__name__}({name}=...)"
        raise TypeError(f"{name} is a setting of {problem.name}: {fix}")
    choices = checks.choices(name, [*_COMMON_KEYWORDS, *config_class.keywords, *also_valid])
    # These are Python's own words. TorchRL looks for them when it tries `frameskip=`.
    raise TypeError(f"unexpected keyword argument {name!r}; {choices}")
