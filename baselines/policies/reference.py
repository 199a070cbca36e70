"""The reference policies by name. Each is imported when it is asked for."""

import functools
import importlib
from collections.abc import Callable
from dataclasses import dataclass

from sat_env import Allocation, Snapshot
from sat_env.seam.model import checks

Policy = Callable[[Snapshot], Allocation]

PAPER_METHODS = ("pow", "bw", "bw-pow", "map", "bw-map")


@dataclass(frozen=True)
class ReferencePolicy:
    payload: str
    location: str
    summary: str

    def load(self) -> Policy:
        module, function = self.location.split(":")
        policy = getattr(importlib.import_module(f"{__package__}.{module}"), function)
        return functools.update_wrapper(functools.partial(_checked, policy), policy)


def _checked(policy: Callable[..., Allocation], snapshot: Snapshot, **keywords: int) -> Allocation:
    return policy(checks.instance("snapshot", snapshot, Snapshot), **keywords)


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
