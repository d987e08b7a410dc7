"""What every reader returns: blocks of S-parameters at 50 Ω on ascending frequencies."""

import cmath
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Z0, Array
from biasmap.ingest import size_limits
from biasmap.ingest.bias.values import DECIMAL, UNITS, plain, to_float
from biasmap.ingest.bias.variables import Variable
from biasmap.ingest.text import excerpt


class Block(NamedTuple):
    """One bias point: `f` in Hz and `s` of shape (frequencies, 2, 2); or, if damaged, its `problem`.

    `matrix` is the file's name for what was read, in the formats that name it.
    """

    f: Array
    s: Array
    variables: Sequence[Variable]
    problem: str = ""
    matrix: str = ""


def damaged(variables: Sequence[Variable], problem: object) -> Block:
    return Block(np.empty(0), np.empty((0, 2, 2), complex), variables, str(problem))


class Options(NamedTuple):
    """A Touchstone option line, with the format's defaults. MDIF has them too."""

    hertz: float = 1e9
    kind: str = "s"
    form: str = "ma"
    reference: tuple[complex, ...] = (50.0,)


_HERTZ = {name: unit.factor for name, unit in UNITS.items() if unit.dimension == "Hz"}
OPTION_WORDS = {
    **{name: ("hertz", value) for name, value in _HERTZ.items()},
    **{name: ("kind", name) for name in "syzhg"},
    **{name: ("form", name) for name in ("ri", "ma", "db")},
}


def option_words(text: str) -> list[str]:
    text = re.sub(r"\br=?(?=[\d(])", "r ", plain(text).lower())
    return re.sub(r"[;=]|,(?!\d)|(?<!\d),|ohms?\b|ω", " ", text).split()


@lru_cache(maxsize=256)
def is_option_line(text: str) -> bool:
    """Scripts also use # for comments. A mistyped option line still has mostly options."""
    words = [word for word in option_words(text[:200]) if word[0].isalpha()]
    known = sum(word in OPTION_WORDS or word == "r" for word in words)
    if known == len(words):
        return bool(words) or not text.strip()
    return (2 * known >= len(words) and not re.search("[=:]", text)) or (len(words) == 1 and "hz" in words[0])


@lru_cache(maxsize=256)
def parse_options(text: str, line: int, defaults: Options = Options()) -> Options:  # noqa: B008
    """Read what follows the `#`, in any order."""
    found: dict = {}
    references: list[complex] | None = None
    if swept := re.match(r"\s*(s(?=\s+s\b)|sec\w*|[mun]s|time|dbm|power)\b", text, re.I):
        raise DataError(
            f"line {line}: the first column is in {excerpt(swept[1])}, so this is a time or power sweep at "
            "one frequency. Sweep the frequency"
        )
    for word in option_words(text):
        if word == "r":
            references = []
        elif word in OPTION_WORDS:
            key, value = OPTION_WORDS[word]
            if found.setdefault(key, value) != value:
                raise DataError(
                    f"line {line}: the option line contradicts itself at {excerpt(word)}. Correct it"
                )
        elif references is not None and (ohms := impedance(word)) is not None:
            references.append(ohms)
        else:
            raise DataError(
                f"line {line}: unknown unit or option {excerpt(word.upper())} in the option line. "
                "It should read like '# GHz S RI R 50'"
            )
    if references is not None:
        if not references:
            raise DataError(f"line {line}: R is not followed by a resistance above 0. Write 'R 50'")
        found["reference"] = tuple(references)
    return defaults._replace(**found)


def impedance(word: str) -> complex | None:
    """A reference impedance in ohms, or None if the word is none."""
    try:
        ohms = to_float(word) if re.fullmatch(DECIMAL, word) else complex(word)
    except ValueError:
        return None
    return ohms if cmath.isfinite(ohms) and ohms.real > 0 else None


def to_complex(first: Array, second: Array, form: str) -> Array:
    """Join real and imaginary parts (`ri`), or a magnitude (`ma`, `db`) and an angle in degrees."""
    if form == "ri":
        joined = np.empty(first.shape, complex)
        joined.real, joined.imag = first, second
        return joined
    with np.errstate(all="ignore"):
        magnitude = 10 ** (first / 20) if form == "db" else first
        return magnitude * np.exp(1j * np.radians(second))


@np.errstate(all="ignore")
def to_s(
    m: Array,
    kind: str,
    reference: Array | Sequence[complex],
    normalised: bool = False,
    travelling: bool = False,
) -> Array:
    """S at 50 Ω from S, Y, Z, H or G matrices of shape (frequencies, 2, 2).

    Each kind states the ports' voltages and currents under two independent excitations, and the waves at
    50 Ω follow from those. No step passes through Z or Y, which a through or a short does not have.

    Args:
        reference: The ports' impedances in ohms, broadcast to (frequencies, 2).
        normalised: Y, Z, H or G are in units of the reference, as in Touchstone 1.
        travelling: A complex reference belongs to travelling waves (field solvers), not power waves.
    """
    z = np.asarray(reference, complex)[..., None]
    if kind == "s" and (z == Z0).all():
        return m
    eye = np.eye(2)
    if kind == "s" and travelling:
        v, i = (eye + m) * np.sqrt(z), (eye - m) / np.sqrt(z)
    elif kind == "s":
        v, i = (z.conj() * eye + z * m) / np.sqrt(z.real), (eye - m) / np.sqrt(z.real)
    else:
        gives_voltage = np.array({"z": [1, 1], "y": [0, 0], "h": [1, 0], "g": [0, 1]}[kind], bool)[:, None]
        v, i = np.where(gives_voltage, m, eye), np.where(gives_voltage, eye, m)
        if normalised:
            v, i = v * np.sqrt(z), i / np.sqrt(z)
    a, b = v + Z0 * i, v - Z0 * i
    adjugate = a[:, ::-1, ::-1].transpose(0, 2, 1) * [[1, -1], [-1, 1]]
    return b @ adjugate / (a[:, 0, 0] * a[:, 1, 1] - a[:, 0, 1] * a[:, 1, 0])[:, None, None]


def make_block(f: Array, s: Array, lines: Array, variables: Sequence[Variable]) -> Block:
    """Order a sweep by frequency, without its DC row and the repeats at the edges of segments."""
    size_limits.check_count(len(f), size_limits.FREQUENCIES, "frequencies")
    if f[0] > 0 and f[-1] < np.inf and (f[1:] > f[:-1]).all():
        return Block(f, s, variables)
    if len(f) > 2 and (f == f[0]).all():
        raise DataError(f"every row is at {f[0]:g} Hz, as in a time or power sweep. Sweep the frequency")
    if len(bad := np.flatnonzero(~(np.isfinite(f) & (f >= 0)))):
        raise DataError(f"line {lines[bad[0]]}: {f[bad[0]]:g} is not a frequency. Correct the row")
    f, s, lines = f[f > 0], s[f > 0], lines[f > 0]
    if not len(f):
        raise DataError("the only frequency is 0 Hz. Measure over a band")
    steps = np.sign(np.diff(f))
    direction = 1 if steps.sum() >= 0 else -1
    if len(back := np.flatnonzero(steps == -direction)):
        raise DataError(
            f"line {lines[back[0] + 1]}: the frequency turns back from {f[back[0]]:g} to "
            f"{f[back[0] + 1]:g} Hz, as if sweeps were joined. Save one sweep in each file or block"
        )
    repeats = np.flatnonzero(steps == 0)
    with np.errstate(all="ignore"):
        differ = (abs(s[repeats] - s[repeats + 1]) > 0.05 * (1 + abs(s[repeats]))).any()
    if differ or len(repeats) > max(2, len(f) / 5):
        raise DataError(
            f"line {lines[repeats[0] + 1]}: {f[repeats[0]]:g} Hz is repeated, with other values or too "
            "often for the edges of segments. Save one sweep, with enough digits in its frequencies"
        )
    keep = np.append(True, steps != 0)
    return Block(f[keep][::direction], s[keep][::direction], variables)


def not_a_two_port(ports: object, line: int | None = None) -> DataError:
    where = f"line {line}: " if line else ""
    return DataError(
        f"{where}{ports}-port data, but only two-port data can be used. "
        + ("Measure both ports" if str(ports) == "1" else "Export the input's and the output's ports as .s2p")
    )
