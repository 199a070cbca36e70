"""The keywords that say where the beams lie, checked against each other."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from sat_env.files.terminals.geography import LIMITS_DEG
from sat_env.files.terminals.table import check_column
from sat_env.model import checks
from sat_env.model.covering import WIDEST_DEG
from sat_env.model.layout import altitude_of
from sat_env.model.orbit import ALTITUDE_LIMITS_KM, Viewpoint
from sat_env.model.system import System

_NARROWEST_GIVEN_DEG = 0.001
# Pairs of keywords that cannot be given together, and why.
_EXCLUSIVE = {
    ("row", "satellite"): "both say where the beams lie",
    ("row", "layout"): "both say where the beams lie",
    ("beams", "layout"): "both say how many beams there are",
    ("beams", "beamwidth"): "each follow from the other",
}


@dataclass(frozen=True)
class Placement:
    """Where the beams lie. `read_terminals` explains each field."""

    row: str | Sequence[float] | None = None
    satellite: float | None = None
    satellite_latitude: float | None = None
    altitude_km: float | None = None
    beams: int | None = None
    beamwidth: float | None = None
    layout: str | os.PathLike[str] | None = None
    colour: str | int | None = None

    def __post_init__(self) -> None:
        given = {name for name, value in vars(self).items() if value is not None}
        for (first, second), reason in _EXCLUSIVE.items():
            if {first, second} <= given:
                raise ValueError(f"--{first} and --{second} {reason}; give only one")
        if self.colour is not None and self.layout is None:
            raise ValueError("--colour names a column of a file of beams; add --layout FILE")
        for name in ("beams", "beamwidth"):
            if name in given and not self.makes_layout:
                raise ValueError(f"--{name} is for beams over a map; add --satellite LON")
        self._check_satellite()
        if self.beams is not None:
            checks.whole_number("--beams", self.beams, 1, checks.MAX_BEAMS)
        if self.beamwidth is not None:
            checks.number("--beamwidth", self.beamwidth, _NARROWEST_GIVEN_DEG, WIDEST_DEG)
        if not isinstance(self.layout, str | os.PathLike | None):
            raise TypeError(
                f"layout must be the path of a file, not {self.layout!r}; "
                "give a BeamLayout as system=System.preset(name, layout=...)"
            )
        check_column("colour", self.colour)

    def _check_satellite(self) -> None:
        coordinates = (
            ("--satellite", self.satellite, LIMITS_DEG["longitude"]),
            ("--satellite-lat", self.satellite_latitude, LIMITS_DEG["latitude"]),
            ("--altitude, in km,", self.altitude_km, ALTITUDE_LIMITS_KM),
        )
        for flag, value, limits in coordinates:
            if value is not None:
                checks.number(flag, value, *limits)
        needs_longitude = self.satellite_latitude is not None or self.altitude_km is not None
        if needs_longitude and self.satellite is None:
            raise ValueError(
                "--satellite-lat and --altitude need the satellite's longitude; add --satellite LON"
            )

    def viewpoint(self, system: System) -> Viewpoint | None:
        """Return where `satellite` stands, if it is given. What is left out stays the system's."""
        if self.satellite is None:
            return None
        latitude_deg = self.satellite_latitude
        if latitude_deg is None:
            latitude_deg = 0.0 if system.layout is None else system.layout.satellite_latitude_deg
        altitude_km = self.altitude_over(system)
        return Viewpoint(float(self.satellite), float(latitude_deg), float(altitude_km))

    def altitude_over(self, system: System) -> float:
        """Return the altitude in km from which the new beams' width is measured."""
        return altitude_of(system.layout) if self.altitude_km is None else self.altitude_km

    @classmethod
    def taken_from(cls, keywords: dict[str, Any]) -> "Placement":
        """Remove these keywords from those of `read_terminals`, and return them."""
        return cls(**{field.name: keywords.pop(field.name, None) for field in fields(cls)})

    @property
    def makes_layout(self) -> bool:
        """Whether other beams take the place of the system's."""
        return self.satellite is not None or self.layout is not None
