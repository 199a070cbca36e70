"""How many draws a study has. A fixed set of snapshots has only so many to give."""

from sat_env.seam.commands import Scenario
from sat_env.seam.model import SnapshotSet


def set_sizes(scenario: Scenario) -> dict[str, int]:
    """Return the number of snapshots of each traffic that is a fixed set."""
    traffic = scenario.traffic.items()
    return {label: len(one) for label, one in traffic if isinstance(one, SnapshotSet)}


def moving_steps(scenario: Scenario, steps: int | None) -> int | None:
    """Return for how many steps the users change. In beam hopping, an episode keeps one draw."""
    return steps if scenario.hopping is None else None


def most_draws(scenario: Scenario, steps: int | None) -> int | None:
    """Return how many draws or episodes the fixed sets fill, or None if there is no such set."""
    if not (sizes := set_sizes(scenario)):
        return None
    return min(sizes.values()) if moving_steps(scenario, steps) is None else 1


def check_draws(scenario: Scenario, steps: int | None, draws: int) -> None:
    """Refuse to use a snapshot twice, which would narrow the intervals for no reason."""
    if scenario.hopping is not None:  # Each episode has its own arrivals.
        return
    for label, size in set_sizes(scenario).items():
        asked, unit = (draws, "draws") if steps is None else (steps, "steps")
        if asked > size:
            raise ValueError(
                f"{label} is a fixed set of {size:,} snapshot{'s' * (size > 1)}, too few for "
                f"{asked:,} {unit}; ask for at most {size:,}"
            )
        if steps is not None and draws > 1:
            raise ValueError(
                f"{label} is a fixed set of snapshots, which replays as one episode, not "
                f"{draws:,}; leave out the number of draws"
            )
