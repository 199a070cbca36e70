"""Policies that minimise the users' own squared unmet demand, on the row or on any layout."""

import importlib
from collections.abc import Iterator
from dataclasses import replace
from types import ModuleType

import numpy as np

from baselines.policies.paper.cell_model import effective_snr, uniform
from baselines.policies.reference import REFERENCE
from sat_env import Allocation, Snapshot, score
from sat_env.seam.model import parts_of

_COUNTED_SWITCHING = 0.6
"""A change is paid for once but helps for several steps, so its full cost would deter too much."""

_INCLUDED = {
    "bw-map": ("uniform", "bw", "bw-weighted", "map", "bw-map"),
    "joint": ("best-bw-map", "pow", "pow-weighted", "bw-pow", "bw-pow-weighted"),
}
"""The policies whose freedoms a payload includes. `best-bw-map` stands for its own five too."""

_FEW_BEAMS, _FEW_USERS = 16, 20
"""Users for each beam, on average. With more, one user is little of an amplifier's cost."""

_FEW_CARRIERS, _MANY_CARRIERS = 2, 5
"""Carriers a colour. With as few or as many as these, `joint` may try one more search."""

_MOST_BEAMS_TO_WALK = 64
"""A walk over carrier plans takes time that grows with the square of the number of beams."""

_ALL_MET = 1e-12
"""An NQU that leaves nothing to search for."""


def _solver(snapshot: Snapshot, as_layout: bool = False) -> ModuleType:
    """Import the search that suits the system. Each has `optimise` and `search_few_users`."""
    folder = "row" if snapshot.system.layout is None and not as_layout else "layout"
    return importlib.import_module(f"{__package__}.{folder}.search.solver")


def _optimise(snapshot: Snapshot, payload: str, **options: float) -> Allocation:
    found: Allocation = _solver(snapshot).optimise(snapshot, payload, **options)
    return found


def has_few_users(snapshot: Snapshot) -> bool:
    """Say whether a problem is small enough for prices and pooled costs to mislead."""
    beams = snapshot.system.beams
    return beams <= _FEW_BEAMS and len(snapshot.cell) <= _FEW_USERS * beams


def _is_noisy_row(snapshot: Snapshot) -> bool:
    """Say whether interference matters on this row. With the paper's antenna it never does."""
    system = snapshot.system
    return system.layout is None and system.interference and system.antenna != "paper"


def _needs_walk(snapshot: Snapshot, payload: str) -> bool:
    """Say whether carriers are so few that rounding them, as on a layout, misleads `joint`."""
    system = snapshot.system
    rounded = system.layout is not None or _is_noisy_row(snapshot)
    few = system.carriers_per_colour <= _FEW_CARRIERS
    return payload == "joint" and rounded and few and system.beams <= _MOST_BEAMS_TO_WALK


def _needs_packing(snapshot: Snapshot, payload: str) -> bool:
    """Say whether a row's carriers are so narrow that pooling them misleads `joint`."""
    system = snapshot.system
    narrow = system.layout is None and system.carriers_per_colour >= _MANY_CARRIERS
    return payload == "joint" and narrow and _solver(snapshot).has_medium_users(snapshot)


def joint(snapshot: Snapshot) -> Allocation:
    return _best(snapshot, "joint")


def joint_sticky(snapshot: Snapshot) -> Allocation:
    if snapshot.in_force is None:
        return joint(snapshot)
    return _optimise(snapshot, "joint", switching=_COUNTED_SWITCHING)


def hold(snapshot: Snapshot) -> Allocation:
    return joint(snapshot) if snapshot.in_force is None else snapshot.in_force.allocation


def best_bw_map(snapshot: Snapshot) -> Allocation:
    return _best(snapshot, "bw-map")


def _best(snapshot: Snapshot, payload: str) -> Allocation:
    """Search, and keep the candidate that scores best without switching costs."""
    if snapshot.system.layout is None and not (
        has_few_users(snapshot) or _is_noisy_row(snapshot) or _needs_packing(snapshot, payload)
    ):
        return _optimise(snapshot, payload)
    afresh, outcomes = replace(snapshot, in_force=None), []
    for allocation in _candidates(afresh, payload):
        outcomes.append(score(afresh, allocation))
        if outcomes[-1].nqu <= _ALL_MET:
            break
    best = min(outcomes, key=lambda outcome: outcome.nqu)
    power_w = best.amplifier_power_w if "power" in parts_of(payload) else None
    return Allocation(best.carriers, power_w, best.serving_beam)


def _candidates(snapshot: Snapshot, payload: str) -> Iterator[Allocation]:
    """Yield the searches' answers, then the included policies', since no search is exact."""
    yield _optimise(snapshot, payload)
    if _is_noisy_row(snapshot):  # The row's own search is blind to interference.
        yield _solver(snapshot, as_layout=True).optimise(snapshot, payload)
    if _needs_packing(snapshot, payload):
        yield _solver(snapshot).search_packed(snapshot, payload)
    if not has_few_users(snapshot):
        yield uniform(snapshot)
        if _needs_walk(snapshot, payload):
            yield from _solver(snapshot, as_layout=True).search_few_users(snapshot, payload)
        if payload == "joint" and snapshot.system.rate_model != "shannon":
            # A layout's search sets power on a smooth curve, which misleads near the lowest MODCOD.
            yield _optimise(snapshot, "bw-map")
        return
    yield from _solver(snapshot).search_few_users(snapshot, payload)
    for name in _INCLUDED[payload]:
        yield REFERENCE[name].load()(snapshot)


def bw_pow_weighted(snapshot: Snapshot) -> Allocation:
    """Minimise sum(max(requested - offered, 0)² / users) over the beams, as the paper's text does.

    That is the users' own objective, if each has its cell's mean demand and effective SNR.
    """
    cell = snapshot.cell
    mean_mbps = np.bincount(cell, snapshot.demand_mbps)[cell] / np.bincount(cell)[cell]
    alike = replace(
        snapshot, demand_mbps=mean_mbps, snr=effective_snr(snapshot)[cell], in_force=None
    )
    return _optimise(alike, "bw-pow", pooled=True)
