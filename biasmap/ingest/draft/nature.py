"""What a file's S-parameters say that it is, whatever it is called."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from biasmap.core.sweep import Z0, Array
from biasmap.ingest.formats.network import Block

GAIN = 0.1  # abs(S21 − S12). Dummies stay below it even with a poor calibration; weak biases do too
_BLOCKS = 12  # how many of a file's are looked at


class Nature(NamedTuple):
    """A file at the low end of its band. Where S jumps from row to row it tells nothing, and all are 0.

    Attributes:
        gain: The largest abs(S21 − S12) of its blocks.
        reflection: About +1 for an open and −1 for a short.
        change: How far its blocks' S differ. A dummy's do not.
        admittance: abs(Y11) + abs(Y22) over ω, in F: a measure of its size.
        transconductance: abs(Y21), in S.
        loss: The real part of 1/h21 at DC: 1/β for a bipolar transistor, and nothing for a FET.
        block: That with the most gain.
    """

    gain: float
    reflection: float
    change: float
    admittance: float
    transconductance: float
    loss: float
    block: Block


def _low_end(block: Block) -> tuple[Array, Array]:
    good = np.isfinite(block.s).all(axis=(1, 2))
    count = max(5, good.sum() // 10)
    return block.f[good][:count], block.s[good][:count]


def _is_smooth(block: Block) -> bool:
    """Noise differs from row to row by as much as it is large."""
    s = np.nan_to_num(block.s)
    return bool(
        np.median(abs(np.diff(s, axis=0)).sum(axis=(1, 2))) <= 0.9 * np.median(abs(s).sum(axis=(1, 2)))
    )


@np.errstate(all="ignore")
def nature_of(blocks: Sequence[Block]) -> Nature | None:
    """None if no block has enough frequencies."""
    usable = [block for block in blocks if np.isfinite(block.s).all(axis=(1, 2)).sum() >= 3]
    if not usable:
        return None
    usable = usable[:: max(len(usable) // _BLOCKS, 1)]
    ends = [_low_end(block) for block in usable]
    gains = [float(np.median(abs(s[:, 1, 0] - s[:, 0, 1]))) for _, s in ends]
    best = int(np.argmax(gains))
    if not _is_smooth(usable[best]):
        return Nature(0, 0, 0, 0, 0, 0, usable[best])
    f, s = ends[best]
    s = s[:, ::-1, ::-1] if abs(s[:, 0, 1]).sum() > abs(s[:, 1, 0]).sum() else s
    s11, s12, s21, s22 = s.reshape(-1, 4).T
    y11, y22 = (1 - s11) * (1 + s22) + s12 * s21, (1 + s11) * (1 - s22) + s12 * s21
    determinant = ((1 + s11) * (1 + s22) - s12 * s21) * Z0
    inverse_gain = np.nan_to_num((y11 / (-2 * s21)).real, posinf=0, neginf=0)
    return Nature(
        gains[best],
        float(np.median((s11 + s22).real) / 2),
        max(
            float(abs(np.median(other[:3], axis=0) - np.median(ends[best][1][:3], axis=0)).max())
            for _, other in ends
        ),
        float(np.median((abs(y11) + abs(y22)) / abs(determinant) / (2 * np.pi * f))),
        float(abs(2 * s21 / determinant)[:3].max()),
        float(
            np.polynomial.polynomial.polyfit((f / f[-1]) ** 2, inverse_gain, 1)[0]
        ),  # the rest grows with f²
        usable[best],
    )
