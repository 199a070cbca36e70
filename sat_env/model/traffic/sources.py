"""Traffic models: the paper's Dirichlet profiles, and lists of terminals."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sat_env.kernels.arrays import FloatArray, TrafficArrays
from sat_env.model import checks
from sat_env.model.plugins.user_function import UserFunction, is_reference
from sat_env.model.replacing import Replaceable
from sat_env.model.snapshot import Snapshot, within_reach
from sat_env.model.system import System, checked_system, differences, geometry_of, named_system
from sat_env.model.traffic.custom import CustomTraffic, SnapshotSet, draw_custom

PROFILES = {
    "ht": (1, 1, 1, 1, 1, 1),
    "hs": (5, 5, 30, 5, 5, 5),
    "whs": (10, 10, 40, 40, 10, 10),
}
"""The alphas of homogeneous traffic, a hot spot and a wide hot spot. They repeat over beams."""

MIXED = ("ht", "hs", "whs")
NAMES = (*PROFILES, "mixed")

_FLAT_EARTH = "on a flat Earth"


@dataclass(frozen=True, eq=False, repr=False)
class Terminals(checks.Rebuilt, Replaceable):
    """N places on the ground, to use as traffic. `read_terminals` reads them from a file.

    The arguments are also its attributes.

    Args:
        positions_km: (N, 2) In the plane of `system.beam_centres_km`.
        demand_mbps: (N,) What a user at each place asks for. None gives the system's demand.
        weight: (N,) With None, each place is one user. Otherwise each draw samples the system's
            users from the places, in proportion to this.
        system: The satellite that the positions refer to. It is used wherever none is given.
        left_out: How many rows of the file lay outside every beam.

    Example:
        >>> Terminals([(0, 0), (140, 10)], weight=[1000, 250])
        <Terminals: 2 weighted places in 6 beams>
    """

    positions_km: FloatArray
    demand_mbps: FloatArray | None = None
    weight: FloatArray | None = None
    system: System = field(default_factory=named_system)
    left_out: int = 0

    def __post_init__(self) -> None:
        system = checked_system(self.system)
        original, given = self._take_replacement()
        if original is not None and "positions_km" not in given:
            _require_same_view(original.system, system)
        places = within_reach(system, checks.positions(self.positions_km))
        checks.set_fields(self, positions_km=places, system=system)
        for name, most in (("demand_mbps", checks.MAX_DEMAND_MBPS), ("weight", 1e300)):
            if (values := getattr(self, name)) is not None:
                checks.set_fields(self, **{name: checks.per_user(name, values, len(places), most)})
        if self.weight is not None and not self.weight.any():
            raise ValueError("weight must be above 0 for at least one terminal")

    def __repr__(self) -> str:
        kind = "users" if self.weight is None else "weighted places"
        return f"<Terminals: {len(self.positions_km)} {kind} in {self.system.beams} beams>"


@dataclass(frozen=True, eq=False, repr=False)
class TerminalsSeries:
    """A list of `Terminals`, such as the hours of a measured day, which an episode replays."""

    terminals: tuple[Terminals, ...]

    def __post_init__(self) -> None:
        for index, each in enumerate(self.terminals):
            checks.instance(f"item {index} of the list of Terminals", each, Terminals)
            if changes := differences(each.system, self.system):
                raise ValueError(
                    f"item {index} of the list of Terminals has another system than the first: "
                    f"{changes}; read it with system=first.system, and without satellite= or "
                    "layout=, which lay new beams"
                )

    @property
    def system(self) -> System:
        return self.terminals[0].system

    @functools.cached_property
    def keeps_indices(self) -> bool:
        """As for a `SnapshotSet`. Users that are drawn by weight have no lasting index."""
        if any(each.weight is not None for each in self.terminals):
            return False
        return len({len(each.positions_km) for each in self.terminals}) == 1

    def depends_on_seed(self, system: System) -> bool:
        """Say whether any users or demands are drawn."""
        has_classes = np.size(system.demand_mbps) > 1
        return any(
            each.weight is not None or (has_classes and each.demand_mbps is None)
            for each in self.terminals
        )

    def __len__(self) -> int:
        return len(self.terminals)

    def __repr__(self) -> str:
        return f"<{len(self):,} steps of Terminals in {self.system.beams} beams>"


TrafficFunction = Callable[[np.random.Generator, System], Snapshot | Sequence[Snapshot]]
Traffic = (
    str
    | Sequence[float]
    | FloatArray
    | Terminals
    | Sequence[Terminals]
    | TrafficFunction
    | Sequence[Snapshot]
)

PythonTraffic = CustomTraffic | TerminalsSeries
"""The traffic whose episodes the kernels cannot run by themselves."""


def checked_traffic(traffic: Any) -> Any:
    """Return a function, snapshots or a list of terminals as `PythonTraffic`, and others as is."""
    if callable(traffic):
        return UserFunction.of("traffic", traffic)
    if isinstance(traffic, Snapshot):
        return SnapshotSet((traffic,))
    if isinstance(traffic, list | tuple):
        if any(isinstance(each, Snapshot) for each in traffic):
            return SnapshotSet(tuple(traffic))
        if any(isinstance(each, Terminals) for each in traffic):
            return TerminalsSeries(tuple(traffic))
    return traffic


def refuse_series(traffic: Any, remedy: str) -> None:
    """Refuse a list of terminals where the users do not change from step to step."""
    if isinstance(traffic, TerminalsSeries):
        raise ValueError(
            f"a list of Terminals is replayed, one at each step of moving traffic; {remedy}, or "
            "draw a fixed set from it: [sat_env.draw(each, seed) for seed, each in enumerate(day)]"
        )


def has_system(traffic: Any) -> bool:
    """Say whether a checked traffic brings its own system, for when the user gives none."""
    return isinstance(traffic, Terminals | TerminalsSeries | SnapshotSet)


def system_for(traffic: Any, system: System | str | None) -> System:
    """Return the system to use with a checked traffic, when the user may have given none."""
    if isinstance(traffic, SnapshotSet):
        if system is not None and (changes := differences(traffic.system, checked_system(system))):
            raise ValueError(
                f"the snapshots are of another system: {changes}; leave out the system"
            )
        return traffic.system
    if not has_system(traffic):
        return checked_system(system)
    theirs = traffic.system
    ours = theirs if system is None else checked_system(system)
    same = np.array_equal(geometry_of(ours).centres, geometry_of(theirs).centres)
    if not same or ours.radius_km != theirs.radius_km:
        raise ValueError(
            f"the terminals lie in {theirs.beams} beams of radius {theirs.radius_km:g} km, but the "
            f"system has other ones ({ours.beams} of {ours.radius_km:g} km); "
            "start from terminals.system"
        )
    if _viewpoint(ours) != _viewpoint(theirs):
        raise ValueError(
            f"the terminals lie {_viewpoint(theirs)}, but the system's beams lie "
            f"{_viewpoint(ours)}; start from terminals.system"
        )
    return ours


def _require_same_view(before: System, after: System) -> None:
    """Refuse to carry positions out of a satellite's view, as they would mean other places."""
    if _viewpoint(before) not in (_FLAT_EARTH, _viewpoint(after)):
        raise ValueError(
            f"the terminals lie {_viewpoint(before)}, but the new system's beams lie "
            f"{_viewpoint(after)}; read them again with that system, or give dataclasses.replace "
            "positions_km too"
        )


def _viewpoint(system: System) -> str:
    longitude = system.layout.satellite_longitude_deg if system.layout is not None else None
    if longitude is None:
        return _FLAT_EARTH
    return f"in the view from longitude {(longitude + 180) % 360 - 180:g}"


def user_count(traffic: Any, system: System) -> int:
    """Return how many users each draw of a checked traffic has; if that varies, the first."""
    if isinstance(traffic, CustomTraffic):
        return len(draw_custom(traffic, 0, system).cell)
    if isinstance(traffic, TerminalsSeries):
        return user_count(traffic.terminals[0], system)
    if isinstance(traffic, Terminals) and traffic.weight is None:
        return len(traffic.positions_km)
    return system.users


def listed_user_counts(traffic: Any, system: System) -> list[int]:
    """Return the number of users of each item of a traffic that is a list, or else nothing."""
    if isinstance(traffic, SnapshotSet):
        return [len(snapshot.cell) for snapshot in traffic]
    if isinstance(traffic, TerminalsSeries):
        return [user_count(each, system) for each in traffic.terminals]
    return []


def alphas_of(traffic: Any, beams: int) -> FloatArray:
    """Return one row of alphas for each profile that a draw may follow."""
    if isinstance(traffic, str):
        if traffic.lower().endswith(".npz") or is_reference(traffic):
            raise ValueError(
                f"traffic {traffic!r} names a file; here, give the function itself, or the list "
                "that sat_env.load_snapshots returns"
            )
        if traffic not in NAMES:
            raise checks.unknown("traffic", traffic, NAMES)
        names = MIXED if traffic == "mixed" else [traffic]
        return np.array([np.resize(PROFILES[name], beams) for name in names], np.float64)
    if not isinstance(traffic, Sequence | np.ndarray):
        raise TypeError(
            "traffic must be a name, a list of alphas, Terminals, a function or a list of "
            f"snapshots or Terminals, not {traffic!r}"
        )
    if len(traffic) == 0:
        raise ValueError("the traffic is an empty list; give snapshots, or one alpha for each beam")
    alphas = checks.floats("alphas", traffic)
    if len(alphas) != beams:
        raise ValueError(f"there must be one alpha for each of {beams} beams, not {len(alphas)}")
    checks.require("alphas", alphas, (alphas >= 1e-9) & (alphas <= 1e9), "positive (1e-9 to 1e9)")
    return alphas[None].copy()


def traffic_arrays(traffic: Traffic, system: System) -> TrafficArrays:
    class_mbps = np.atleast_1d(system.demand_mbps).astype(np.float64)
    classes = class_mbps, np.cumsum(system.demand_shares or np.ones(len(class_mbps)))
    empty = np.empty(0)
    if not isinstance(traffic, Terminals):
        return TrafficArrays(
            alphas_of(traffic, system.beams), *classes, np.empty((0, 2)), empty, empty
        )
    return TrafficArrays(
        np.empty((0, system.beams)),
        *classes,
        traffic.positions_km.copy(),
        empty if traffic.demand_mbps is None else traffic.demand_mbps.copy(),
        empty if traffic.weight is None else np.cumsum(traffic.weight / traffic.weight.max()),
    )
