"""The plain tuples of numbers and arrays that kernels work on (N users, K beams).

`Users`, `Plan` and `Process` describe one row, or a batch of rows with one more leading axis.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
IndexArray = NDArray[np.uint32]  # unsigned, so that indexing skips the check for negatives
BoolArray = NDArray[np.bool_]
SingleArray = NDArray[np.float32]
RandomState = NDArray[np.uint64]

NONE = -1
"""Stands for no beam, no carrier or no allocation."""

HUGE = 1e300
"""A cost above every real one."""

EXACT_USERS = 10
"""Beams with at most this many users are scheduled exactly."""

METRICS = (
    "nqu",
    "nu",
    "offered_gbps",
    "min_rate_mbps",
    "scheduling_gap",
    "handovers",
    "carrier_changes",
)


class Link(NamedTuple):
    """How an SNR becomes a rate. Without thresholds, by Shannon's formula."""

    symbol_mhz: float
    snr_scale: float
    thresholds: FloatArray
    efficiencies: FloatArray


class Physics(NamedTuple):
    """A `System`, in linear units."""

    beams: int
    carriers: int
    radius_km: float
    carrier_power_w: float
    total_power_w: float
    max_amplifier_power_w: float
    peak_snr: float
    neighbour_threshold: float
    interference: bool
    pattern: FloatArray
    link: Link


class Source(NamedTuple):
    """Traffic: Dirichlet profiles (one a row of `alphas`), or else listed sites."""

    alphas: FloatArray
    class_mbps: FloatArray
    class_cumulative: FloatArray
    sites_km: FloatArray
    site_mbps: FloatArray  # empty: demands come from the classes
    site_cumulative: FloatArray  # empty: every site is one user


class Costs(NamedTuple):
    """The shares of a step's rate that switching loses."""

    handover: float
    carrier: float


class Motion(NamedTuple):
    """A `Dynamics`, with correlations for one step."""

    share_correlation: float
    leave_probability: float
    drift_beams_per_step: float
    rain_median_db: float
    rain_sigma: float
    rain_offset_db: float
    rain_correlation: float
    costs: Costs


class Users(NamedTuple):
    """The users at one instant. SNRs and whole-carrier rates are at uniform carrier power."""

    x_km: FloatArray
    y_km: FloatArray
    demand_mbps: FloatArray
    cell: IntArray
    neighbour: IntArray
    snr: FloatArray
    neighbour_snr: FloatArray
    link_mbps: FloatArray
    neighbour_link_mbps: FloatArray


class Plan(NamedTuple):
    """An allocation. As the one in force, it has `NONE` for arrivals, and everywhere at first."""

    carriers: IntArray
    amplifier_power_w: FloatArray
    serving_beam: IntArray


class Process(NamedTuple):
    """The hidden state of moving traffic."""

    seeds: RandomState  # gives each episode its own streams, whatever the last one's length
    traffic_random: RandomState
    rain_random: RandomState
    step: IntArray
    profile: IntArray
    shares: FloatArray
    rain: FloatArray  # a standard normal for each cell


class Service(NamedTuple):
    """What each user gets."""

    rate_mbps: FloatArray
    time_share: FloatArray
    carrier: IntArray


class Beam(NamedTuple):
    """The users of one beam, side by side."""

    demand_mbps: FloatArray
    link_mbps: FloatArray
    slowness: FloatArray  # 1 / link, and 0 for a dead link
    share: FloatArray
    carrier: IntArray


class Packing(NamedTuple):
    """Scratch space for scheduling one beam."""

    order: IndexArray
    first: IndexArray
    second: IndexArray
    demand_mbps: FloatArray
    slowness: FloatArray
    per_carrier: FloatArray
    subset_cost: FloatArray
    subset_choice: IntArray


class Scratch(NamedTuple):
    """Scratch space for one thread. Kernels allocate nothing."""

    member: IndexArray
    picked: IndexArray
    key: FloatArray
    start: IndexArray
    quota: IntArray
    per_beam: FloatArray
    plan_cost: FloatArray
    totals: FloatArray
    served: Beam
    packing: Packing


def _floats(*shape: int) -> FloatArray:
    return np.zeros(shape)


def _ints(*shape: int) -> IntArray:
    return np.zeros(shape, np.int64)


def copy_fields(record: Users | Plan | Process) -> dict[str, np.ndarray]:
    return {name: array.copy() for name, array in record._asdict().items()}


def fill_fields(record: Users | Plan | Process, arrays: dict[str, np.ndarray]) -> None:
    """Undo `copy_fields`."""
    for name, array in arrays.items():
        getattr(record, name)[...] = array


def new_users(*shape: int) -> Users:
    whole = ("cell", "neighbour")
    return Users._make(_ints(*shape) if f in whole else _floats(*shape) for f in Users._fields)


def new_plan(users: int, beams: int, *batch: int) -> Plan:
    """Return a plan that says that nothing is in force."""
    return Plan(
        np.full((*batch, beams), NONE, np.int64),
        _floats(*batch, beams // 2),
        np.full((*batch, users), NONE, np.int64),
    )


def new_process(beams: int, *batch: int) -> Process:
    seeds, traffic, rain = np.zeros((3, *batch, 1), np.uint64)
    step, profile = _ints(2, *batch, 1)
    shares, rain_state = _floats(2, *batch, beams)
    return Process(seeds, traffic, rain, step, profile, shares, rain_state)


def new_service(users: int) -> Service:
    return Service(_floats(users), _floats(users), np.full(users, NONE, np.int64))


def new_scratch(users: int, beams: int, carriers: int) -> Scratch:
    member, picked, order, first, second = np.zeros((5, users + 1), np.uint32)
    key, demand, link, slowness, share, some_demand, some_slowness = _floats(7, users + 1)
    subsets = 2**EXACT_USERS
    return Scratch(
        member,
        picked,
        key,
        start=np.zeros(beams + 1, np.uint32),
        quota=_ints(beams + 1),
        per_beam=_floats(beams),
        plan_cost=_floats(beams, carriers + 1),
        totals=_floats(beams, 3, 5),
        served=Beam(demand, link, slowness, share, _ints(users + 1)),
        packing=Packing(
            order,
            first,
            second,
            some_demand,
            some_slowness,
            per_carrier=_floats(4, carriers),
            subset_cost=_floats(2, subsets),
            subset_choice=_ints(min(carriers, EXACT_USERS), subsets),
        ),
    )
