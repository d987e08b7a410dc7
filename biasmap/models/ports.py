"""A subcircuit between two biased 50 Ω ports, at many biases in one ngspice run."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from biasmap.core.sweep import Z0, Array
from biasmap.models.ngspice import analyses

SLOW_TIME = 1e-6
"""The models' time constant of heat and traps, in s. S-parameters only show that it is long."""

_PER_DECADE = 25  # a spline through so many frequencies is within 1e-5 of a transistor's S


@dataclass(frozen=True, eq=False)
class Response:
    """DC voltages and currents (points, 2), and S (points, frequencies, 2, 2). NaN where ngspice failed."""

    v: Array
    i: Array
    s: Array


def forced_by_current(v: Array, i: Array) -> Array:
    """Mask of the biases whose input was held by a current, from voltages and currents of shape (points, 2).

    That is so where the voltage is unknown, and in a sweep whose currents repeat while its voltages do not.
    A transistor that heats itself can have several currents at one voltage, so the difference matters.
    """
    flowing = np.nan_to_num(i[:, 0] * np.sign(v[:, 1].sum())) > 1e-9
    known = flowing & np.isfinite(v[:, 0])
    currents = len(np.unique(np.round(np.log(abs(i[known, 0])) / 0.005)))
    voltages = len(np.unique(np.round(v[known, 0] / 5e-4)))
    return ~np.isfinite(v[:, 0]) | (flowing & (2 * currents <= voltages))


def biased_ports(n: int, v: Array, i_input: float | None = None) -> list[str]:
    """Ports on the nodes in<n> and out<n>: ideal to the bias, and 50 Ω to the sources on drive1 and drive2.

    The input is held at v[0], or by the current `i_input`. The DC currents are −i(vin<n>) and −i(vout<n>).
    """
    held = i_input is None
    return [
        f"Vin{n} sin{n} drive1 {v[0] if held else 0:.10g}",
        f"Rin{n} sin{n} in{n} {1e-4 if held else 1e13:g} ac={Z0:g}",
        f"Vout{n} sout{n} drive2 {v[1]:.10g}",
        f"Rout{n} sout{n} out{n} 1e-4 ac={Z0:g}",
        *([] if held else [f"Iin{n} 0 in{n} {i_input:.10g}"]),
    ]


def respond(
    library: str, name: str, temperature: float, v: Array, i: Array, by_current: Array, f: Array
) -> Response:
    """Simulate the subcircuit `name` of `library`, whose pins are input, output and common.

    Args:
        temperature: In °C.
        v, i: The biases, (points, 2). Of `i`, only the input currents of the points `by_current` are used.
        f: In Hz, (points, frequencies). It may be padded with NaN.
    """
    count = len(v)
    lines = ["Ports", library, f".temp {temperature:g}", ".options reltol=1e-5 itl1=200"]
    lines += ["V1 drive1 0 DC 0 AC 2", "V2 drive2 0 DC 0 AC 0"]
    for n in range(count):
        lines += [f"X{n} in{n} out{n} 0 {name}", *biased_ports(n, v[n], i[n, 0] if by_current[n] else None)]
        lines.append(f".save v(in{n}) v(out{n}) i(vin{n}) i(vout{n})")
    sweep = f"ac dec {_PER_DECADE} {np.nanmin(f) / 1.2:.8g} {np.nanmax(f) * 1.2:.8g}"
    commands = ["op", sweep, "alter @v1[acmag]=0", "alter @v2[acmag]=2", sweep]
    op, *driven = analyses("\n".join(lines), commands, tolerant=True)
    if not (op and all(driven)):
        if count == 1:
            return Response(v * np.nan, v * np.nan, np.full((*f.shape, 2, 2), np.nan + 0j))
        halves = [  # one bias without a solution must not take the others along
            respond(library, name, temperature, v[half], i[half], by_current[half], f[half])
            for half in np.array_split(np.arange(count), 2)
        ]
        return Response(*(np.concatenate([getattr(half, x) for half in halves]) for x in "vis"))

    def ports(vectors: dict[str, Array], form: str) -> Array:
        return np.array([[vectors[form.format(port, n)] for port in ("in", "out")] for n in range(count)])

    s = np.stack([ports(each, "v({}{})") for each in driven], axis=-1).swapaxes(1, 2) - np.eye(2)
    grid = np.log(driven[0]["frequency"].real)
    currents = -ports(op, "i(v{}{})")[..., 0]
    currents[by_current, 0] = i[by_current, 0]
    s = np.array([CubicSpline(grid, s[n])(np.log(f[n])) for n in range(count)])
    return Response(ports(op, "v({}{})")[..., 0], currents, s)
