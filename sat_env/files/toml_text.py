"""Parse a user's TOML file, unless it is so deep that it would exhaust the memory or stack."""

import contextlib
import re
import tomllib
from typing import Any

from sat_env.files.reading import decode, marked_encoding

MAX_DEPTH = 8

# Quantifiers such as *+ never give back what they have matched, which keeps the time linear.
# A closing quote is optional for the same reason.
_BARE_KEY = r"[\w-]++"
_BASIC_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_LITERAL_STRING = r"'[^'\n]*+'?"
_KEY_PART = rf"(?:{_BARE_KEY}|{_BASIC_STRING}|{_LITERAL_STRING})"
_NEXT_KEY_PART = rf"(?:[ \t]*+\.[ \t]*+{_KEY_PART})"
_DEEP_KEY = rf"(?P<deep_key>{_KEY_PART}{_NEXT_KEY_PART}{{{MAX_DEPTH}}})"
_COMMENT = r"#.*"
# Up to two quotes of the text itself may stand just before the three that close it.
_MULTILINE_BASIC_STRING = r'"""(?s:\\.|[^"]|"(?!""))*+"{0,5}'
_MULTILINE_LITERAL_STRING = r"'''(?:[^']|'(?!''))*+'{0,5}"
# Comments and strings are matched too, so that the dots in them are passed over.
_TOKEN = re.compile(
    "|".join([_COMMENT, _MULTILINE_BASIC_STRING, _MULTILINE_LITERAL_STRING, _DEEP_KEY, _KEY_PART])
)
_LONGEST_SHOWN = 80  # A message shows this many characters of a line.
_BARE_WORD = re.compile(r"\w[\w.-]*")
_TOO_DEEP = (
    f"nested more deeply than the limit of {MAX_DEPTH} levels; "
    "write a table such as [system], then one key = value on each line"
)


def parse(data: bytes) -> dict[str, Any]:
    """Return the tables in a file's content, or raise a `ValueError` that shows the bad line."""
    text = decode(data, marked_encoding(data) or "utf-8", "save the file as UTF-8")
    text = re.sub(r"\r\n?", "\n", text)
    if not text.strip():
        raise ValueError(
            "the file is empty; write a [system] table, or use no file for the paper's"
        )
    _check_dotted_keys(text)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise ValueError("not valid TOML: brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        line = _line_at_fault(text, error)
        raise ValueError(
            f"not valid TOML: {error}: {line.strip()[:_LONGEST_SHOWN]!r}. Write each key once, as "
            'key = 1234.5, key = [1, 2], key = true or key = "text"'
        ) from None
    _check_depth(document)
    return document


def parse_value(key: str, text: str) -> Any:
    """Return the TOML value that was typed for a key. A word needs no quotes."""
    with contextlib.suppress(ValueError):
        (value,) = parse(f"value = {text}".encode()).values()
        return value
    if text.lower() in ("true", "false"):
        raise ValueError(f"true and false are in lower case; write {key}={text.lower()}")
    if _BARE_WORD.fullmatch(text):
        return text
    raise ValueError(
        f"cannot read {text[:_LONGEST_SHOWN]!r} as the value of {key}; write it as in a TOML file, "
        "such as 0.5, true, [10,100] or a word"
    )


def _line_at_fault(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Return the line that an error names. It names none if the text ends too soon."""
    place = re.search(r"at line (?P<number>\d+)", str(error))
    if place is None:
        return text.rstrip().split("\n")[-1]
    lines = text.split("\n")
    return lines[int(place["number"]) - 1]


def _check_dotted_keys(text: str) -> None:
    """Refuse a key of too many parts, since the parser's memory grows with their number squared."""
    for token in _TOKEN.finditer(text):
        if token["deep_key"]:
            line = text.count("\n", 0, token.start()) + 1
            raise ValueError(f"line {line} has a key that is {_TOO_DEEP}")


def _check_depth(value: object, depth: int = 0) -> None:
    """Refuse tables and lists that are nested so deeply that no message could show them."""
    if depth > MAX_DEPTH:
        raise ValueError(f"its tables and lists are {_TOO_DEEP}")
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        for member in value:
            _check_depth(member, depth + 1)
