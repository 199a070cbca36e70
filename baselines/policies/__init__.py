"""The reference policies by name. Each is imported when it is asked for."""

import functools
import importlib
from collections.abc import Callable
from dataclasses import dataclass

from sat_env import Allocation, Snapshot
from sat_env.model import checks

Policy = Callable[[Snapshot], Allocation]

PAPER_METHODS = ("pow", "bw", "bw-pow", "map", "bw-map")


@dataclass(frozen=True)
class Reference:
    payload: str
    location: str
    summary: str

    def load(self) -> Policy:
        module, function = self.location.split(":")
        policy = getattr(importlib.import_module(f"{__name__}.{module}"), function)
        return functools.update_wrapper(functools.partial(_checked, policy), policy)


def _checked(policy: Callable[..., Allocation], snapshot: Snapshot, **keywords: int) -> Allocation:
    return policy(checks.instance("snapshot", snapshot, Snapshot), **keywords)


REFERENCE = {
    "uniform": Reference("bw", "beams:uniform", "even carriers and power, own cell"),
    "pow": Reference("pow", "power:allocate", "the paper's flexible power"),
    "bw": Reference("bw", "bandwidth:allocate", "the paper's flexible bandwidth"),
    "bw-pow": Reference("bw-pow", "genetic:allocate", "the paper's genetic algorithm"),
    "map": Reference("map", "mapping:allocate", "the paper's flexible mapping"),
    "bw-map": Reference(
        "bw-map", "mapping:allocate_with_bandwidth", "the paper's flexible bandwidth and mapping"
    ),
    "pow-weighted": Reference(
        "pow", "power:allocate_weighted", "pow, on the objective in the paper's text"
    ),
    "bw-weighted": Reference(
        "bw", "bandwidth:allocate_weighted", "bw, on the objective in the paper's text"
    ),
    "bw-pow-weighted": Reference(
        "bw-pow", "optimised:bw_pow_weighted", "bw-pow, on the objective in the paper's text"
    ),
    "best-bw-map": Reference(
        "bw-map", "optimised:best_bw_map", "the best whole carrier plan and mapping"
    ),
    "joint": Reference("joint", "optimised:joint", "power, carriers and mapping together"),
    "joint-sticky": Reference(
        "joint", "optimised:joint_sticky", "joint, counting the costs of switching"
    ),
    "hold": Reference("joint", "optimised:hold", "joint once, then no change"),
}
