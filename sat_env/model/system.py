"""The satellite, its link and the demand that it is sized for."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray, IntArray, SystemArrays
from sat_env.model import checks, link, system_arguments, system_printing
from sat_env.model.geometry import NO_COLOURS, Geometry, layout_geometry, row_geometry
from sat_env.model.layout import BeamLayout, checked_layout, viewpoint_of
from sat_env.model.layout_tables import layout_tables
from sat_env.model.presets import preset_keywords
from sat_env.model.replacing import Replaceable, Replacement

_BOLTZMANN_J_K = 1.380649e-23
# A user further than this from its beam has next to no signal, whatever interferes with it.
_USER_RADII = 3


@dataclass(frozen=True, kw_only=True)
class System(Replaceable):
    """A satellite. The defaults are the paper's row of beams in two colours.

    On the row, beam b is centred at (2 b `radius_km`, 0), and amplifier j feeds beams 2j and
    2j + 1. A `layout` puts the beams anywhere, and `System.preset` names whole satellites.

    The arguments are also its attributes. Power and users are fixed when it is made, so
    `dataclasses.replace(system, beams=...)` does not scale them again. An amplifier limit that is
    at its default does follow a change of the power or the beams.

    Args:
        beams: On the row, an even number up to 2,000. None gives 6, or the layout's.
        radius_km: The distance from a beam's centre at which its gain has halved.
        carriers_per_colour: Half of the carriers in the band, which two adjacent beams share.
        bandwidth_mhz: The width of the whole band.
        total_power_w: The budget of all amplifiers. None gives the paper's for each beam.
        max_amplifier_power_w: None gives twice the even share of an amplifier with two beams.
        peak_gain_dbi: The gain of the satellite's antenna at a beam's centre.
        free_space_loss_db: The loss over the distance to the ground; from orbit, that to nadir.
        atmospheric_loss_db: The loss in a clear sky.
        depointing_loss_db: The loss from the terminal's pointing error.
        repeater_loss_db: The loss at the repeater's output.
        antenna_loss_db: The loss in the satellite's antenna.
        polarisation_loss_db: The loss from mismatched polarisation.
        terminal_gt_db_k: The terminal's gain over its noise temperature, G/T, in dB/K.
        neighbour_threshold_db: The clear-sky SNR, at uniform carrier power, from which an adjacent
            beam may serve a user.
        users: How many users a draw has. None gives the paper's number for each beam.
        demand_mbps: What a drawn user asks for, or one rate for each class of users.
        demand_shares: The classes' relative frequencies. None makes them equal.
        rate_model: `"shannon"`, `"dvb-s2"` or `"dvb-s2x"`.
        roll_off: The symbol rate is the carrier's width over 1 + `roll_off`. None gives 0 for
            Shannon's formula and 0.2 for DVB.
        margin_db: Taken off the SNR before it is turned into a rate.
        interference: Whether the score counts co-channel interference.
        layout: Where the beams lie. None gives the row.
        antenna: The beams' pattern: `"paper"`, or `"aperture"` for a plain circular aperture.
        interference_reach: How far apart, in beam radii, two beams' centres may be for their
            interference to count. `math.inf` counts all beams. None gives 12, or 20 for the
            allocation problem on the row.

    Example:
        >>> system = System(beams=12, rate_model="dvb-s2x")
        >>> system.users, system.total_power_w, system.carriers
        (544, 400.0, 8)
    """

    beams: int = None  # type: ignore[assignment]
    radius_km: float = 50.0
    carriers_per_colour: int = 4
    bandwidth_mhz: float = 500.0
    total_power_w: float = None  # type: ignore[assignment]
    max_amplifier_power_w: float = None  # type: ignore[assignment]
    peak_gain_dbi: float = 52.0
    free_space_loss_db: float = 210.0
    atmospheric_loss_db: float = 0.4296
    depointing_loss_db: float = 0.5
    repeater_loss_db: float = 2.0
    antenna_loss_db: float = 0.05
    polarisation_loss_db: float = 0.2
    terminal_gt_db_k: float = 16.2508
    neighbour_threshold_db: float = 8.7
    users: int = None  # type: ignore[assignment]
    demand_mbps: float | tuple[float, ...] = 25.0
    demand_shares: tuple[float, ...] | None = None
    rate_model: str = "shannon"
    roll_off: float | None = None
    margin_db: float = 0.0
    interference: bool = False
    layout: BeamLayout | None = None
    antenna: str = "paper"
    interference_reach: float | None = checks.later_field(None, generation=2)

    def __post_init__(self) -> None:
        replacement = self._take_replacement()
        if replacement is not None and _limit_follows(replacement):
            checks.set_fields(self, max_amplifier_power_w=None)
        self._check_beams()
        if replacement is not None and "free_space_loss_db" not in replacement.given:
            _require_loss_still_holds(replacement.original.layout, self.layout)
        self._check_models()
        self._check_sizes()
        self._check_power()
        self._check_demand()
        geometry_of(self)  # Refuses a layout that does not suit the radius.

    def __repr__(self) -> str:
        return system_printing.shortest_call(self)

    @classmethod
    def preset(cls, name: str, *, elevation_deg: float | None = None, **overrides: Any) -> "System":
        """Return a named satellite.

        Args:
            name: `"paper"`, the row; `"grid"`, the paper's link on 8 × 8 beams with interference;
                `"3gpp"`, 8 × 8 beams of 3GPP TR 38.821's Set-1 in the Ka band, seen from GEO;
                `"hopping"`, 19 such beams: a centre and two rings; or `"leo-600"` and
                `"leo-1200"`, 8 × 8 beams of Set-1 from those altitudes in km.
            elevation_deg: How high the satellite stands over the middle of the beams, which lies
                east of nadir. None gives 45° from GEO, and 90° from a low orbit.
            **overrides: Any keywords of `System`. Users and power follow the beams unless they are
                given. `beams` without a `layout` gives a hexagonal patch of that many.

        Example:
            >>> system = System.preset("3gpp")
            >>> system.beams, system.users, len(system.boundaries)
            (64, 1920, 161)
        """
        return cls(**preset_keywords(name, overrides, elevation_deg))

    def _check_beams(self) -> None:
        layout = None if self.layout is None else checked_layout(self.layout)
        beams = system_arguments.checked_beams(self.beams, layout)
        checks.set_fields(self, layout=layout, beams=beams)

    def _check_models(self) -> None:
        if self.antenna not in link.ANTENNAS:
            raise checks.unknown("antenna", self.antenna, link.ANTENNAS)
        if self.rate_model not in link.RATE_MODELS:
            raise checks.unknown("rate_model", self.rate_model, link.RATE_MODELS)
        checks.instance("interference", self.interference, bool)
        # Without a reach, the class's default serves, so that pickles stay as they always were.
        reach = vars(self).pop("interference_reach", None)
        if reach is not None:
            checks.set_fields(self, interference_reach=system_arguments.checked_reach(reach))

    def _check_sizes(self) -> None:
        users = system_arguments.checked_users(self.users, self.beams)
        carriers = checks.whole_number("carriers_per_colour", self.carriers_per_colour, 1, 64)
        checks.set_fields(self, users=users, carriers_per_colour=carriers)
        checks.fields_in_ranges(self, system_arguments.RANGES)
        if self.roll_off is not None:
            checks.set_fields(self, roll_off=checks.number("roll_off", self.roll_off, 0, 1))

    def _check_power(self) -> None:
        total_w = system_arguments.checked_total_power_w(self.total_power_w, self.beams)
        limit_w = system_arguments.checked_amplifier_limit_w(
            self.max_amplifier_power_w, total_w, self.beams
        )
        checks.set_fields(self, total_power_w=total_w, max_amplifier_power_w=limit_w)

    def _check_demand(self) -> None:
        rates, shares = system_arguments.checked_demand(self.demand_mbps, self.demand_shares)
        checks.set_fields(self, demand_mbps=rates, demand_shares=shares)

    @property
    def amplifiers(self) -> int:
        """The number of amplifiers."""
        return len(geometry_of(self).beams_fed)

    @property
    def carriers(self) -> int:
        """The carriers in the band: the most that two adjacent beams hold between them."""
        return 2 * self.carriers_per_colour

    @property
    def carrier_mhz(self) -> float:
        """The width of one carrier."""
        return self.bandwidth_mhz / self.carriers

    @property
    def carrier_power_w(self) -> float:
        """The uniform carrier power: what each carrier has under the uniform allocation."""
        return self.total_power_w / (self.beams * self.carriers_per_colour)

    @property
    def centres_km(self) -> FloatArray:
        """(K,) Where the beams' centres lie along the row. A layout has `beam_centres_km`."""
        if self.layout is not None:
            raise AttributeError("centres_km describes a row; a layout has beam_centres_km, (K, 2)")
        return geometry_of(self).centres_km[:, 0].copy()

    @property
    def beam_centres_km(self) -> FloatArray:
        """(K, 2) The beams' centres."""
        if self.layout is not None:
            return self.layout.centres_km
        return checks.frozen(geometry_of(self).centres_km)

    @property
    def beam_colour(self) -> IntArray:
        """(K,) From 0 to 3, as in `BeamLayout`. The row has 0 and 1."""
        return checks.frozen(geometry_of(self).colour)

    @property
    def beam_amplifier(self) -> IntArray:
        """(K,) The amplifier that feeds each beam, counted from 0."""
        return checks.frozen(geometry_of(self).amplifier)

    @property
    def boundaries(self) -> IntArray:
        """(E, 2) The pairs of adjacent beams, sorted. Users may be served across these."""
        return checks.frozen(geometry_of(self).boundaries)

    @property
    def conflicts(self) -> IntArray:
        """(C, 2) The pairs of beams that hold at most the band's carriers between them, sorted."""
        return checks.frozen(geometry_of(self).conflicts)

    @property
    def mean_demand_mbps(self) -> float:
        """What a drawn user asks for on average."""
        return float(np.average(np.atleast_1d(self.demand_mbps), weights=self.demand_shares))

    @property
    def peak_snr(self) -> float:
        """The linear SNR of a carrier of uniform power at a beam's centre; from orbit, at nadir."""
        losses_db = sum(getattr(self, name) for name in system_arguments.LOSSES)
        gain = 10 ** ((self.peak_gain_dbi + self.terminal_gt_db_k - losses_db) / 10)
        return float(self.carrier_power_w * gain / (_BOLTZMANN_J_K * self.carrier_mhz * 1e6))

    def snr(self, distance_km: ArrayLike) -> FloatArray:
        """Return the linear SNR from one beam, at uniform carrier power; from orbit, near nadir.

        Args:
            distance_km: From the beam's centre; a number or an array of any shape.
        """
        radii = np.divide(distance_km, self.radius_km)
        return self.peak_snr * link.amplitude(self.antenna, radii) ** 2

    def rate_mbps(self, snr: ArrayLike) -> FloatArray:
        """Return the rate of a whole carrier under the system's rate model.

        Args:
            snr: Linear, not in decibels; a number or an array of any shape.
        """
        return link.rate_mbps(system_arrays(self).link, snr)


def _limit_follows(replacement: Replacement[System]) -> bool:
    """Say whether `dataclasses.replace` should derive the amplifier limit again."""
    if "max_amplifier_power_w" in replacement.given:
        return False
    if replacement.given.isdisjoint({"total_power_w", "beams", "layout"}):
        return False
    original = replacement.original
    default_w = system_arguments.default_amplifier_limit_w(original.total_power_w, original.beams)
    return math.isclose(original.max_amplifier_power_w, default_w)


def _require_loss_still_holds(before: BeamLayout | None, after: BeamLayout | None) -> None:
    """Refuse to carry the loss to nadir over to a satellite at another altitude."""
    old = viewpoint_of(before)
    new = viewpoint_of(after)
    if old is None or new is None or old.altitude_km == new.altitude_km:
        return
    change_db = 20 * math.log10(new.altitude_km / old.altitude_km)
    raise ValueError(
        f"the new layout moves the satellite from {old.altitude_km:,g} to {new.altitude_km:,g} km; "
        f"give free_space_loss_db too, which the distance changes by {change_db:+.2f} dB"
    )


@functools.cache
def named_system(name: str = "paper") -> System:
    """Return a preset without overrides, which is built only once."""
    return System.preset(name)


def checked_system(system: System | str | None) -> System:
    """Return a system that the user gave, perhaps by a preset's name. None is the paper's."""
    if system is None:
        return named_system("paper")
    if isinstance(system, str):
        return named_system(system)
    return checks.instance("system", system, System)


def differences(theirs: System, ours: System) -> str:
    """Say how one system differs from another, or return "" if they are equal."""
    if theirs is ours or theirs == ours:
        return ""
    return ", ".join(
        f"{name} is {getattr(theirs, name)!r}, not {getattr(ours, name)!r}"
        for name in checks.differing_fields(theirs, ours)
    )


def require_colours(system: System) -> None:
    """Refuse a system that serves only for beam hopping."""
    if geometry_of(system).given_colour is None:
        raise ValueError(NO_COLOURS)


def geometry_of(system: System) -> Geometry:
    """Return the tables of a system's beams. Systems with the same beams share them."""
    if system.layout is None:
        return row_geometry(system.beams, system.radius_km, system.interference_reach)
    return layout_geometry(system.layout, system.radius_km, system.interference_reach)


@functools.lru_cache(maxsize=64)
def system_arrays(system: System) -> SystemArrays:
    """Return a system in the form that the kernels take."""
    geometry = geometry_of(system)
    neighbour_threshold = 10 ** (system.neighbour_threshold_db / 10)
    tables = None
    if system.layout is not None:
        tables = layout_tables(
            geometry,
            system.antenna,
            least_gain=neighbour_threshold / system.peak_snr,
            viewpoint=viewpoint_of(system.layout),
        )
    pattern_radii = link.PATTERN_RADII
    if system.interference:
        furthest_user_radii = geometry.furthest_nearby_radii + _USER_RADII
        pattern_radii = max(pattern_radii, math.ceil(furthest_user_radii))
    return SystemArrays(
        system.beams,
        system.carriers,
        system.radius_km,
        system.carrier_power_w,
        system.total_power_w,
        system.max_amplifier_power_w,
        system.peak_snr,
        neighbour_threshold,
        system.interference,
        link.pattern_table(system.antenna, pattern_radii),
        link.link_arrays(system.rate_model, system.carrier_mhz, system.roll_off, system.margin_db),
        geometry.arrays,
        tables,
    )
