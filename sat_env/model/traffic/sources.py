"""The forms that traffic can take, and what follows from each: its system, users and arrays.

A user gives a `Traffic`. `checked_traffic` turns it into a `CheckedTraffic`, which is what the
other functions here take. The kernels draw a `BuiltInTraffic` by themselves, and a `PythonTraffic`
needs Python at each step.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeGuard, cast

import numpy as np

from sat_env.kernels.arrays import FloatArray, TrafficArrays
from sat_env.model import checks
from sat_env.model.layout import viewpoint_of
from sat_env.model.replacing import Replaceable
from sat_env.model.snapshot import Snapshot, require_within_reach
from sat_env.model.system import System, checked_system, differences, geometry_of, named_system
from sat_env.model.traffic.custom import CustomTraffic, SnapshotSet, draw_custom
from sat_env.model.user_code.user_function import UserFunction, is_reference

PROFILES = {
    "ht": (1, 1, 1, 1, 1, 1),
    "hs": (5, 5, 30, 5, 5, 5),
    "whs": (10, 10, 40, 40, 10, 10),
}
"""The alphas of homogeneous traffic, a hot spot and a wide hot spot. They repeat over beams."""

MIXED = ("ht", "hs", "whs")
FIRST_NAMES = (*MIXED, "mixed")
"""The first release's names. Any later one gives way to a user's traffic with that label."""

NAMES = (*PROFILES, "region", "mixed")

_REGION_ALPHA = 30.0
_BACKGROUND_ALPHA = 5.0
_TIE_RADII = 1e-6  # Keeps rounding from choosing between beams that are equally near the middle.

_FLAT_EARTH = "on a flat Earth"
_MAX_WEIGHT = 1e300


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
        replacement = self._take_replacement()
        if replacement is not None and "positions_km" not in replacement.given:
            _require_same_view(replacement.original.system, system)
        positions_km = checks.positions(self.positions_km)
        require_within_reach(system, positions_km)
        checks.set_fields(self, positions_km=positions_km, system=system)

        places = len(positions_km)
        if self.demand_mbps is not None:
            demand = checks.per_user(
                "demand_mbps", self.demand_mbps, places, checks.MAX_DEMAND_MBPS
            )
            checks.set_fields(self, demand_mbps=demand)
        if self.weight is not None:
            weight = checks.per_user("weight", self.weight, places, _MAX_WEIGHT)
            if not weight.any():
                raise ValueError("weight must be above 0 for at least one terminal")
            checks.set_fields(self, weight=weight)

    def __repr__(self) -> str:
        noun = "users" if self.weight is None else "weighted places"
        return f"<Terminals: {len(self.positions_km)} {noun} in {self.system.beams} beams>"


@dataclass(frozen=True, eq=False, repr=False)
class TerminalsSeries(Sequence[Terminals]):
    """A list of `Terminals`, such as the hours of a measured day, which an episode replays."""

    terminals: tuple[Terminals, ...]

    def __post_init__(self) -> None:
        for index, step in enumerate(self.terminals):
            checks.instance(f"item {index} of the list of Terminals", step, Terminals)
            if changes := differences(step.system, self.system):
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
        """Whether an index can mean one user throughout a replay.

        It cannot if users come and go, or if they are drawn by weight.
        """
        if any(step.weight is not None for step in self.terminals):
            return False
        user_counts = {len(step.positions_km) for step in self.terminals}
        return len(user_counts) == 1

    def depends_on_seed(self, system: System) -> bool:
        """Say whether any users or demands are drawn."""
        if any(step.weight is not None for step in self.terminals):
            return True
        has_classes = np.size(system.demand_mbps) > 1
        return has_classes and any(step.demand_mbps is None for step in self.terminals)

    def __len__(self) -> int:
        return len(self.terminals)

    def __getitem__(self, index: Any) -> Any:
        return self.terminals[index]

    def __repr__(self) -> str:
        return f"<{len(self):,} steps of Terminals in {self.system.beams} beams>"


TrafficFunction = Callable[[np.random.Generator, System], Snapshot | Sequence[Snapshot]]

BuiltInTraffic = str | Sequence[float] | FloatArray | Terminals
"""A profile's name, one alpha for each beam, or terminals. The kernels draw and move these."""

PythonTraffic = CustomTraffic | TerminalsSeries
"""The traffic whose episodes the kernels cannot run by themselves."""

Traffic = BuiltInTraffic | Sequence[Terminals] | TrafficFunction | Sequence[Snapshot]
"""What a user may give as traffic."""

CheckedTraffic = BuiltInTraffic | PythonTraffic
"""What `checked_traffic` returns."""


def checked_traffic(traffic: object) -> CheckedTraffic:
    """Return a function, snapshots or a list of terminals as a `PythonTraffic`.

    Anything else is returned as it is. `alphas_of` checks it, once the system is known.
    """
    if callable(traffic):
        return UserFunction.of("traffic", traffic)
    if isinstance(traffic, Snapshot):
        return SnapshotSet((traffic,))
    if isinstance(traffic, list | tuple):
        if any(isinstance(item, Snapshot) for item in traffic):
            return SnapshotSet(tuple(traffic))
        if any(isinstance(item, Terminals) for item in traffic):
            return TerminalsSeries(tuple(traffic))
    return cast(CheckedTraffic, traffic)


def refuse_series(traffic: object, remedy: str) -> None:
    """Refuse a list of terminals where the users do not change from step to step."""
    if isinstance(traffic, TerminalsSeries):
        raise ValueError(
            f"a list of Terminals is replayed, one at each step of moving traffic; {remedy}, or "
            "draw a fixed set from it: [sat_env.draw(each, seed) for seed, each in enumerate(day)]"
        )


def has_system(traffic: object) -> TypeGuard[Terminals | TerminalsSeries | SnapshotSet]:
    """Say whether a checked traffic brings its own system, for when the user gives none."""
    return isinstance(traffic, Terminals | TerminalsSeries | SnapshotSet)


def system_for(traffic: CheckedTraffic, system: System | str | None) -> System:
    """Return the system to use with a traffic. One that the user gave must suit the traffic."""
    if not has_system(traffic):
        return checked_system(system)
    if system is None:
        return traffic.system
    system = checked_system(system)
    if isinstance(traffic, SnapshotSet):
        if changes := differences(traffic.system, system):
            raise ValueError(
                f"the snapshots are of another system: {changes}; leave out the system"
            )
        return traffic.system
    _require_same_beams(traffic.system, system)
    return system


def _require_same_beams(of_terminals: System, given: System) -> None:
    """Refuse a system whose beams lie elsewhere than those that some terminals were placed in."""
    same_centres = np.array_equal(geometry_of(given).centres, geometry_of(of_terminals).centres)
    if not same_centres or given.radius_km != of_terminals.radius_km:
        raise ValueError(
            f"the terminals lie in {of_terminals.beams} beams of radius "
            f"{of_terminals.radius_km:g} km, but the system has other ones "
            f"({given.beams} of {given.radius_km:g} km); start from terminals.system"
        )
    if _viewpoint(given) != _viewpoint(of_terminals):
        raise ValueError(
            f"the terminals lie {_viewpoint(of_terminals)}, but the system's beams lie "
            f"{_viewpoint(given)}; start from terminals.system"
        )


def _require_same_view(before: System, after: System) -> None:
    """Refuse to carry positions out of a satellite's view, as they would mean other places."""
    if _viewpoint(before) not in (_FLAT_EARTH, _viewpoint(after)):
        raise ValueError(
            f"the terminals lie {_viewpoint(before)}, but the new system's beams lie "
            f"{_viewpoint(after)}; read them again with that system, or give dataclasses.replace "
            "positions_km too"
        )


def _viewpoint(system: System) -> str:
    """Say where the system's beams are seen from. Equal viewpoints get equal words."""
    viewpoint = viewpoint_of(system.layout)
    if viewpoint is None:
        return _FLAT_EARTH
    longitude_deg = (viewpoint.longitude_deg + 180) % 360 - 180
    return f"in the view from {viewpoint._replace(longitude_deg=longitude_deg)}"


def user_count(traffic: CheckedTraffic, system: System) -> int:
    """Return how many users a draw of a traffic has. If that varies, count the first draw."""
    if isinstance(traffic, CustomTraffic):
        return len(draw_custom(traffic, 0, system).cell)
    if isinstance(traffic, TerminalsSeries):
        return user_count(traffic.terminals[0], system)
    if isinstance(traffic, Terminals) and traffic.weight is None:
        return len(traffic.positions_km)
    return system.users


def listed_user_counts(traffic: CheckedTraffic, system: System) -> list[int]:
    """Return the number of users of each item of a traffic that is a list, or else nothing."""
    if isinstance(traffic, SnapshotSet):
        return [len(snapshot.cell) for snapshot in traffic]
    if isinstance(traffic, TerminalsSeries):
        return [user_count(step, system) for step in traffic.terminals]
    return []


def alphas_of(traffic: object, system: System) -> FloatArray:
    """Return one row of alphas for each profile that a draw may follow."""
    beams = system.beams
    if isinstance(traffic, str):
        if traffic.lower().endswith(".npz") or is_reference(traffic):
            raise ValueError(
                f"traffic {traffic!r} names a file; here, give the function itself, or the list "
                "that sat_env.load_snapshots returns"
            )
        if traffic not in NAMES:
            raise checks.unknown("traffic", traffic, NAMES)
        if traffic == "region":
            return _region_alphas(system)[None]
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
    in_range = (alphas >= 1e-9) & (alphas <= 1e9)
    checks.require("alphas", alphas, in_range, "positive (1e-9 to 1e9)")
    return alphas[None].copy()


def _region_alphas(system: System) -> FloatArray:
    """Return the alphas of one hot region: the middle beam and the beams that border it.

    The middle beam is the nearest to the mean of the centres. A tie goes to the lowest number.
    """
    geometry = geometry_of(system)
    distance = np.linalg.norm(geometry.centres - geometry.centres.mean(axis=0), axis=1)
    middle = np.flatnonzero(distance <= distance.min() + _TIE_RADII)[0]
    alphas = np.full(system.beams, _BACKGROUND_ALPHA)
    alphas[middle] = _REGION_ALPHA
    alphas[geometry.adjacent[middle]] = _REGION_ALPHA
    return alphas


def traffic_arrays(traffic: BuiltInTraffic, system: System) -> TrafficArrays:
    """Return a traffic in the form that the kernels take. What it does not use is left empty."""
    alphas = np.empty((0, system.beams))
    sites_km = np.empty((0, 2))
    site_mbps = np.empty(0)
    site_cumulative = np.empty(0)
    if isinstance(traffic, Terminals):
        sites_km = traffic.positions_km.copy()
        if traffic.demand_mbps is not None:
            site_mbps = traffic.demand_mbps.copy()
        if traffic.weight is not None:
            site_cumulative = np.cumsum(traffic.weight / traffic.weight.max())
    else:
        alphas = alphas_of(traffic, system)
    class_mbps = np.atleast_1d(system.demand_mbps).astype(np.float64)
    class_cumulative = np.cumsum(system.demand_shares or np.ones(len(class_mbps)))
    return TrafficArrays(alphas, class_mbps, class_cumulative, sites_km, site_mbps, site_cumulative)
