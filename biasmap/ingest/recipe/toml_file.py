"""TOML as Notepad and its kin save it."""

import locale
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from biasmap.core.errors import DataError, UsageError
from biasmap.ingest import size_limits
from biasmap.ingest.recipe.declaration import ROLES
from biasmap.ingest.text import decode, excerpt, is_unicode

_STRING = r""""(?:[^"\n]*+)"|'[^'\n]*+'"""
_PATHS = re.compile(
    rf"^[ \t]*(?:{'|'.join(ROLES)}|manifest)[ \t]*=[ \t]*(?:{_STRING}|\[(?:{_STRING}|[\s,]|#.*+)*+)", re.M
)


@contextmanager
def mistakes_in(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a DataError into a UsageError that names the file."""
    try:
        yield
    except DataError as error:
        raise UsageError(f"{path}: {error}{'' if str(error).endswith(('.', '?')) else '.'}") from None


def read_text(path: str | os.PathLike[str]) -> tuple[str, bool]:
    """A TOML file's text, and whether its code page had to be guessed."""
    with open(path, "rb") as file:
        data = file.read(size_limits.RECIPE_BYTES + 1)
    if len(data) > size_limits.RECIPE_BYTES:
        raise DataError("too large for a file of settings. Check the path")
    return decode(data, locale.getencoding() if os.name == "nt" else None), not is_unicode(data)


def parse_toml(text: str) -> dict[str, Any]:
    """Raises DataError, with the line, for a mistake."""
    # A backslash in a path separates folders, though TOML would read `\\bias` as a backspace and "ias".
    text = _PATHS.sub(lambda paths: re.sub(r'"[^"\n]*"', _plain_backslashes, paths[0]), text)
    text = re.sub(
        r"(?m)^([ \t]*(?:lot|wafer|name)[ \t]*=[ \t]*)(\d[\w.-]*)(?=[ \t]*(?:#|$))", r'\1"\2"', text
    )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        first_error = str(error)
    try:  # word processors and web pages put in typographic quotes and spaces
        typed = text.translate(str.maketrans("“”„‘’−\u00a0\u202f\u3000", '"""\'\'-   '))
        return parse_toml(typed) if typed != text else tomllib.loads(text)
    except (ValueError, RecursionError):
        raise DataError(_syntax_message(first_error, text)) from None


def _plain_backslashes(string: re.Match[str]) -> str:
    return re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5})", r"\\\\", string[0])


def _syntax_message(error: str, text: str) -> str:
    place = re.search(r" \(at line (\d+).*", error)
    if not place:
        return f"not valid TOML: {error[:200]}. Look for a missing quote or bracket"
    line = text.split("\n")[int(place[1]) - 1]
    if re.search(r"=\s*-?\d+,\d", line):
        remedy = "Write numbers with a decimal point"
    elif "overwrite" in error or "twice" in error:
        remedy = "Give each key once, and start each device with [[device]]"
    else:
        remedy = (
            'Text goes in quotes (type = "hbt"), numbers have no unit, and true and false are in lower case'
        )
    return f"line {place[1]}, {excerpt(line)}: {error[: place.start()].lower()}. {remedy}"
