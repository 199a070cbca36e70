"""The policies and the number of draws that the command uses unless it is given others.

On the row they are the paper's. A layout has many more beams, so each decision takes longer, and
a draw's score varies less.
"""

from baselines.evaluation.study.caveats import draws_are_alike
from baselines.evaluation.study.draws import most_draws
from baselines.evaluation.study.study import RunSettings, Selection
from baselines.policies.reference import HOPPING_RULES, PAPER_METHODS
from sat_env.seam.commands import Scenario

LAYOUT_POLICIES = ("uniform", "pow", "bw", "map", "bw-map", "joint")
LAYOUT_DRAWS, LAYOUT_EPISODES = 100, 5
HOPPING_EPISODES, HOPPING_AGAINST = 100, "deadline"
LEFT_OUT = "The paper's genetic algorithm, bw-pow, is slow on a layout and is left out; to run it, "
LEFT_OUT += "name it with --policy."


def default_policies(scenario: Scenario) -> tuple[str, ...]:
    if scenario.hopping is not None:
        return tuple(HOPPING_RULES)
    return PAPER_METHODS if scenario.system.layout is None else LAYOUT_POLICIES


def default_draws(scenario: Scenario, settings: RunSettings) -> int:
    if most := most_draws(scenario, settings.steps):
        return most
    if scenario.hopping is not None:  # A search takes about the square of the cells.
        return min(max(40_000 // scenario.system.beams**2, LAYOUT_EPISODES), HOPPING_EPISODES)
    if scenario.system.layout is None:
        return Selection.draws
    if settings.steps is not None:
        return LAYOUT_EPISODES
    return 1 if draws_are_alike(scenario) else LAYOUT_DRAWS
