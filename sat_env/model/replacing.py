"""Lets a value see what `dataclasses.replace` changed, so that it can derive other fields again.

`replace` calls the constructor with every field, so a derived value arrives looking like a given
one. It also passes on any init-only variable, which it reads from the original. `Replaceable` has
one whose value is the original itself.
"""

import functools
import inspect
from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Any, Self

_ORIGINAL = "_original"


class _PublicSignature:
    """Keeps the init-only variable out of `help`, the manual and editors' hints."""

    def __get__(self, value: object, kind: type[object]) -> inspect.Signature:
        signature = inspect.signature(kind.__init__)
        parameters = signature.parameters.values()
        shown = [each for each in parameters if each.name not in ("self", _ORIGINAL)]
        return signature.replace(parameters=shown)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Replaceable:
    """A base for dataclasses whose `__post_init__` asks `_take_replacement` what was replaced."""

    if not TYPE_CHECKING:  # mypy would expect each __post_init__ to take it.
        _original: InitVar[Any] = None

    __signature__ = _PublicSignature()

    def __init_subclass__(cls) -> None:
        """Keep the init-only variable from `__post_init__`, which users' subclasses define too."""
        if post_init := vars(cls).get("__post_init__"):

            @functools.wraps(post_init)
            def without_original(self: Any, *variables: Any) -> None:
                post_init(self, *variables[1:])

            cls.__post_init__ = without_original  # type: ignore[attr-defined]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        value = super().__new__(cls)
        if (original := keywords.get(_ORIGINAL)) is not None:
            # `replace` puts its caller's keywords first, and then the other fields in order, of
            # which this is the first. So even a field that was passed unchanged counts as given.
            names = list(keywords)
            given = set(names[: names.index(_ORIGINAL)])
            # This finds every real change, even if a later Python orders the keywords otherwise.
            given |= {n for n in names if keywords[n] is not getattr(original, n, None)}
            vars(value)["_replacement"] = original, given
        return value

    def _take_replacement(self) -> tuple[Self | None, set[str]]:
        """Return the value that this one replaces, if any, and the fields that were given anew."""
        original, given = vars(self).pop("_replacement", (None, set()))
        return original, given


# Set only now, as `dataclass` would have taken the property for the default.
Replaceable._original = property(lambda value: value)  # type: ignore[attr-defined]
