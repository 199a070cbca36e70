"""Lets a value see what `dataclasses.replace` changed, so that it can derive other fields again.

`replace` calls the constructor with every field, so a derived value arrives looking like a given
one. It also passes on any init-only variable, which it reads from the original. `Replaceable` has
one whose value is the original itself.
"""

import inspect
from dataclasses import InitVar, dataclass
from typing import Any, Self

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
    """A base for dataclasses whose `__post_init__` takes the value being replaced, or None."""

    _original: InitVar[Any] = None

    __signature__ = _PublicSignature()

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        value = super().__new__(cls)
        if keywords.get(_ORIGINAL) is not None:
            # `replace` puts its caller's keywords first, and then the other fields in order, of
            # which this is the first. So even a field that was passed unchanged counts as given.
            names = list(keywords)
            vars(value)["_passed"] = names[: names.index(_ORIGINAL)]
        return value

    def _take_changes(self, original: Self) -> set[str]:
        """Return the fields that were passed to `replace`. Call it once, before setting any."""
        fields = vars(self)
        passed = set(fields.pop("_passed"))
        # This finds every real change, even if a later Python orders the keywords otherwise.
        return passed | {name for name in fields if fields[name] is not getattr(original, name)}


# Set only now, as `dataclass` would have taken the property for the default.
setattr(Replaceable, _ORIGINAL, property(lambda value: value))
