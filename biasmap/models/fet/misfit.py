"""How far a set of parameters is from the measurement and from physics, and the slopes of that."""

from collections.abc import Mapping
from itertools import groupby

import numpy as np

from biasmap.core.sweep import Array
from biasmap.models.fet.equations import Value
from biasmap.models.fet.small_signal import LINEAR, linearised, s_parameters
from biasmap.models.fet.start import Unknown
from biasmap.models.measured import Measured

FREQUENCIES = 14
"""Of each bias. More cost time, and change the errors by less than another split does."""

# Each weight makes its residual count like a relative error of S.
CURRENT_WEIGHT = 3.0  # on Ids as a share of the largest; more trades gm for the DC curves
LOW_CURRENT_WEIGHT = 0.03  # on Ids as a share of itself, which places the threshold
GATE_WEIGHT = 0.006  # on ln Igs; more lets a leak that the model cannot follow spoil S
PHYSICS_WEIGHT = 0.09  # on negative gm, gds and capacitances; more costs accuracy at the data's edge
RECIPROCITY_WEIGHT = 0.05
RIDGE = 0.004  # on each unknown's distance from its start; more is smoother between biases, and less exact
SOFT_L1 = 0.005  # an S-parameter's miss beyond this counts only linearly, so that a bad bias counts little

_STEP = 1e-4  # of a prior's width, for derivatives

# Biases at which the model must be physical, in spans from the threshold: wider than any measurement.
_GATE_GRID = (-2, -0.7, -0.2, 0.1, 0.4, 0.8, 1.2, 1.7, 2.3)
_DRAIN_GRID = (0, 0.05, 0.15, 0.35, 0.7, 1.2, 1.8)


class Misfit:
    """The cost of one transistor's unknowns `x`, which are distances from the start in widths of the priors.

    Args:
        band: The share of each point's frequencies that is used, from the lowest.
    """

    def __init__(
        self, measured: Measured, fixed: Mapping[str, float], free: Mapping[str, Unknown], band: float = 1.0
    ) -> None:
        self.fixed, self.free = fixed, free
        self.v, self.i = measured.polarity * measured.v.T, measured.polarity * measured.i.T
        self.largest = abs(self.i[1]).max()
        sweep, n = measured.sweep, FREQUENCIES
        # Each bias takes other frequencies, so that together they cover the band.
        stagger = (np.arange(len(sweep))[:, None] * 0.618) % 1
        share = band * ((np.arange(n) + stagger) / n) ** 1.3
        at = np.arange(len(sweep))[:, None], (share * sweep.counts[:, None]).astype(int)
        self.f, self.s = sweep.f[at], np.moveaxis(sweep.s[at].reshape(-1, n, 4), 2, 0)
        size = np.nanmean(abs(sweep.s) ** 2, axis=1).reshape(-1, 4).T[..., None]
        self.s_weight = (4 * n * size + 1e-12) ** -0.5
        gate, drain = (each.ravel() for each in np.meshgrid(_GATE_GRID, _DRAIN_GRID))
        self.grid = free["vth"].start + fixed["gate_span"] * gate, fixed["drain_span"] * drain
        self.passive = (drain == 0) | (gate < -0.5)

    def parameters(self, x: Array) -> dict[str, float]:
        """In SI units."""
        free = zip(self.free.items(), x, strict=True)
        return {**self.fixed} | {name: float(unknown.value(each)) for (name, unknown), each in free}

    def _unphysical(self, p: Mapping[str, Value], q: Mapping[str, Array]) -> list[Array]:
        """Residuals on the grid, for what would let the model oscillate or make power beyond the data."""
        gm = q["gm"] - q["gm_fast"]
        gds = q["gds"] - q["gds_fast"] + gm * q["trap_d"]
        css, csd, cds, cdd = (q[name] / p["c0"] for name in ("css", "csd", "cds", "cdd"))
        positive = (
            gm * p["gate_span"] / self.largest,
            gds * p["drain_span"] / self.largest,
            q["trap_g"] + 0.5,
            css + cds + csd + cdd - 0.1,
            css + cds,
            csd + cdd,
            cdd + (p["cout"] + p["ccontact"]) / p["c0"],
        )
        # Without a drain current nothing amplifies, so there the capacitances are reciprocal.
        return [
            *(PHYSICS_WEIGHT * np.minimum(each, 0) for each in positive),
            RECIPROCITY_WEIGHT * self.passive * (csd - cds),
        ]

    def _static(self, p: Mapping[str, Value], sets: int = 1) -> tuple[dict[str, Array], Array]:
        """The small-signal values at the biases, and the residuals that need no S, a row for each set.

        A parameter is a number, or a column with a value for each set.
        """
        (vgs, vds), (igs, ids), n = self.v, np.nan_to_num(self.i), self.v.shape[1]
        # The measured currents give the inner voltages, which spares solving for the operating point.
        drop = p["rs"] * (ids + igs)
        inner = np.broadcast_arrays(*np.atleast_2d(vgs - p["rg"] * igs - drop, vds - p["rd"] * ids - drop))
        q = linearised(p, *(np.c_[v, np.tile(g, (len(v), 1))] for v, g in zip(inner, self.grid, strict=True)))
        at = {name: value[:, :n] for name, value in q.items()}

        feedback = 1 + abs(at["gm"]) * p["rs"] + abs(at["gds"]) * (p["rs"] + p["rd"])
        drain = (at.pop("ids") - at["igd"] - ids) / feedback / self.largest
        drain = drain * np.hypot(CURRENT_WEIGHT, LOW_CURRENT_WEIGHT / (abs(ids) / self.largest + 0.02))
        # By its size alone, since some stations record no sign.
        floor = 1e-3 * self.largest
        gate = np.log(np.hypot(at.pop("igs") + at.pop("igd"), floor) / np.hypot(igs, floor))
        rest = [
            _softened(drain, 0.02),
            GATE_WEIGHT * np.isfinite(self.i[0]) * _softened(gate, 1),
            *self._unphysical(p, {name: value[:, n:] for name, value in q.items()}),
        ]
        values = {name: np.broadcast_to(x, (sets, n)) for name, x in (at | {k: p[k] for k in LINEAR}).items()}
        return values, np.hstack([np.broadcast_to(each, (sets, each.shape[1])) for each in rest])

    def _s_miss(self, q: Mapping[str, Array]) -> Array:
        """Real and imaginary residuals, (4, points, 2 × frequencies), from values of shape (1, points)."""
        s = s_parameters({name: value.T for name, value in q.items()}, self.f)
        return ((s - self.s) * self.s_weight).view(float)

    def cost(self, x: Array) -> float:
        q, rest = self._static(self.parameters(x))
        s = 2 * SOFT_L1 * (np.sqrt((self._s_miss(q) ** 2).sum(axis=2) + SOFT_L1**2) - SOFT_L1)
        return float(s.sum() + (rest**2).sum() + RIDGE**2 * x @ x)

    def _stepped(self, x: Array, moving: Array) -> tuple[dict[str, Array], Array]:
        """`_static` with a row for a step in each of the unknowns `moving`.

        They go group by group, so that what a group does not enter is computed only once.
        """
        p, names, parts = self.parameters(x), list(self.free), []
        for _, group in groupby(np.flatnonzero(moving), lambda n: self.free[names[n]].group):
            members = list(group)
            steps = _STEP * np.eye(len(members))[..., None]
            columns = {
                names[n]: self.free[names[n]].value(x[n] + h) for n, h in zip(members, steps, strict=True)
            }
            parts.append(self._static(p | columns, len(members)))
        values = {name: np.vstack([q[name] for q, _ in parts]) for name in parts[0][0]}
        return values, np.vstack([rest for _, rest in parts])

    def normal_equations(self, x: Array, moving: Array) -> tuple[Array, Array]:
        """JᵀJ and Jᵀr by the unknowns `moving`, with the weights that make least squares the robust loss.

        S depends on the unknowns only through a few values per bias, so it is differentiated by those.
        """
        (base, rest), (stepped, stepped_rest) = self._static(self.parameters(x)), self._stepped(x, moving)
        miss = self._s_miss(base)
        weight = (1 + (miss**2).sum(axis=2, keepdims=True) / SOFT_L1**2) ** -0.25
        by_value, by_unknown = [], []
        for name, value in base.items():
            change = stepped[name] - value
            if h := abs(change).max():
                by_value.append((self._s_miss(base | {name: value + h}) - miss) * (weight / h))
                by_unknown.append(change.T / _STEP)
        points = miss.shape[1]
        outer = np.array(by_value).transpose(2, 0, 1, 3).reshape(points, len(by_value), -1)
        inner = np.stack(by_unknown, axis=1)
        flat = inner.reshape(-1, inner.shape[2])
        hessian = flat.T @ (outer @ outer.transpose(0, 2, 1) @ inner).reshape(flat.shape)
        gradient = flat.T @ (outer @ (miss * weight).transpose(1, 0, 2).reshape(points, -1, 1)).ravel()
        jacobian, prior = (stepped_rest - rest) / _STEP, RIDGE**2
        hessian += jacobian @ jacobian.T + prior * np.eye(len(jacobian))
        return hessian, gradient + jacobian @ rest[0] + prior * x[moving]


def _softened(residual: Array, knee: float) -> Array:
    """A residual whose square grows only linearly beyond `knee`, so that one wild reading counts little."""
    return residual / (1 + (residual / knee) ** 2) ** 0.25
