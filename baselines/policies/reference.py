"""The reference policies by name. Each is imported when it is asked for."""

import functools
import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sat_env import Allocation, Queues, Snapshot
from sat_env.seam.model import checks

Policy = Callable[[Any], Any]
"""From a `Snapshot` to an `Allocation`, or in beam hopping from `Queues` to the lit cells."""

PAPER_METHODS = ("pow", "bw", "bw-pow", "map", "bw-map")


@dataclass(frozen=True)
class ReferencePolicy:
    payload: str
    location: str
    summary: str

    def load(self) -> Policy:
        module, function = self.location.split(":")
        policy = getattr(importlib.import_module(f"{__package__}.{module}"), function)
        checked = _checked_rule if self.payload == "hopping" else _checked
        return functools.update_wrapper(functools.partial(checked, policy), policy)


def _checked(policy: Callable[..., Allocation], snapshot: Snapshot, **keywords: int) -> Allocation:
    if isinstance(snapshot, Queues):
        raise TypeError(
            "this policy is for the allocation problem: it takes a Snapshot, not Queues"
        )
    return policy(checks.instance("snapshot", snapshot, Snapshot), **keywords)


def _checked_rule(rule: Policy, queues: Queues) -> Any:
    if isinstance(queues, Snapshot):
        raise TypeError("this policy is for beam hopping: it takes Queues, not a Snapshot")
    return rule(checks.instance("queues", queues, Queues))


REFERENCE = {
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
    "best-bw-map": ReferencePolicy(
        "bw-map", "optimisers:best_bw_map", "the best whole carrier plan and mapping"
    ),
    "joint": ReferencePolicy("joint", "optimisers:joint", "power, carriers and mapping together"),
    "joint-sticky": ReferencePolicy(
        "joint", "optimisers:joint_sticky", "joint, counting the costs of switching"
    ),
    "hold": ReferencePolicy("joint", "optimisers:hold", "joint once, then no change"),
}

YARDSTICK = "hindsight"
HOPPING_RULES = {
    name: ReferencePolicy("hopping", f"hopping.{location}", summary)
    for name, location, summary in [
        ("random", "rules:random", "any cells"),
        ("round-robin", "rules:round_robin", "every cell in turn"),
        ("longest-queue", "rules:longest_queue", "the longest queues, blind to interference"),
        ("max-weight", "rules:max_weight", "the most backlog times traffic sent"),
        ("deadline", "rules:deadline", "the most traffic sent, counting older traffic for more"),
        (YARDSTICK, "hindsight:hindsight", "a yardstick, not a policy: it knows every arrival"),
    ]
}
