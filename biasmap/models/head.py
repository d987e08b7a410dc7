"""The lines at the top of model.cir that tell a program what the model is, and where it was measured."""

from __future__ import annotations

import json
import re
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np

from biasmap.core.errors import UsageError
from biasmap.core.sweep import Array
from biasmap.devices import DEVICE_TYPES

Pair = tuple[float, float]

_LINE = re.compile(r"^\* biasmap\.(\w+) = (.*)$", re.MULTILINE)


@dataclass(frozen=True)
class Head:
    """A pair is (input, output). Voltages are against the common pin, and currents flow in; both are signed.

    Attributes:
        subcircuit: The name of the transistor, whose `pins` are input, output and common.
        type: The device type, such as "hemt".
        polarity: +1 for an n-channel or npn device, −1 for a p-channel or pnp one.
        region: The corners of the convex hull of the measured voltages, anticlockwise, in V.
            A cold sweep that lies apart from the other biases is left out.
        current: The least and the greatest measured output current, in A.
        band: The lowest and the highest measured frequency, in Hz.
        temperature: That of the measurement, in °C. Simulate at it.
        bias: A measured bias that suits an amplifier, in V.
        bias_current: The output current measured there, in A.
        fits: Whether the model passed its check on the held-out biases.
    """

    subcircuit: str
    type: str
    polarity: int
    pins: tuple[str, str, str]
    region: tuple[Pair, ...]
    current: Pair
    band: Pair
    temperature: float
    bias: Pair
    bias_current: float
    fits: bool

    def lines(self) -> list[str]:
        return [f"* biasmap.{key} = {json.dumps(value)}" for key, value in asdict(self).items()]

    def outside(self, v_input: Array, v_output: Array) -> Array:
        """How far each pair of voltages lies outside the region, as a share of its extent. 0 is inside."""
        corners = np.array(self.region)
        span = np.maximum(np.ptp(corners, axis=0), 0.01 * abs(corners).max())
        start = corners / span
        edge = np.roll(start, -1, axis=0) - start
        to = np.stack(np.broadcast_arrays(v_input, v_output), axis=-1)[..., None, :] / span - start
        along = np.clip((to * edge).sum(axis=-1) / ((edge**2).sum(axis=-1) + 1e-30), 0, 1)
        distance = np.linalg.norm(to - along[..., None] * edge, axis=-1).min(axis=-1)
        inside = (edge[:, 0] * to[..., 1] > edge[:, 1] * to[..., 0]).all(axis=-1)
        return np.where(inside, 0.0, distance)


def outline(points: Array) -> Array:
    """The corners of the convex hull of (n, 2) points, anticlockwise. Points on a line give its two ends."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        return points[ConvexHull(points).vertices]
    except QhullError:
        return np.unique(points, axis=0)[[0, -1]]


def read_head(path: str | Path) -> Head:
    """The head of a file that `biasmap model` wrote."""
    text = Path(path).read_text(encoding="utf-8-sig", errors="replace")
    remedy = "Give the model.cir that `biasmap model` wrote, with the comment lines at its top."
    found = dict(_LINE.findall(text))
    if missing := [field.name for field in fields(Head) if field.name not in found]:
        raise UsageError(f"{path} has no line '* biasmap.{missing[0]} = …'. {remedy}")
    try:
        given = {key: json.loads(value) for key, value in found.items()}
        head = Head(
            subcircuit=given["subcircuit"],
            type=given["type"],
            polarity={1: 1, -1: -1}[given["polarity"]],
            pins=tuple(given["pins"]),
            region=tuple(map(_pair, given["region"])),
            current=_pair(given["current"]),
            band=_pair(given["band"]),
            temperature=_number(given["temperature"]),
            bias=_pair(given["bias"]),
            bias_current=_number(given["bias_current"]),
            fits=bool(given["fits"]),
        )
        if re.fullmatch(r"[a-z]\w*", head.subcircuit, re.ASCII) and head.type in DEVICE_TYPES and head.region:
            return head
    except (ValueError, TypeError, KeyError):
        pass
    raise UsageError(f"The lines '* biasmap.… = …' of {path} are damaged. {remedy}")


def _number(value: float) -> float:
    if not np.isfinite(number := float(value)):
        raise ValueError(value)
    return number


def _pair(values: list[float]) -> Pair:
    first, second = map(_number, values)
    return first, second
