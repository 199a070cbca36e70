"""The satellite, its link and the demand that it is sized for."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray, IntArray, SystemArrays
from sat_env.model import checks, link
from sat_env.model.geometry import NO_COLOURS, Geometry, layout_geometry, row_geometry
from sat_env.model.layout import BeamLayout
from sat_env.model.layout_tables import coverage_arrays
from sat_env.model.presets import layout_of, preset_keywords
from sat_env.model.replacing import Replaceable

RATE_MODELS = ("shannon", "dvb-s2", "dvb-s2x")

_BOLTZMANN_J_K = 1.380649e-23
_LOSSES = (
    "free_space_loss_db",
    "atmospheric_loss_db",
    "depointing_loss_db",
    "repeater_loss_db",
    "antenna_loss_db",
    "polarisation_loss_db",
)
_RANGES = {
    "radius_km": (1e-3, 1e5),
    "bandwidth_mhz": (1e-3, 1e6),
    "peak_gain_dbi": (-100, 200),
    "terminal_gt_db_k": (-100, 100),
    "neighbour_threshold_db": (-100, 200),
    "margin_db": (0, 100),
} | dict.fromkeys(_LOSSES, (0, 400))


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

    def __post_init__(self) -> None:
        original, given = self._take_replacement()
        if original is not None and _limit_follows(original, given):
            checks.set_fields(self, max_amplifier_power_w=None)
        beams = self._checked_beams()
        if self.antenna not in link.ANTENNAS:
            raise checks.unknown("antenna", self.antenna, link.ANTENNAS)
        if self.rate_model not in RATE_MODELS:
            raise checks.unknown("rate_model", self.rate_model, RATE_MODELS)
        checks.instance("interference", self.interference, bool)
        users = round(272 * beams / 6) if self.users is None else self.users
        checks.set_fields(
            self,
            beams=beams,
            users=checks.whole_number("users", users, 1, checks.MAX_USERS),
            carriers_per_colour=checks.whole_number(
                "carriers_per_colour", self.carriers_per_colour, 1, 64
            ),
            **{name: checks.number(name, getattr(self, name), *at) for name, at in _RANGES.items()},
        )
        if self.roll_off is not None:
            checks.set_fields(self, roll_off=checks.number("roll_off", self.roll_off, 0, 1))
        checks.set_fields(self, **self._checked_power(), **self._checked_demand())
        geometry_of(self)  # Refuses a layout that does not suit the radius.

    @classmethod
    def preset(cls, name: str, **overrides: Any) -> "System":
        """Return a named satellite.

        Args:
            name: `"paper"`, the row; `"grid"`, the paper's link on 8 × 8 beams with interference;
                `"3gpp"`, 8 × 8 beams of 3GPP TR 38.821's Set-1 in the Ka band, seen from orbit; or
                `"hopping"`, 19 such beams: a centre and two rings.
            **overrides: Any keywords of `System`. Users and power follow the beams unless they are
                given. `beams` without a `layout` gives a hexagonal patch of that many.

        Example:
            >>> system = System.preset("3gpp")
            >>> system.beams, system.users, len(system.boundaries)
            (64, 1920, 161)
        """
        return cls(**preset_keywords(name, overrides))

    def _checked_beams(self) -> int:
        if self.layout is not None:
            checks.set_fields(self, layout=layout_of(self.layout))
            if self.beams not in (None, len(self.layout)):
                raise ValueError(
                    f"beams is {self.beams}, but the layout has {len(self.layout)}; leave out "
                    "beams, or make the system anew, so that users and power follow the layout too"
                )
            return len(self.layout)
        beams = checks.whole_number(
            "beams", 6 if self.beams is None else self.beams, 2, checks.MAX_BEAMS
        )
        if beams % 2:
            raise ValueError(f"beams must be even, as each amplifier feeds two, not {beams}")
        return beams

    def _checked_power(self) -> dict[str, float]:
        total_w = 200 * self.beams / 6 if self.total_power_w is None else self.total_power_w
        total_w = checks.number("total_power_w", total_w, 1e-6, 1e9)
        even_w = total_w / (self.beams / 2)
        most_w = self.max_amplifier_power_w
        if most_w is None:
            most_w = _default_limit_w(total_w, self.beams)
        most_w = checks.number("max_amplifier_power_w", most_w, 0, 4e9)
        if most_w < min(even_w, total_w) * (1 - 1e-9):
            raise ValueError(
                f"max_amplifier_power_w must be at least an amplifier's even share of "
                f"total_power_w ({even_w:.10g} W), not {most_w:g}"
            )
        return {"total_power_w": total_w, "max_amplifier_power_w": most_w}

    def _checked_demand(self) -> dict[str, Any]:
        rates = _numbers("demand_mbps", self.demand_mbps, checks.MAX_DEMAND_MBPS)
        shares = None
        if self.demand_shares is not None:
            shares = _numbers("demand_shares", self.demand_shares, 1e12)
            if len(shares) != len(rates):
                raise ValueError(
                    f"demand_shares has {len(shares)} entries, but demand_mbps has {len(rates)}"
                )
            if not any(shares):
                raise ValueError("demand_shares must not all be 0")
        if len(rates) == 1:
            return {"demand_mbps": rates[0], "demand_shares": None}
        return {"demand_mbps": rates, "demand_shares": shares}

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
        layout = self.layout
        return checks.frozen(geometry_of(self).centres_km) if layout is None else layout.centres_km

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
        losses_db = sum(getattr(self, name) for name in _LOSSES)
        gain = 10 ** ((self.peak_gain_dbi + self.terminal_gt_db_k - losses_db) / 10)
        return float(self.carrier_power_w * gain / (_BOLTZMANN_J_K * self.carrier_mhz * 1e6))

    def snr(self, distance_km: ArrayLike) -> FloatArray:
        """Return the linear SNR from one beam, at uniform carrier power; from orbit, near nadir.

        Args:
            distance_km: From the beam's centre; a number or an array of any shape.
        """
        return (
            self.peak_snr
            * link.amplitude(self.antenna, np.divide(distance_km, self.radius_km)) ** 2
        )

    def rate_mbps(self, snr: ArrayLike) -> FloatArray:
        """Return the rate of a whole carrier under the system's rate model.

        Args:
            snr: Linear, not in decibels; a number or an array of any shape.
        """
        return link.rate_mbps(system_arrays(self).link, snr)


def _default_limit_w(total_power_w: float, beams: int) -> float:
    """Return twice the even share of an amplifier that feeds two beams."""
    return 2 * (total_power_w / (beams / 2))


def _limit_follows(original: System, given: set[str]) -> bool:
    """Say whether to derive the amplifier limit again when these fields are replaced."""
    if "max_amplifier_power_w" in given or not given & {"total_power_w", "beams", "layout"}:
        return False
    default_w = _default_limit_w(original.total_power_w, original.beams)
    return math.isclose(original.max_amplifier_power_w, default_w)


def _numbers(name: str, values: Any, most: float) -> tuple[float, ...]:
    listed = values if isinstance(values, list | tuple) or np.ndim(values) else [values]
    if len(listed) == 0:
        raise ValueError(f"{name} must not be empty")
    return tuple(checks.number(name, value, 0, most) for value in listed)


@functools.cache
def named_system(name: str = "paper") -> System:
    return System.preset(name)


def checked_system(system: System | str | None) -> System:
    """Return a system that the user gave, perhaps by a preset's name. None is the paper's."""
    if system is None or isinstance(system, str):
        return named_system("paper" if system is None else system)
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
    if system.layout is None:
        return row_geometry(system.beams, system.radius_km)
    return layout_geometry(system.layout, system.radius_km)


@functools.lru_cache(maxsize=64)
def system_arrays(system: System) -> SystemArrays:
    geometry, threshold = geometry_of(system), 10 ** (system.neighbour_threshold_db / 10)
    coverage = None
    if system.layout is not None:
        seen = system.layout.satellite_longitude_deg is not None
        coverage = coverage_arrays(geometry, system.antenna, threshold / system.peak_snr, seen)
    return SystemArrays(
        system.beams,
        system.carriers,
        system.radius_km,
        system.carrier_power_w,
        system.total_power_w,
        system.max_amplifier_power_w,
        system.peak_snr,
        threshold,
        system.interference,
        link.pattern_table(system.antenna),
        link.link_arrays(system.rate_model, system.carrier_mhz, system.roll_off, system.margin_db),
        geometry.arrays,
        coverage,
    )
