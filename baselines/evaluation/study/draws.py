"""How many draws a study has. A fixed set of snapshots has only so many to give."""

from typing import Any

from sat_env.seam.commands import Scenario
from sat_env.seam.model import SnapshotSet, TerminalsSeries, refuse_series


def set_sizes(scenario: Scenario) -> dict[str, int]:
    """Return the number of snapshots of each traffic that is a fixed set or a list of terminals."""
    traffic = scenario.traffic.items()
    listed = SnapshotSet | TerminalsSeries
    return {label: len(one) for label, one in traffic if isinstance(one, listed)}


def moving_steps(scenario: Scenario, steps: int | None) -> int | None:
    """Return for how many steps the users change. In beam hopping, an episode keeps one draw."""
    return steps if scenario.hopping is None else None


def most_draws(scenario: Scenario, steps: int | None) -> int | None:
    """Return how many draws or episodes the fixed sets fill, or None if there is no such set."""
    sizes = [size for label, size in set_sizes(scenario).items() if _is_fixed(scenario, label)]
    if not sizes:
        return None
    return min(sizes) if moving_steps(scenario, steps) is None else 1


def check_draws(scenario: Scenario, steps: int | None, draws: int) -> None:
    """Refuse to use a snapshot twice, which would narrow the intervals for no reason."""
    if moving_steps(scenario, steps) is None:
        remedy = "give steps, or name each item in a dict to compare them as kinds of traffic"
        if scenario.hopping is not None:
            remedy = "a hopping episode keeps its users, so name each item in a dict"
        for traffic in scenario.traffic.values():
            refuse_series(traffic, remedy)
    if scenario.hopping is not None:  # Each episode has its own arrivals.
        return
    for label, size in set_sizes(scenario).items():
        described = _described(scenario.traffic[label])
        asked, unit = (draws, "draws") if steps is None else (steps, "steps")
        if asked > size:
            raise ValueError(
                f"{label} is {described}, too few for {asked:,} {unit}; ask for at most {size:,}"
            )
        if steps is not None and draws > 1 and _is_fixed(scenario, label):
            raise ValueError(
                f"{label} is {described}, which replays as one episode, "
                f"not {draws:,}; leave out the number of draws"
            )


def _is_fixed(scenario: Scenario, label: str) -> bool:
    """Say whether a list has the same users whatever the seed."""
    traffic = scenario.traffic[label]
    return not (isinstance(traffic, TerminalsSeries) and traffic.depends_on_seed(scenario.system))


def _described(traffic: Any) -> str:
    if isinstance(traffic, TerminalsSeries):
        return f"a list of {len(traffic):,} Terminals"
    return f"a fixed set of {len(traffic):,} snapshot{'s' if len(traffic) > 1 else ''}"
