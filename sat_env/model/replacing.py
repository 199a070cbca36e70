"""Lets a value see what `dataclasses.replace` changed, so that it can derive other fields again.

`replace` calls the constructor with every field, so a derived value arrives looking like a given
one. It also passes on any init-only variable, which it reads from the original. `Replaceable` has
one whose value is the original itself.
"""

import functools
import inspect
from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

_ORIGINAL = "_original"
_REPLACEMENT = "_replacement"

T = TypeVar("T")


@dataclass(frozen=True)
class Replacement(Generic[T]):
    """A call of `dataclasses.replace`: the value that it copies, and the fields it was given."""

    original: T
    given: set[str]


class _PublicSignature:
    """Keeps the init-only variable out of `help`, the manual and editors' completions."""

    def __get__(self, value: object, cls: type[object]) -> inspect.Signature:
        signature = inspect.signature(cls.__init__)
        parameters = dict(signature.parameters)
        parameters.pop("self", None)
        parameters.pop(_ORIGINAL, None)
        return signature.replace(parameters=list(parameters.values()))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Replaceable:
    """A base for dataclasses whose `__post_init__` asks `_take_replacement` what was replaced."""

    if not TYPE_CHECKING:  # mypy would expect each __post_init__ to take it.
        _original: InitVar["Replaceable | None"] = None

    __signature__ = _PublicSignature()

    def __init_subclass__(cls) -> None:
        """Keep the init-only variable from `__post_init__`, which users' subclasses define too."""
        post_init = vars(cls).get("__post_init__")
        if post_init is None:
            return

        @functools.wraps(post_init)
        def without_original(self: Replaceable, *init_variables: object) -> None:
            post_init(self, *init_variables[1:])  # The original comes first, if it is there at all.

        cls.__post_init__ = without_original  # type: ignore[attr-defined]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        # Only here can the order of the keywords be seen.
        value = super().__new__(cls)
        original = keywords.get(_ORIGINAL)
        if original is not None:
            vars(value)[_REPLACEMENT] = Replacement(original, _given_fields(original, keywords))
        return value

    def _take_replacement(self) -> Replacement[Self] | None:
        """Return the call of `replace` that is making this value, if any, and then forget it."""
        return vars(self).pop(_REPLACEMENT, None)


# This is set only now, as `dataclass` would have taken the property for the default.
Replaceable._original = property(lambda value: value)  # type: ignore[attr-defined]


def _given_fields(original: Replaceable, keywords: dict[str, object]) -> set[str]:
    """Return which of the constructor's keywords came from the caller of `replace`."""
    # `replace` puts its caller's keywords first, and then the other fields in order, starting with
    # the init-only variable. So even a field that was passed unchanged counts as given.
    names = list(keywords)
    passed = names[: names.index(_ORIGINAL)]
    # This finds every real change, even if a later Python orders the keywords otherwise.
    changed = [name for name in names if keywords[name] is not getattr(original, name, None)]
    return {*passed, *changed}
