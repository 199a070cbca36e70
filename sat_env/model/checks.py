"""Checks on what users pass in. Each error names the value, the cause and the fix."""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Iterable, Mapping, Sized
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sat_env.kernels.arrays import FloatArray, IntArray

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

MAX_BEAMS = 2_000
MAX_USERS = 1_000_000
MAX_BATCH_USERS = 100_000_000
MAX_DEMAND_MBPS = 1e9

_MOST_EXACT_INTEGER = 2**53  # Beyond it, a float cannot tell consecutive whole numbers apart.
STORED_INFINITY = "inf"
"""What stands for infinity in JSON, which has no such number."""

T = TypeVar("T")


def unknown(noun: str, name: object, known: Iterable[str]) -> ValueError:
    """Return the error for a name that is not among the known ones."""
    return ValueError(f"unknown {noun} {name!r}; {choices(name, known)}")


def choices(name: object, known: Iterable[str]) -> str:
    """Return the advice for an unknown name: the nearest known one, and the list of them."""
    names = list(known)
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    opening = f"did you mean {close[0]!r}? Choose" if close else "choose"
    return f"{opening} from {', '.join(names)}"


def instance(name: str, value: object, expected: type[T]) -> T:
    if isinstance(value, expected):
        return value
    found = type(value).__name__
    if found == expected.__name__:  # As with NumPy's bool.
        found = f"{type(value).__module__}.{found}"
    values = " (true or false)" if expected is bool else ""
    raise TypeError(f"{name} must be of type {expected.__name__}{values}, not {found}")


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least:,} to {most:,}, not {value:,}")
    return int(value)


def number(name: str, value: object, least: float, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not least <= cast(float, value) <= most:
        span = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise ValueError(f"{name} must be {span}, not {value}")
    return float(value)


def fields_in_ranges(value: object, ranges: Mapping[str, tuple[float, float]]) -> None:
    """Check that these fields of a frozen dataclass are in their ranges, and make them floats."""
    for name, (least, most) in ranges.items():
        vars(value)[name] = number(name, getattr(value, name), least, most)


def seed(value: object) -> int:
    return whole_number("seed", value, 0, 2**64 - 1)


def format_version(version: object, newest: int) -> None:
    """Refuse a stored format that this release cannot be sure to read correctly."""
    if type(version) is not int or version < 1:
        raise ValueError(f"version must be a whole number such as {newest}, not {version!r}")
    if version > newest:
        raise ValueError(
            f"format version {version} is newer than this sat-env reads ({newest}); upgrade sat-env"
        )


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Return a copy that cannot be made writeable again."""
    return np.ndarray(array.shape, array.dtype, array.tobytes())


def floats(name: str, values: ArrayLike, ndim: int | None = 1) -> FloatArray:
    """Return a frozen array of finite numbers. An `ndim` of None allows any dimensions."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"found {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers ({error})") from None
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must have {ndim} dimension(s), but has shape {array.shape}")
    require(name, array, np.isfinite(array), "finite")
    return frozen(array)


def integers(name: str, values: ArrayLike) -> IntArray:
    """Return a frozen array of whole numbers, which may be given as floats such as 4.0."""
    if isinstance(values, np.ndarray) and values.dtype == np.int64 and values.ndim == 1:
        return frozen(values)
    array = floats(name, values)
    is_whole = (array == np.round(array)) & (abs(array) < _MOST_EXACT_INTEGER)
    require(name, array, is_whole, "whole numbers")
    return frozen(array.astype(np.int64))


def require(name: str, array: NDArray[Any], holds: NDArray[Any], quality: str) -> None:
    """Raise for the first entry of which `holds` is false."""
    if not holds.all():
        index = tuple(int(i) for i in np.argwhere(~holds)[0])
        entry = f"{name}{list(index)}" if index else "it"
        raise ValueError(f"{name} must be {quality}, but {entry} is {array[index]}")


def positions(values: ArrayLike) -> FloatArray:
    """Return users' positions as a frozen (N, 2) array."""
    if isinstance(values, Sized) and not 1 <= len(values) <= MAX_USERS:
        raise ValueError(f"there must be from 1 to {MAX_USERS:,} users, not {len(values):,}")
    array = floats("positions_km", values, ndim=2)
    if array.shape[1] != 2:
        raise ValueError(f"positions_km must have shape (users, 2), not {array.shape}")
    return array


def per_user(name: str, values: ArrayLike, users: int, most: float = math.inf) -> FloatArray:
    """Return one non-negative number for each user; a single number stands for all."""
    if np.ndim(values) == 0:
        values = np.full(users, values)
    array = floats(name, values)
    if len(array) != users:
        raise ValueError(f"{name} has {len(array)} entries, but there are {users} users")
    quality = "at least 0" if most == math.inf else f"from 0 to {most:g}"
    require(name, array, (array >= 0) & (array <= most), quality)
    return array


def differing_fields(first: "DataclassInstance", second: "DataclassInstance") -> list[str]:
    """Return the names of the fields in which two dataclasses differ."""
    names = [field.name for field in dataclasses.fields(first)]
    return [name for name in names if getattr(first, name) != getattr(second, name)]


def later_field(default: T, generation: int = 1) -> T:
    """Declare a field that was added after a release, and is stored only if it is not `default`.

    A value that does not use the field is then stored, and fingerprinted, as it always was.
    The fields that one release adds have one `generation`, which sets the stored format's version.
    """
    return dataclasses.field(default=default, metadata={"later": generation})


def is_unused(value: object, field: dataclasses.Field[Any]) -> bool:
    """Say whether a field is a `later_field` that has its default."""
    return "later" in field.metadata and bool(getattr(value, field.name) == field.default)


def set_fields(value: object, **fields: object) -> None:
    """Store checked fields on a frozen dataclass."""
    vars(value).update(fields)


class Rebuilt:
    """Makes copies and pickles of a frozen dataclass call its constructor, to stay read-only."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        fields = list(dataclasses.fields(self))
        while is_unused(self, fields[-1]):  # The pickle then stays as earlier releases wrote it.
            fields.pop()
        return type(self), tuple(getattr(self, field.name) for field in fields)
