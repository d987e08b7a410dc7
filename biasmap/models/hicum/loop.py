"""The misfit of many trial cards, from one ngspice process.

Nearly all of ngspice's time goes into finding the operating points, which it does anew for each analysis.
So one AC sweep gives everything: its drive moves between the ports from one frequency to the next, and a
multiplier carries each DC value into it.
"""

from collections.abc import Sequence

import numpy as np

from biasmap.core.sweep import Array
from biasmap.models.hicum.netlist import card, wiring
from biasmap.models.hicum.parameters import OUTER
from biasmap.models.hicum.scales import Scales
from biasmap.models.measured import Measured
from biasmap.models.ngspice import Vectors, analyses
from biasmap.models.ports import biased_ports

FREQUENCIES = 16
"""Half of them for each port. The time hardly depends on their number, since the biases set it."""

OUTPUT_WEIGHT, INPUT_WEIGHT = 1.0, 0.2
"""Of a relative error in Ic and in Ib, beside the same error in S. The base current matters less at RF."""

FAR_WEIGHT = 0.4
"""Of the biases beyond the highest fT. HICUM follows them least, and at full weight they bend the others."""

_TIME_LIMIT = 600.0


def _smoothed(f: Array, s: Array, at: Array, reach: Array) -> Array:
    """S at the frequencies `at`, by a parabola through those within `reach`, which averages out ripple."""
    values = []
    for centre, within in zip(at, reach, strict=True):
        away = abs(f - centre)
        near = np.argsort(away, kind="stable")[: max(3, (away <= within).sum())]
        powers = np.vander(f[near] / centre - 1, min(3, len(near)))
        values.append(np.linalg.lstsq(powers, s[near].reshape(-1, 4))[0][-1].reshape(2, 2))
    return np.array(values)


class Loop:
    """The bench for some biases of a transistor, and what was measured on it."""

    def __init__(self, measured: Measured, by_current: Array, scales: Scales) -> None:
        self.measured, self.by_current, self.scales = measured, by_current, scales
        top = float(np.nanmax(measured.sweep.f))
        self.f = np.linspace(max(float(np.nanmin(measured.sweep.f)), top / 60), top, FREQUENCIES)
        self.step = self.f[1] - self.f[0]
        columns = [self._columns(*measured.sweep.point(n)) for n in range(len(measured))]
        self.s, self.weights = (np.array(each) for each in zip(*columns, strict=True))
        far = measured.polarity * measured.v[:, :1] > scales.vbe_peak + 0.5 * scales.vt
        self.trust = np.where(far, FAR_WEIGHT, 1.0)
        self.dc = self._dc(np.where(by_current, measured.v[:, 0], measured.i[:, 0]), measured.i[:, 1])

    def _columns(self, f: Array, s: Array) -> tuple[Array, Array]:
        """The driven port's column of S at each frequency, and weights that make its misfit `s_error`'s."""
        index, port = np.arange(FREQUENCIES), np.arange(FREQUENCIES) % 2
        values = _smoothed(f, s, self.f, np.minimum(self.step, 0.3 * self.f))[index, :, port]
        share = np.zeros(FREQUENCIES)
        for first in (0, 1):
            nearest = abs(f[:, None] - self.f[first::2]).argmin(axis=1)
            share[first::2] = np.bincount(nearest, minlength=FREQUENCIES // 2) / len(f)
        share *= (self.f > 0.95 * f[0]) & (self.f < 1.05 * f[-1])
        return values, np.sqrt(share[:, None] / (4 * (abs(s) ** 2).mean(axis=0).T[port]))

    def _dc(self, free_input: Array, ic: Array) -> Array:
        """Ib, or Vbe where Ib is forced, and Ic, on scales where a difference is a relative error.

        Below a floor the scales are linear: there leakage rules, and avalanche turns Ib around.
        """
        floor = 0.01 * self.scales.ic
        ib_floor = (floor + 0.3 * abs(self.measured.i[:, 1])) / self.scales.beta
        base = np.where(self.by_current, free_input / self.scales.vt, np.arcsinh(free_input / ib_floor))
        return np.column_stack([INPUT_WEIGHT * base, OUTPUT_WEIGHT * np.arcsinh(ic / floor)])

    def _circuit(self, values: dict[str, float]) -> str:
        m = self.measured
        lines = [
            "HICUM fit",
            *card(values),
            *(f".model {key} {key[0]} {_setting(key)}={values[key]:.8g}" for key in OUTER),
            *wiring("dut", m.polarity, {key: key for key in OUTER}, []),
            f".temp {m.temperature:g}",
            ".options reltol=1e-5 itl1=100",
            # The delay turns the phase by 180° from each frequency to the next.
            "Vone one 0 DC 0 AC 1",
            f"Vearly early 0 DC 0 AC 1 {180 * self.f[0] / self.step:.12g}",
            f"Tdelay early 0 late 0 z0=1 td={0.5 / self.step:.12g}",
            "Rlate late 0 1",
            "B1 drive1 0 V = v(one) + v(late)",
            "B2 drive2 0 V = v(one) - v(late)",
        ]
        for n, by_current in enumerate(self.by_current):
            lines += [
                f"X{n} in{n} out{n} 0 dut",
                *biased_ports(n, m.v[n], m.i[n, 0] if by_current else None),
                f"Bin{n} dcin{n} 0 V = v(one)*{f'v(in{n})' if by_current else f'(-i(vin{n}))'}",
                f"Bout{n} dcout{n} 0 V = -v(one)*i(vout{n})",
                f".save v(in{n}) v(out{n}) v(dcin{n}) v(dcout{n})",
            ]
        return "\n".join(lines)

    def _misfit(self, vectors: Vectors) -> Array:
        if len(vectors.get("frequency", ())) != FREQUENCIES:
            return np.full((len(self.s), 4 * FREQUENCIES + 2), np.nan)

        def nodes(name: str) -> Array:
            return np.array([vectors[f"v({name}{n})"] for n in range(len(self.s))])

        s = np.stack([nodes("in"), nodes("out")], axis=-1) - np.tile(np.eye(2), (FREQUENCIES // 2, 1))
        errors = ((s - self.s) * self.weights).reshape(len(s), -1)
        dc = self._dc(nodes("dcin")[:, 0].real, nodes("dcout")[:, 0].real) - self.dc
        return self.trust * np.column_stack([errors.real, errors.imag, np.where(np.isnan(self.dc), 0, dc)])

    def misfits(self, trials: Sequence[dict[str, float]]) -> Array:
        """Residuals of shape (trials, biases, values): S, then Ib or Vbe, then Ic. NaN for a failed trial."""
        # Where Newton's method fails, stepping the sources takes 50 iterations, and stepping gmin thousands.
        commands = ["optran 1 0 1 0 0 0"]
        for before, values in zip([trials[0], *trials], trials, strict=False):
            commands += [
                f"altermod {f'{key} {_setting(key)}' if key in OUTER else f'hicum {key}'} = {value:.10g}"
                for key, value in values.items()
                if value != before[key]
            ]
            commands.append(f"ac lin {FREQUENCIES} {self.f[0]:.12g} {self.f[-1]:.12g}")
        results = analyses(self._circuit(trials[0]), commands, _TIME_LIMIT, tolerant=True)
        return np.array([self._misfit(vectors) for vectors in results])


def _setting(element: str) -> str:
    return "ind" if element[0] == "l" else "cap"
