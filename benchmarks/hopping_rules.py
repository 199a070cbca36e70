"""The tuning of `deadline` and `deadline-power`, and the hopping policies' losses across loads.

Run as `python -m benchmarks.hopping_rules`. The last table needs the extra `agents`.
"""

import numpy as np

import baselines
from baselines.policies.reference import Policy
from sat_env import Hopping, Queues
from sat_env.seam.hopping import Lighting, best_cells, best_illumination

URGENCIES = (0, 2, 5, 7, 10, 15, 40)
LOADS = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
POLICIES = ("round-robin", "longest-queue", "max-weight", "deadline", "ppo-hopping")
TUNING_SEED = 1000


def deadline_rule(urgency: float) -> Policy:
    """Return the rule in which a bit about to expire counts for `urgency` more than a new one."""

    def rule(queues: Queues) -> Lighting:
        cells, ages = queues.waiting_mbit.shape
        search = best_illumination if queues.hopping.flexible_power else best_cells
        return search(queues, np.ones(cells), np.linspace(1, 1 + urgency, ages))

    return rule


def main() -> None:
    rules = {f"+{urgency}": deadline_rule(urgency) for urgency in URGENCIES}
    for name, hopping in [
        ("deadline", Hopping()),
        ("deadline-power", Hopping(flexible_power=True)),
    ]:
        print(f"The rule {name}, by the extra weight of a bit that is about to expire")
        frame = baselines.compare(
            rules, "mixed", hopping=hopping, draws=200, seed=TUNING_SEED, against="+10"
        )
        print(frame.attrs["table"])
    print("load", *(f"{name:>14}" for name in POLICIES), "  agent over deadline")
    for load in LOADS:
        frame = baselines.compare(
            POLICIES, "mixed", hopping=Hopping(load=load), draws=100, progress=False
        )
        loss = frame.groupby("policy")["loss"].mean()
        ratio = loss["ppo-hopping"] / loss["deadline"]
        print(f"{load:4}", *(f"{loss[name]:14.4f}" for name in POLICIES), f"{ratio:21.3f}")


if __name__ == "__main__":
    main()
