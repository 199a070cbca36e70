"""The table of built-in policies. Each is imported only when it is loaded."""

import functools
import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sat_env import Allocation, Queues, Snapshot
from sat_env.seam.hopping import Lighting
from sat_env.seam.model import checks

Policy = Callable[[Any], Any]
"""From a `Snapshot` to an `Allocation`, or in beam hopping from `Queues` to the lit cells."""

PAPER_METHODS = ("pow", "bw", "bw-pow", "map", "bw-map")
YARDSTICK = "hindsight"


@dataclass(frozen=True)
class ReferencePolicy:
    """A built-in policy, before it is imported.

    Attributes:
        payload: The freedoms that it uses, as `--list` shows them.
        location: Its function as `module:name`, where the module is relative to this package.
        summary: What it does, for `--list`.
        problem: The name of the problem that it is for.
    """

    payload: str
    location: str
    summary: str
    problem: str = "allocation"

    def load(self) -> Policy:
        """Import the policy, and wrap it so that it refuses another problem's input."""
        module, function = self.location.split(":")
        policy = getattr(importlib.import_module(f"{__package__}.{module}"), function)
        checked = functools.partial(_INPUT_CHECKS[self.problem], policy)
        return functools.update_wrapper(checked, policy)


# Users' pickles of the policies name these two functions, and the functions in the table below.
def _checked(policy: Callable[..., Allocation], snapshot: Snapshot, **keywords: int) -> Allocation:
    if isinstance(snapshot, Queues):
        raise TypeError(
            "this policy is for the allocation problem: it takes a Snapshot, not Queues"
        )
    return policy(checks.instance("snapshot", snapshot, Snapshot), **keywords)


def _checked_rule(rule: Callable[[Queues], Lighting], queues: Queues) -> Lighting:
    if isinstance(queues, Snapshot):
        raise TypeError("this policy is for beam hopping: it takes Queues, not a Snapshot")
    return rule(checks.instance("queues", queues, Queues))


_INPUT_CHECKS: dict[str, Callable[..., object]] = {"allocation": _checked, "hopping": _checked_rule}


def _hopping_rule(location: str, summary: str) -> ReferencePolicy:
    return ReferencePolicy("hopping", location, summary, problem="hopping")


BUILT_IN = {
    "uniform": ReferencePolicy(
        "bw", "paper.cell_model:uniform", "even carriers and power, own cell"
    ),
    "pow": ReferencePolicy("pow", "paper.power:allocate", "the paper's flexible power"),
    "bw": ReferencePolicy("bw", "paper.bandwidth:allocate", "the paper's flexible bandwidth"),
    "bw-pow": ReferencePolicy("bw-pow", "paper.genetic:allocate", "the paper's genetic algorithm"),
    "map": ReferencePolicy("map", "paper.mapping:allocate", "the paper's flexible mapping"),
    "bw-map": ReferencePolicy(
        "bw-map",
        "paper.mapping:allocate_with_bandwidth",
        "the paper's flexible bandwidth and mapping",
    ),
    "pow-weighted": ReferencePolicy(
        "pow", "paper.power:allocate_weighted", "pow, on the objective in the paper's text"
    ),
    "bw-weighted": ReferencePolicy(
        "bw", "paper.bandwidth:allocate_weighted", "bw, on the objective in the paper's text"
    ),
    "bw-pow-weighted": ReferencePolicy(
        "bw-pow", "optimisers:bw_pow_weighted", "bw-pow, on the objective in the paper's text"
    ),
    "proportional": ReferencePolicy(
        "bw-pow", "proportional:proportional", "carriers and power in proportion to demand"
    ),
    "best-bw-map": ReferencePolicy(
        "bw-map", "optimisers:best_bw_map", "the best whole carrier plan and mapping"
    ),
    "joint": ReferencePolicy("joint", "optimisers:joint", "power, carriers and mapping together"),
    "joint-sticky": ReferencePolicy(
        "joint", "optimisers:joint_sticky", "joint, counting the costs of switching"
    ),
    "hold": ReferencePolicy("joint", "optimisers:hold", "joint once, then no change"),
    "random": _hopping_rule("hopping.rules:random", "any cells"),
    "round-robin": _hopping_rule("hopping.rules:round_robin", "every cell in turn"),
    "longest-queue": _hopping_rule(
        "hopping.rules:longest_queue", "the longest queues, blind to interference"
    ),
    "max-rate": _hopping_rule(
        "hopping.rules:max_rate", "the cells that can send the most, blind to interference and age"
    ),
    "proportional-fair": _hopping_rule(
        "hopping.rules:proportional_fair", "what a cell can send, over the mean of what it has sent"
    ),
    "max-weight": _hopping_rule("hopping.rules:max_weight", "the most backlog times traffic sent"),
    "deadline": _hopping_rule(
        "hopping.rules:deadline", "the most traffic sent, counting older traffic for more"
    ),
    "deadline-power": _hopping_rule(
        "hopping.rules:deadline_power", "deadline, then the beams' powers; needs flexible power"
    ),
    "genetic": _hopping_rule(
        "hopping.genetic:genetic", "a genetic algorithm in each slot, on deadline's objective"
    ),
    YARDSTICK: _hopping_rule(
        "hopping.hindsight:hindsight", "a yardstick, not a policy: it knows every arrival"
    ),
}


def policies_for(problem: str) -> dict[str, ReferencePolicy]:
    """Return the built-in policies for the problem with this name, in the table's order."""
    return {name: entry for name, entry in BUILT_IN.items() if entry.problem == problem}


REFERENCE = policies_for("allocation")
HOPPING_RULES = policies_for("hopping")
