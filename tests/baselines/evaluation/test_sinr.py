"""An evaluation with the scheduler `sinr`."""

import numpy as np
import pytest

import baselines
import sat_env
from baselines.evaluation.report import formats
from baselines.evaluation.report.printout import printout
from baselines.evaluation.study.study import RunSettings

SYSTEM = sat_env.System.preset("3gpp", beams=16)
UNEVEN = sat_env.Allocation(carriers=np.arange(16) % 3 + 2)


@baselines.rollout(payload="bw")
def loop(env):
    env.reset()
    is_over = False
    while not is_over:
        _, _, terminated, truncated, _ = env.step(env.unwrapped.encode(UNEVEN))
        is_over = terminated or truncated


@pytest.mark.slow
@pytest.mark.parametrize("steps", [None, 3])
def test_functions_and_rollouts_get_the_scheduler_and_the_output_names_it(measured, steps):
    settings = RunSettings(steps=steps, scheduler="sinr")
    policies = {"function": lambda _: UNEVEN, "loop": loop}
    results = measured(policies, system=SYSTEM, settings=settings, draws=1)
    mean = {}
    for scheduler in ("native", "sinr"):
        episode = sat_env.Episode("hs", settings.seed_of(0), SYSTEM)
        mean[scheduler] = np.mean([episode.step(UNEVEN, scheduler).nqu for _ in range(steps or 1)])
    function, rollout = results.frame().nqu
    assert function == pytest.approx(mean["sinr"]) == rollout
    assert function < mean["native"] - 1e-4
    for output_format in ("table", "markdown", "latex", "json"):
        assert "sinr" in formats.render(printout(results), output_format)
