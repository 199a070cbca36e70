"""The policies that minimise the users' own squared unmet demand, and a lower bound on it.

The searches and the bounds themselves are in `row` and `layout`. This file chooses those that suit
a system, and imports them only then. Where no single search is reliable, a policy runs several and
returns the allocation that scores best.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from baselines.policies.paper.cell_model import effective_snr, uniform
from baselines.policies.reference import REFERENCE
from sat_env import Allocation, Snapshot, score
from sat_env.seam.model import checks, parts_of

_COUNTED_SWITCHING = 0.6
"""A change is paid for once but helps for several steps, so its full cost would deter too much."""

_INCLUDED = {
    "bw-map": ("uniform", "bw", "bw-weighted", "map", "bw-map"),
    "joint": ("best-bw-map", "pow", "pow-weighted", "bw-pow", "bw-pow-weighted"),
}
"""The policies whose freedoms a payload includes. `best-bw-map` tries the first five itself."""

_FEW_BEAMS = 16
"""On more beams, trying every included policy would take too long."""

_FEW_USERS = 20
"""The mean users per beam. With more, a single user is a small part of an amplifier's cost."""

# These count carriers per colour. With so few or so many, `joint` may try one more search.
_FEW_CARRIERS = 2
_MANY_CARRIERS = 5

_MOST_BEAMS_TO_WALK = 64
"""A walk over carrier plans takes time that grows with the square of the number of beams."""

_ALL_MET = 1e-12
"""An NQU that leaves nothing to search for."""


def joint(snapshot: Snapshot) -> Allocation:
    """Choose power, carriers and the mapping together."""
    return _best(snapshot, "joint")


def joint_sticky(snapshot: Snapshot) -> Allocation:
    """Choose as `joint` does, but count the costs of leaving the allocation in force."""
    if snapshot.in_force is None:
        return joint(snapshot)
    return _search_for(snapshot).optimise(snapshot, "joint", switching=_COUNTED_SWITCHING)


def hold(snapshot: Snapshot) -> Allocation:
    """Choose as `joint` does on an episode's first step, and change nothing after that."""
    return joint(snapshot) if snapshot.in_force is None else snapshot.in_force.allocation


def best_bw_map(snapshot: Snapshot) -> Allocation:
    """Choose whole numbers of carriers and the mapping together, at uniform carrier power."""
    return _best(snapshot, "bw-map")


def bw_pow_weighted(snapshot: Snapshot) -> Allocation:
    """Minimise sum(max(requested - offered, 0)² / users) over the beams, as the paper's text does.

    That is the users' own objective, if each has its cell's mean demand and effective SNR.
    """
    cell = snapshot.cell
    mean_mbps = np.bincount(cell, snapshot.demand_mbps)[cell] / np.bincount(cell)[cell]
    averaged = replace(
        snapshot, demand_mbps=mean_mbps, snr=effective_snr(snapshot)[cell], in_force=None
    )
    return _search_for(averaged).optimise(averaged, "bw-pow", pooled=True)


def lower_bound(snapshot: Snapshot, payload: str) -> float:
    """Return an NQU that no allocation of the payload can go below.

    The bound is a Lagrangian relaxation. Heuristics choose its multipliers, which decides how
    tight it is but never whether it holds. It holds with MODCOD tables, and with interference and
    switching costs, which only lower rates. It ignores them, so it is far too low where they
    cost much, as on the preset `"3gpp"`.

    Args:
        snapshot: The users.
        payload: The freedoms to allow: `"pow"`, `"bw"`, `"map"`, `"bw-pow"`, `"bw-map"` or
            `"joint"`.

    Example:
        >>> import sat_env
        >>> snapshot = sat_env.draw("hs", seed=0)
        >>> lower_bound(snapshot, "joint") < lower_bound(snapshot, "bw-map")
        True
    """
    if checks.instance("snapshot", snapshot, Snapshot).system.layout is None:
        from baselines.policies.row.bounds.lower_bound import row_bound

        return row_bound(snapshot, payload)
    from baselines.policies.layout.bounds.ascent import layout_bound

    return layout_bound(snapshot, payload)


class _Search(Protocol):
    """What both `row.search.solver` and `layout.search.solver` offer."""

    def optimise(
        self, snapshot: Snapshot, payload: str, switching: float = 0.0, pooled: bool = False
    ) -> Allocation: ...

    def search_few_users(self, snapshot: Snapshot, payload: str) -> Iterator[Allocation]: ...


def _search_for(snapshot: Snapshot) -> _Search:
    if snapshot.system.layout is not None:
        return _layout_search()
    from baselines.policies.row.search import solver

    return solver


def _layout_search() -> _Search:
    """Return the search for layouts, which runs on a row too."""
    from baselines.policies.layout.search import solver

    return solver


def has_few_users(snapshot: Snapshot) -> bool:
    """Say whether there are so few users that prices and pooled costs mislead a search."""
    beams = snapshot.system.beams
    return beams <= _FEW_BEAMS and len(snapshot.cell) <= _FEW_USERS * beams


def _is_noisy_row(snapshot: Snapshot) -> bool:
    """Say whether interference matters on this row. With the paper's antenna it never does."""
    system = snapshot.system
    return system.layout is None and system.interference and system.antenna != "paper"


def _needs_walk(snapshot: Snapshot, payload: str) -> bool:
    """Say whether carriers are so few that rounding them, as on a layout, misleads `joint`."""
    system = snapshot.system
    is_rounded = system.layout is not None or _is_noisy_row(snapshot)
    few_carriers = system.carriers_per_colour <= _FEW_CARRIERS
    affordable = system.beams <= _MOST_BEAMS_TO_WALK
    return payload == "joint" and is_rounded and few_carriers and affordable


def _needs_packing(snapshot: Snapshot, payload: str) -> bool:
    """Say whether a row's carriers are so narrow that pooling them misleads `joint`."""
    system = snapshot.system
    narrow = system.layout is None and system.carriers_per_colour >= _MANY_CARRIERS
    if payload != "joint" or not narrow:
        return False
    from baselines.policies.row.search.solver import has_medium_users

    return has_medium_users(snapshot)


def _one_search_suffices(snapshot: Snapshot, payload: str) -> bool:
    if snapshot.system.layout is not None or _is_noisy_row(snapshot):
        return False
    return not has_few_users(snapshot) and not _needs_packing(snapshot, payload)


def _best(snapshot: Snapshot, payload: str) -> Allocation:
    """Search, and keep the candidate that scores best without switching costs."""
    if _one_search_suffices(snapshot, payload):
        return _search_for(snapshot).optimise(snapshot, payload)
    afresh = replace(snapshot, in_force=None)
    outcomes = []
    for allocation in _candidates(afresh, payload):
        outcomes.append(score(afresh, allocation))
        if outcomes[-1].nqu <= _ALL_MET:
            break
    best = min(outcomes, key=lambda outcome: outcome.nqu)
    power_w = best.amplifier_power_w if "power" in parts_of(payload) else None
    return Allocation(best.carriers, power_w, best.serving_beam)


def _candidates(snapshot: Snapshot, payload: str) -> Iterator[Allocation]:
    """Yield the searches' answers, then the included policies', since no search is exact."""
    search = _search_for(snapshot)
    yield search.optimise(snapshot, payload)
    if _is_noisy_row(snapshot):  # The row's search is blind to interference.
        yield _layout_search().optimise(snapshot, payload)
    if _needs_packing(snapshot, payload):
        from baselines.policies.row.search.solver import search_packed

        yield search_packed(snapshot, payload)
    if has_few_users(snapshot):
        yield from search.search_few_users(snapshot, payload)
        for name in _INCLUDED[payload]:
            yield REFERENCE[name].load()(snapshot)
        return
    yield uniform(snapshot)
    if _needs_walk(snapshot, payload):
        yield from _layout_search().search_few_users(snapshot, payload)
    if payload == "joint" and snapshot.system.rate_model != "shannon":
        # A layout's search sets power on a smooth curve, which misleads near the lowest MODCOD.
        yield search.optimise(snapshot, "bw-map")
