"""The model's values in the form that kernels take: named tuples of numbers and writable arrays.

`SystemArrays` is the compiled form of a `System`, `SnapshotArrays` of a `Snapshot`, and so on.
Shapes are for N users, K beams and A amplifiers. In a batch, the arrays of a snapshot, an
allocation and an episode have one more leading axis, for the environment.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sat_env.kernels.jit import kernel

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
IndexArray = NDArray[np.uint32]  # unsigned, so that indexing skips the check for negatives
BoolArray = NDArray[np.bool_]
SingleArray = NDArray[np.float32]
RandomState = NDArray[np.uint64]
RecordArray = NDArray[Any]  # of a type made by `record_type`

NONE = -1
"""Stands for no beam, no carrier or no allocation."""

HUGE = 1e300
"""A cost above every real one."""

TINY = 1e-100
"""Keeps a denominator above 0, and is too small to change any real one."""

METRICS = (
    "nqu",
    "nu",
    "offered_gbps",
    "min_rate_mbps",
    "scheduling_gap",
    "handovers",
    "carrier_changes",
    "power_w",
    "jain_index",
)
"""The single figures of an `Outcome`, which are also the keys of an environment's `info`."""


def record_type(*names: str) -> np.dtype[Any]:
    """Return the type of an array whose entries each hold some numbers by name."""
    return np.dtype([(name, np.float64) for name in names], align=True)


METRICS_TYPE = record_type(*METRICS)


class LinkArrays(NamedTuple):
    """How an SNR becomes a rate: by a table of MODCODs, or by Shannon's formula if it is empty.

    To spare a search through the table, Es/N0 is cut into *bins* by the leading bits of its float.
    They are so narrow that the efficiency steps up at most once in each.
    """

    symbol_mhz: float
    snr_scale: float  # from the SNR in the carrier's width to Es/N0, less the margin
    thresholds: FloatArray  # of Es/N0, linear and rising
    bin_shift: int  # how many of a float's bits a bin leaves out
    first_bin: int
    bin_threshold: FloatArray  # the Es/N0 from which a bin has the next bin's efficiency
    bin_efficiency: FloatArray  # bits for each symbol, at the low end of each bin and of one more


class GeometryArrays(NamedTuple):
    """The tables of a `Geometry` that kernels read."""

    centres: FloatArray  # (K, 2), in beam radii
    band_half: IndexArray  # (K,)
    amplifier: IndexArray  # (K,)
    partner: IndexArray  # (K,)
    first_interferer: IndexArray  # (K + 1,) where each beam's entries in `interferer` begin
    interferer: IndexArray


class LayoutArrays(NamedTuple):
    """What a layout adds to a system. Lengths are in beam radii.

    A raster of squares covers the layout. The cell of any point in square s, and its neighbour if
    it has one, are among `candidate[first_candidate[s]:first_candidate[s + 1]]`.
    """

    left: float
    bottom: float
    per_radius: float  # how many squares span one beam radius
    columns: int
    rows: int
    first_candidate: IndexArray
    candidate: IndexArray
    centres: FloatArray  # (K + 1, 2) The last is far away. It pads short lists of candidates.
    boundary_squared: float  # Centres whose squared distance is less share a boundary.
    altitude_km: float  # of the satellite whose view it is; 0 on a flat Earth
    polynomials: SingleArray  # See `layout/interference.py`.


class GraphArrays(NamedTuple):
    """The tables of a `Geometry` that the grid environments' actions and observations read."""

    label: IndexArray  # (K,) different for any two beams that are adjacent to a third
    boundary: IndexArray  # (K, labels) each beam's boundary with its adjacent beam of each label
    rivals: IndexArray
    fixed_features: FloatArray  # (E, 6) the features of a boundary that no user changes


class SystemArrays(NamedTuple):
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
    link: LinkArrays
    geometry: GeometryArrays
    layout: LayoutArrays | None  # None for a row


class TrafficArrays(NamedTuple):
    """A traffic: Dirichlet profiles, one in each row of `alphas`, or else a list of sites."""

    alphas: FloatArray
    class_mbps: FloatArray
    class_cumulative: FloatArray
    sites_km: FloatArray
    site_mbps: FloatArray  # if empty, demands come from the classes
    site_cumulative: FloatArray  # if empty, every site is one user


class SwitchingCosts(NamedTuple):
    """The shares of a step's rate that are lost to a handover, and to a new carrier."""

    handover: float
    carrier: float


class DynamicsArrays(NamedTuple):
    """A `Dynamics`, with its correlation times turned into correlations over one step."""

    share_correlation: float
    leave_probability: float
    drift_beams_per_step: float
    rain_median_db: float
    rain_sigma: float
    rain_offset_db: float
    rain_correlation: float
    costs: SwitchingCosts


class SnapshotArrays(NamedTuple):
    """A `Snapshot`'s users, each (N,). Rates are those of a whole carrier, at uniform power."""

    x_km: FloatArray
    y_km: FloatArray
    demand_mbps: FloatArray
    cell: IntArray
    neighbour: IntArray
    snr: FloatArray
    neighbour_snr: FloatArray
    link_mbps: FloatArray
    neighbour_link_mbps: FloatArray
    home: IntArray  # the beam in whose disc a user was drawn; on a row, the same array as `cell`


class AllocationArrays(NamedTuple):
    """An `Allocation`, with its defaults filled in.

    As the allocation in force, its `serving_beam` is `NONE` for a user that has just arrived.
    Before an episode's first step, its `carriers` are `NONE` too.
    """

    carriers: IntArray
    amplifier_power_w: FloatArray
    serving_beam: IntArray


class EpisodeArrays(NamedTuple):
    """The hidden state of an `Episode`'s traffic. A single number is an array of length 1."""

    seeds: RandomState  # gives each episode its own streams, however long the last one ran
    traffic_random: RandomState
    rain_random: RandomState
    step: IntArray
    profile: IntArray  # the row of the traffic's alphas that this episode follows
    shares: FloatArray  # (K,) each cell's share of the users
    rain: FloatArray  # (K,) a standard normal number for each cell


class OutcomeArrays(NamedTuple):
    """What each user gets in an `Outcome`, each (N,). A batch leaves two of them empty."""

    rate_mbps: FloatArray
    time_share: FloatArray
    carrier: IntArray
    sinr: FloatArray


def new_snapshot(system: SystemArrays, *shape: int) -> SnapshotArrays:
    """Return the arrays of a snapshot, filled with zeros."""
    cell = np.zeros(shape, np.int64)
    return SnapshotArrays(
        x_km=np.zeros(shape),
        y_km=np.zeros(shape),
        demand_mbps=np.zeros(shape),
        cell=cell,
        neighbour=np.zeros(shape, np.int64),
        snr=np.zeros(shape),
        neighbour_snr=np.zeros(shape),
        link_mbps=np.zeros(shape),
        neighbour_link_mbps=np.zeros(shape),
        home=cell if system.layout is None else np.zeros(shape, np.int64),
    )


def new_allocation(users: int, beams: int, amplifiers: int, *batch: int) -> AllocationArrays:
    """Return the arrays of an allocation that say that nothing is in force."""
    return AllocationArrays(
        _nones(*batch, beams), np.zeros((*batch, amplifiers)), _nones(*batch, users)
    )


def _nones(*shape: int) -> IntArray:
    """Return an array full of `NONE`, in a third of the time of `np.full`."""
    array = np.empty(shape, np.int64)
    array.fill(NONE)
    return array


def new_episode(beams: int, *batch: int) -> EpisodeArrays:
    """Return the arrays of an episode, filled with zeros."""
    one = (*batch, 1)
    return EpisodeArrays(
        seeds=np.zeros(one, np.uint64),
        traffic_random=np.zeros(one, np.uint64),
        rain_random=np.zeros(one, np.uint64),
        step=np.zeros(one, np.int64),
        profile=np.zeros(one, np.int64),
        shares=np.zeros((*batch, beams)),
        rain=np.zeros((*batch, beams)),
    )


def new_outcome(users: int, detailed: bool = True) -> OutcomeArrays:
    """Return the arrays of an outcome. Only a `detailed` one has time shares and SINRs."""
    detailed_users = users if detailed else 0
    return OutcomeArrays(
        rate_mbps=np.zeros(users),
        time_share=np.zeros(detailed_users),
        carrier=_nones(users),
        sinr=np.zeros(detailed_users),
    )


@kernel
def copy_allocation(original: AllocationArrays, copy: AllocationArrays) -> None:
    # Loops, because assigning a slice may allocate, which a kernel cannot.
    for b, carriers in enumerate(original.carriers):
        copy.carriers[b] = carriers
    for j, power_w in enumerate(original.amplifier_power_w):
        copy.amplifier_power_w[j] = power_w
    for n, beam in enumerate(original.serving_beam):
        copy.serving_beam[n] = beam


def copy_fields(arrays: Any) -> dict[str, np.ndarray]:
    """Copy the arrays of one of these tuples into a dict, which is what pickles hold."""
    return {name: array.copy() for name, array in arrays._asdict().items()}


def fill_fields(arrays: Any, copies: dict[str, np.ndarray]) -> None:
    """Put back what `copy_fields` returned."""
    for name, array in copies.items():
        getattr(arrays, name)[...] = array
