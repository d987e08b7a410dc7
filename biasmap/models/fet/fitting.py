"""Fitting the FET model to S and the DC currents, by Levenberg–Marquardt with a robust loss."""

from collections.abc import Callable, Mapping

import numpy as np

from biasmap.core.sweep import Array
from biasmap.models.fet.small_signal import linearised, s_parameters
from biasmap.models.fet.start import Unknown
from biasmap.models.measured import Measured, Progress

K = dict(freq=14, cur=3.0, low=0.03, gate=0.02, prior=0.004, soft=0.01, pen=0.3, it=120, tol=2e-4)

_LINEAR = ("rg", "rs", "rd", "cg", "tgs", "tgd", "tau", "tfast", "cout", "ccontact", "rbody", "kb", "tslow")
_LINEAR += ("lg", "ld", "ls", "cpg", "cpd", "cpgd")
_STEP = 1e-4


class Problem:
    """The residuals of one transistor. Unknowns `x` are distances from the start, in widths of their priors."""

    def __init__(
        self, measured: Measured, fixed: Mapping[str, float], free: Mapping[str, Unknown], band: float
    ) -> None:
        self.fixed, self.free = fixed, free
        self.v, self.i = measured.polarity * measured.v.T, measured.polarity * measured.i.T
        self.largest = abs(self.i[1]).max()
        sweep, n = measured.sweep, int(K["freq"])
        # Each bias takes other frequencies, so that together they cover the band.
        stagger = (np.arange(len(sweep))[:, None] * 0.618) % 1
        share = band * ((np.arange(n) + stagger) / n) ** 1.3
        at = np.arange(len(sweep))[:, None], (share * sweep.counts[:, None]).astype(int)
        self.f, self.s = sweep.f[at], np.moveaxis(sweep.s[at].reshape(-1, n, 4), 2, 0)
        self.s_weight = (
            4 * n * np.nanmean(abs(sweep.s) ** 2, axis=1).reshape(-1, 4).T[..., None] + 1e-12
        ) ** -0.5
        gate, drain, vth = fixed["gate_span"], fixed["drain_span"], free["vth"].start
        vgs = vth + gate * np.array([-2, -0.7, -0.2, 0.1, 0.4, 0.8, 1.2, 1.7, 2.3])
        vds = drain * np.array([0, 0.05, 0.15, 0.35, 0.7, 1.2, 1.8])
        self.grid = np.array(np.meshgrid(vgs, vds)).reshape(2, -1)

    def parameters(self, x: Array) -> dict[str, Array | float]:
        """In SI units, from `x` of shape (unknowns, ...)."""
        return {**self.fixed} | {
            name: u.start * np.exp(u.width * each) if u.positive else u.start + u.width * each
            for (name, u), each in zip(self.free.items(), x, strict=True)
        }

    def _static(self, x: Array) -> tuple[dict[str, Array], Array]:
        """For each row of `x`: the small-signal values at the biases, and the residuals that need no S."""
        p = self.parameters(x.T[..., None])
        (vgs, vds), (igs, ids), n = self.v, np.nan_to_num(self.i), self.v.shape[1]
        # The measured currents give the inner voltages, which spares solving for the operating point.
        drop = p["rs"] * (ids + igs)
        inner = vgs - p["rg"] * igs - drop, vds - p["rd"] * ids - drop
        q = linearised(
            p, *(np.hstack([v, np.tile(g, (len(x), 1))]) for v, g in zip(inner, self.grid, strict=True))
        )
        at, wide = (
            {name: value[:, part] for name, value in q.items()} for part in (slice(n), slice(n, None))
        )

        feedback = 1 + abs(at["gm"]) * p["rs"] + abs(at["gds"]) * (p["rs"] + p["rd"])
        miss = (at.pop("ids") - at["igd"] - ids) / feedback / self.largest
        gate = at.pop("igs") + at.pop("igd")
        floor = 1e-3 * self.largest
        gate_miss = np.isfinite(self.i[0]) * (np.arcsinh(gate / floor) - np.arcsinh(igs / floor))
        gm = wide["gm"] - wide["gm_fast"]
        gds = wide["gds"] - wide["gds_fast"] + gm * wide["trap_d"]
        unphysical = [
            gm * p["gate_span"] / self.largest,
            gds * p["drain_span"] / self.largest,
            wide["trap_g"] + 0.5,
            (wide["css"] + wide["cds"] + wide["csd"] + wide["cdd"]) / p["c0"] - 0.1,
            (wide["css"] + wide["cds"]) / p["c0"],
            (wide["csd"] + wide["cdd"]) / p["c0"],
            (wide["cdd"] + p["cout"] + p["ccontact"]) / p["c0"],
        ]
        rest = [
            miss * np.hypot(K["cur"], K["low"] / (abs(ids) / self.largest + 0.02)),
            K["gate"] * gate_miss / (1 + gate_miss**2) ** 0.25 * 0.3,
            *(K["pen"] * 0.3 * np.minimum(each, 0) for each in unphysical),
        ]
        at |= {name: np.broadcast_to(p[name], (len(x), n)) for name in _LINEAR}
        return at, np.hstack(rest)

    def _s_miss(self, q: Mapping[str, Array]) -> Array:
        s = s_parameters({name: value[:, None] for name, value in q.items()}, self.f)
        return ((s - self.s) * self.s_weight).view(float)

    def cost(self, x: Array) -> float:
        q, rest = self._static(x[None])
        squares = (self._s_miss({name: value[0] for name, value in q.items()}) ** 2).sum(axis=2)
        soft = K["soft"] / 2
        return float(
            (2 * soft * (np.sqrt(squares + soft**2) - soft)).sum() + (rest**2).sum() + K["prior"] ** 2 * x @ x
        )

    def normal_equations(self, x: Array, moving: Array) -> tuple[Array, Array]:
        """JᵀJ and Jᵀr by the unknowns `moving`, with the weights that make least squares the robust loss.

        S depends on the unknowns only through a few values per bias, so it is differentiated by those.
        """
        steps = np.vstack([0 * x, _STEP * np.eye(len(x))[moving]])
        q, rest = self._static(x + steps)
        base = {name: value[0] for name, value in q.items()}
        miss = self._s_miss(base)
        soft = K["soft"] / 2
        weight = (1 + (miss**2).sum(axis=2, keepdims=True) / soft**2) ** -0.25
        by_value, by_unknown = [], []
        for name, value in q.items():
            change = value[1:] - value[0]
            if h := abs(change).max():
                by_value.append((self._s_miss(base | {name: value[0] + h}) - miss) * (weight / h))
                by_unknown.append(change.T / _STEP)
        points = miss.shape[1]
        outer = np.array(by_value).transpose(2, 0, 1, 3).reshape(points, len(by_value), -1)
        inner = np.stack(by_unknown, axis=1)
        flat = inner.reshape(-1, inner.shape[2])
        hessian = flat.T @ (outer @ outer.transpose(0, 2, 1) @ inner).reshape(flat.shape)
        gradient = flat.T @ (outer @ (miss * weight).transpose(1, 0, 2).reshape(points, -1, 1)).ravel()
        jacobian, prior = (rest[1:] - rest[0]) / _STEP, K["prior"] ** 2
        hessian += jacobian @ jacobian.T + prior * np.eye(len(jacobian))
        return hessian, gradient + jacobian @ rest[0] + prior * x[moving]


def _descend(problem: Problem, x: Array, moving: Array, iterations: int, tick: Callable[[], None]) -> Array:
    """Levenberg–Marquardt, with the damping rule of Nielsen (1999)."""
    costs, damping = [problem.cost(x)], 1.0
    for _ in range(iterations):
        hessian, gradient = problem.normal_equations(x, moving)
        for _ in range(12):
            step = -np.linalg.solve(hessian + damping * np.eye(len(gradient)), gradient)
            trial = x.copy()
            trial[moving] += step
            if (cost := problem.cost(trial)) < costs[-1]:
                break
            damping *= 3
        else:
            break
        gain = (costs[-1] - cost) / (step @ (damping * step - gradient))
        x, damping = trial, damping * max(1 / 5, 1 - (2 * gain - 1) ** 3)
        costs.append(cost)
        tick()
        if len(costs) > 5 and costs[-6] - cost < 5 * K["tol"] * cost:
            break
    problem.costs = costs
    return x


@np.errstate(all="ignore")
def fit_parameters(
    measured: Measured, fixed: Mapping[str, float], free: Mapping[str, Unknown], progress: Progress
) -> dict[str, float]:
    closed_form = np.array([not u.network for u in free.values()])
    x = np.zeros(len(free))
    log = []
    for band, moving, iterations in (
        (0.3, closed_form, 12),
        (1.0, closed_form, 20),
        (1.0, closed_form | True, int(K["it"])),
    ):
        problem = Problem(measured, fixed, free, band)
        x = _descend(problem, x, moving, iterations, lambda: None)
        log.append((len(problem.costs), round(problem.costs[-1], 5)))
    K["log"] = log
    return {name: float(value) for name, value in problem.parameters(x).items()}
