"""The loss and the decision time of the hopping policies, from 19 cells to 919.

Run as `python -m benchmarks.hopping_sizes`. It needs the extra `agents`, and about five minutes.
Power is flexible, so that one run serves all policies: those that set no power score as without.
"""

import baselines
from baselines.policies.reference import HOPPING_RULES, YARDSTICK
from sat_env import Hopping, System

EPISODES = {19: 40, 61: 10, 127: 5, 919: 1}
"""How many episodes are run on each number of cells."""

RULES = [name for name in HOPPING_RULES if name != YARDSTICK]
POLICIES = [*RULES, "ppo-hopping", "ppo-hopping-power"]


def main() -> None:
    rows = {name: f"{name:18}" for name in POLICIES}
    for cells, episodes in EPISODES.items():
        frame = baselines.compare(
            POLICIES,
            "mixed",
            system=System.preset("hopping", beams=cells),
            hopping=Hopping(flexible_power=True),
            draws=episodes,
            jobs=1,
        )
        means = frame.groupby("policy")[["loss", "decision_ms"]].mean()
        for name, (loss, decision_ms) in means.iterrows():
            rows[name] += f"{loss:9.3f}{decision_ms:9.3g}"
    print(f"{'cells':18}" + "".join(f"{cells:18}" for cells in EPISODES))
    print(" " * 18 + f"{'loss':>9}{'ms':>9}" * len(EPISODES))
    print(*rows.values(), sep="\n")


if __name__ == "__main__":
    main()
