"""Refusing numbers that read well, but are no two-port measured over frequency."""

import cmath

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array

# Where a band may end, in Hz. Narrower limits catch more wrong units; analysers' extenders reach 1.5 THz.
_LOWEST, _HIGHEST = 1e6, 2e12
# A transistor whose input has turned so far at so low a frequency has tens of pF: its GHz were called MHz.
_SLOWEST, _TURNED = 70e6, np.radians(30)
_STILL = 0.03  # the drift of S during a time sweep
_FLOOR = 1e-9  # analysers write 0 or -200 dB for a parameter that they did not measure


def check_two_port(f: Array, s: Array, spot_ok: bool = False) -> None:
    """Refuse a time sweep, a wrong frequency unit and a one-path measurement: each would fit well.

    Args:
        f: One bias point's frequencies in Hz, without padding.
        s: Its S-parameters, of shape (frequencies, 2, 2).
        spot_ok: Accept a single low frequency, which is no band.

    Raises:
        DataError: with the cause and the remedy, but without the file's name.
    """
    if not len(f):
        return
    if len(f) > 2 and f[0] == f[-1]:
        raise DataError(f"every row is at {f[0]:g} Hz, as in a time or power sweep. Sweep the frequency")
    if not (_LOWEST <= f[-1] <= _HIGHEST or (spot_ok and len(f) == 1 and f[0] < _LOWEST)):
        raise DataError(
            f"the frequencies end at {f[-1]:g} Hz, which cannot be right. Correct their unit"
            + ("; or, if this is a time or power sweep, sweep the frequency" if f[-1] < 1e3 else "")
        )
    if len(f) == 1:
        return
    first, last = s[0].ravel().tolist(), s[-1].ravel().tolist()
    has_gain = abs(first[2]) > 1 or abs(first[1]) > 1
    if f[-1] < _SLOWEST and has_gain and abs(cmath.phase(last[0] * first[0].conjugate())) > _TURNED:
        raise DataError(
            f"the frequencies end at {f[-1] / 1e6:g} MHz, but the data are those of a transistor at as many "
            "GHz. Correct their unit"
        )
    if abs(first[2] - last[2]) < _STILL * abs(first[2]) and f[-1] > 3 * f[0] and _stands_still(s):
        raise DataError("S hardly changes from row to row, as in a time or power sweep. Sweep the frequency")
    varied = first[0] != last[0] and first[3] != last[3] and first[0] != first[3]
    if not (varied and min(map(abs, first)) > _FLOOR) and (missing := _not_measured(s)):
        raise DataError(
            f"{missing}, as in a one-path measurement. Measure all four with a full two-port calibration"
        )


def _stands_still(s: Array) -> bool:
    """Over a wide band, only a network without reactance keeps its S, and then S is real."""
    drift = np.nan_to_num(abs(s - s[0]))
    return bool(abs(s[0].imag).max() > 0.1 and drift.any() and (drift <= _STILL * (1 + abs(s[0]))).all())


def _not_measured(s: Array) -> str:
    s11, s12, s21, s22 = columns = s.reshape(-1, 4).T
    unused = ((columns == columns[:, :1]) | (abs(columns) <= _FLOOR) | np.isnan(columns)).all(axis=1)
    if (abs(columns[1:3]) <= _FLOOR).all() and min(abs(s11[0]), abs(s22[0])) > _FLOOR:
        return ""  # a lifted probe without noise
    if unused[1] and unused[3] and not unused[0]:
        return "S12 and S22 are placeholders"
    if unused[0] and unused[2] and not unused[3]:
        return "S11 and S21 are placeholders"
    if unused[0] and unused[3] and unused[1] != unused[2]:
        return f"all but {'S21' if unused[1] else 'S12'} are placeholders"
    if unused[1] and unused[2] and unused[0] != unused[3]:
        return f"all but {'S22' if unused[0] else 'S11'} are placeholders"
    # Scripts also fill a half matrix from reciprocity, which no network with gain has.
    if unused[3] and not unused[0] and (s12 == s21).all() and np.median(abs(s21)) > 1.1:
        return "S22 is a placeholder, and S12 a copy of S21"
    # A symmetric dummy has such copies too, but no gain.
    if (s22 == s11).all() and (unused[1] != unused[2] or ((s12 == s21).all() and np.median(abs(s21)) > 1.1)):
        return "S22 is a copy of S11, and S12 was not measured"
    return ""
