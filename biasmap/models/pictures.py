"""Pictures of a model against its measurement. Lines are ngspice's reading of the model."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from biasmap.core.canvas import FAINT, tidy, titled
from biasmap.core.nominal import levels
from biasmap.core.sweep import Array
from biasmap.core.units import display, format_value
from biasmap.exports.quasistatic import terminal_names
from biasmap.models.check import Checked, held_by_current, simulated
from biasmap.models.ports import Response
from biasmap.rf.gains import h21
from biasmap.rf.twoport import entries, s_to_y

_CURVES = 5  # in one plot
_STEPS = 30  # along a curve, so that it shows what the model does between the measured biases
_HOPELESS = 0.2  # a model whose S is further off can take ngspice minutes at other biases than the measured
_NEAR = 0.15  # of the spot frequency: the measured frequencies that are averaged against noise

_S_COLOURS = ("#0072B2", "#D55E00", "#009E73")  # safe for colour-blind readers


@dataclass(frozen=True, eq=False)
class _Curve:
    """The measured `points` of one sweep, and the model along it at the frequencies `f`."""

    label: str
    points: Array
    f: Array
    model: Response


def _near_spot(checked: Checked) -> Array:
    """The indices of each point's frequencies for the RF plots: low, where parasitics hide little."""
    sweep = checked.measured.sweep
    ft = np.nanmax(np.nanmedian(abs(h21(sweep.s)) * sweep.f, axis=1))
    spot = max(min(np.nanmax(sweep.f) / 8, ft / 5), np.nanmin(sweep.f))
    distance = np.nan_to_num(abs(sweep.f / spot - 1), nan=np.inf)
    count = np.clip((distance < _NEAR).sum(axis=1).min(), 1, 9)
    return np.argsort(distance, axis=1)[:, :count]


def _sweeps(checked: Checked, port: int) -> list[tuple[str, Array]]:
    """The longest sweeps of a port's voltage: what each holds constant, and its points in order."""
    measured = checked.measured
    (voltages, currents), v, forced = terminal_names(measured.kind), measured.v, held_by_current(measured)
    if port:
        held = [(voltages[0], "V", np.where(forced, np.nan, v[:, 0]))]
        held.append((currents[0], "A", np.where(forced, measured.i[:, 0], np.nan)))
    else:
        held = [(voltages[1], "V", v[:, 1])]
        held += [("vcb", "V", v[:, 1] - v[:, 0])] * (measured.kind.name == "hbt")
    found = []
    for name, unit, values in held:
        nominal = levels(values, unit)
        for level in np.unique(nominal[np.isfinite(nominal)]):
            points = np.flatnonzero(nominal == level)
            if np.ptp(v[points, port]) > 0.01:
                found.append((f"{name} = {format_value(level, unit, 3)}", points[v[points, port].argsort()]))
    longest = max((len(points) for _, points in found), default=0)
    found = [each for each in found if len(each[1]) >= 0.4 * longest]
    return [found[n] for n in np.unique(np.linspace(0, len(found) - 1, _CURVES).round().astype(int)) if found]


def _curves(checked: Checked, port: int, near: Array) -> list[_Curve]:
    measured, curves = checked.measured, []
    f = np.take_along_axis(measured.sweep.f, near, axis=1)
    forced = held_by_current(measured)
    for label, points in _sweeps(checked, port):
        if checked.figures["unsolved"] or checked.figures["s_median"] > _HOPELESS:
            at, got = (points[:, None], near[points]), checked.response
            curves.append(_Curve(label, points, f[points], Response(got.v[points], got.i[points], got.s[at])))
            continue
        swept = measured.v[points, port]
        ends = [swept[0], swept[-1], *[0.0] * (port == 1 and measured.kind.name != "hbt")]  # show the knee
        steps = np.linspace(min(ends), max(ends), _STEPS)
        v, i = (
            np.column_stack([np.interp(steps, swept, each) for each in x[points].T])
            for x in (measured.v, measured.i)
        )
        v[:, port] = steps
        by_current, grid = np.full(_STEPS, forced[points].all()), np.tile(f[points[0]], (_STEPS, 1))
        curves.append(
            _Curve(label, points, grid, simulated(measured, checked.fitted, v, i, by_current, grid))
        )
    return curves


def _plot(
    axes: Axes,
    checked: Checked,
    curves: list[_Curve],
    port: int,
    label: str,
    unit: str,
    measured: Array,
    modelled: list[Array],
) -> None:
    """A quantity against a port's voltage: `measured` at every point, and `modelled` along each curve."""
    factor, shown = display(unit, measured)
    x, unseen = checked.measured.v[:, port], checked.errors["held_out"].to_numpy()
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(curves)))
    groups = [curve.points for curve in curves] or [np.arange(len(x))]
    for points, colour in zip(groups, colours if curves else [FAINT], strict=True):
        for part, face in ((points[~unseen[points]], colour), (points[unseen[points]], "white")):
            axes.plot(x[part], factor * measured[part], "o", ms=4.5, color=colour, mfc=face, zorder=3)
    for curve, y, colour in zip(curves, modelled, colours, strict=True):
        axes.plot(curve.model.v[:, port], factor * y, color=colour, lw=1.2, label=curve.label)
    axes.set(xlabel=f"{terminal_names(checked.measured.kind)[0][port]} (V)", ylabel=f"{label} ({shown})")
    tidy(axes)


def _figure(size: tuple[float, float], what: str, checked: Checked, title: str) -> Figure:
    return titled(size, what + ("" if checked.head.fits else ". The model fits badly"), title)


def _key(figure: Figure) -> None:
    handles = [
        Line2D([], [], color=FAINT, label="model"),
        Line2D([], [], color=FAINT, ls="", marker="o", ms=4.5, label="measured, fitted"),
        Line2D([], [], color=FAINT, ls="", marker="o", ms=4.5, mfc="white", label="measured, held out"),
    ]
    figure.legend(handles=handles, loc="upper right", ncols=3, frameon=False)


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(edgecolor="none", framealpha=0.6, fontsize=8)


def _dc(checked: Checked, title: str, transfer: list[_Curve], output: list[_Curve]) -> Figure:
    figure = _figure((11, 8), "DC currents", checked, title)
    (linear, family), (logarithmic, inputs) = figure.subplots(2, 2)
    names, i = terminal_names(checked.measured.kind)[1], checked.measured.i
    for axes, curves, port in ((linear, transfer, 0), (family, output, 1)):
        _plot(axes, checked, curves, port, names[1], "A", i[:, 1], [c.model.i[:, 1] for c in curves])
        _legend(axes)
    for axes, n in ((logarithmic, 1), (inputs, 0)):
        size, modelled = abs(i[:, n]), [abs(c.model.i[:, n]) for c in transfer]
        _plot(axes, checked, transfer, 0, f"|{names[n]}|", "A", size, modelled)
        if (size > 0).any():
            low, high = display("A", size)[0] * np.nanquantile(size[size > 0], [0.05, 1])
            axes.set(ylim=(max(low / 5, 1e-7 * high), high * 3), yscale="log")
    if np.isnan(i[:, 0]).all():
        inputs.set_title(f"{names[0]} was not measured", size=9, color=FAINT)
    _key(figure)
    return figure


@np.errstate(all="ignore")
def _readings(f: Array, s: Array) -> Array:
    """gm, fT, the output conductance and the three capacitances of the π, as means over the frequencies."""
    y11, y12, y21, y22 = entries(s_to_y(s))
    capacitances = [y.imag / (2 * np.pi * f) for y in (y11 + y12, -y12, y22 + y12)]
    return np.mean([(y21 - y12).real, abs(h21(s)) * f, (y22 + y12).real, *capacitances], axis=2)


def _rf(checked: Checked, title: str, curves: list[_Curve], f: Array, s: Array) -> Figure:
    spot = format_value(float(np.median(f)), "Hz", 2)
    figure = _figure((13, 8), f"At the terminals, near {spot}", checked, title)
    c = ("Cbe", "Cbc", "Cce") if checked.measured.kind.name == "hbt" else ("Cgs", "Cgd", "Cds")
    labels = ["gm, Re(Y21 − Y12)", "fT, |h21|·f", "Output conductance, Re(Y22 + Y12)"]
    labels += [f"{c[0]}, Im(Y11 + Y12)/ω", f"{c[1]}, −Im Y12/ω", f"{c[2]}, Im(Y22 + Y12)/ω"]
    active = [curve for curve in curves if abs(curve.model.v[:, 1]).max() > 0.01]
    curves = active or curves  # a cold sweep would set the scale
    measured, modelled = _readings(f, s), [_readings(curve.f, curve.model.s) for curve in curves]
    for n, (axes, unit) in enumerate(zip(figure.subplots(2, 3).flat, ("S", "Hz", "S", *"FFF"), strict=True)):
        _plot(axes, checked, curves, 0, labels[n], unit, measured[n], [each[n] for each in modelled])
    _legend(figure.axes[0])
    _key(figure)
    return figure


def _s(checked: Checked, title: str) -> Figure:
    figure = _figure((13, 6.8), "S at the best, the median and the worst held-out bias", checked, title)
    measured, errors = checked.measured, checked.errors
    ranked = errors["s_error"][errors["held_out"]].dropna().sort_values().index
    voltages, grid = terminal_names(measured.kind)[0], figure.subplots(2, 4, sharex=True)
    for point, colour in zip(
        ranked[[0, len(ranked) // 2, -1]] if len(ranked) else (), _S_COLOURS, strict=False
    ):
        f, s = measured.sweep.point(point)
        both = np.stack([s, checked.response.s[point, : len(f)]]).reshape(2, -1, 4)
        phase = np.unwrap(np.angle(both[1]), axis=0)
        phases = np.degrees([phase + np.angle(both[0] * both[1].conj()), phase])
        bias = ", ".join(f"{name} {v:.3g} V" for name, v in zip(voltages, measured.v[point], strict=True))
        label = f"{bias}: {100 * errors['s_error'][point]:.1f} %"
        for row, (dots, line) in zip(grid, (20 * np.log10(abs(both) + 1e-12), phases), strict=True):
            for n, axes in enumerate(row):
                axes.plot(f / 1e9, dots[:, n], ".", color=colour, ms=3, alpha=0.45)
                axes.plot(f / 1e9, line[:, n], color=colour, lw=1.1, label=label)
    for (size, angle), name in zip(grid.T, ("S11", "S12", "S21", "S22"), strict=True):
        size.set(ylabel=f"{name} (dB)")
        angle.set(ylabel=f"{name} (°)", xlabel="Frequency (GHz)")
        tidy(size)
        tidy(angle)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper right", frameon=False, fontsize=8)
    return figure


def _error_map(checked: Checked, title: str) -> Figure:
    figure = _figure((11, 5), "Errors over bias. Squares are held out", checked, title)
    (x, y), errors = checked.measured.v.T, checked.errors
    voltages, currents = terminal_names(checked.measured.kind)
    current = ("current_error", f"Error of {currents[1]} (%)")
    if checked.measured.kind.name != "hbt":
        current = ("current_error_of_max", f"Error of {currents[1]} (% of the largest)")
    for axes, (name, label) in zip(
        figure.subplots(1, 2), (("s_error", "Error of S (%)"), current), strict=True
    ):
        size = 100 * errors[name].abs()
        top = size.quantile(0.97) if size.notna().any() else 1
        for part, marker in ((~errors["held_out"], "o"), (errors["held_out"], "s")):
            look = {"cmap": "YlOrRd", "vmin": 0, "vmax": top, "edgecolors": FAINT, "plotnonfinite": True}
            dots = axes.scatter(x[part], y[part], 55, size[part], marker=marker, linewidths=0.5, **look)
        figure.colorbar(dots, label=label, extend="max")
        axes.set(xlabel=f"{voltages[0]} (V)", ylabel=f"{voltages[1]} (V)")
        tidy(axes)
    return figure


def pictures(checked: Checked, title: str) -> dict[str, Figure]:
    """The figures by the stems of their files."""
    sweep = checked.measured.sweep
    near = np.arange(len(sweep))[:, None], _near_spot(checked)
    f, s = sweep.f[near], sweep.s[near]
    transfer, output = (_curves(checked, port, near[1]) for port in (0, 1))
    return {
        "dc": _dc(checked, title, transfer, output),
        "rf": _rf(checked, title, transfer, f, s),
        "s": _s(checked, title),
        "errors": _error_map(checked, title),
    }
