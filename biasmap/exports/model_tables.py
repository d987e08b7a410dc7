"""One die's elements as tables against bias: as measured, on regular grids, and integrated."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from biasmap.core.nominal import OUTPUTS, bias_points, levels
from biasmap.core.sweep import Array
from biasmap.devices.circuit import DeviceType
from biasmap.exports.potential import integrate
from biasmap.exports.quasistatic import derivatives, intrinsic_voltages, resistances, terminal_names
from biasmap.exports.regrid import Grid, regrid
from biasmap.extraction.trust import SUSPECT_FLAGS
from biasmap.laws.points import ZERO_VOLTS, column, distrusted, flagged
from biasmap.rf.twoport import inverse
from biasmap.storage.trusted import counts

_REFINE = 4  # integrals are taken on a grid this much finer than the one written
_SELDOM = 0.1  # of a grid. A column that is undetermined more often would leave hardly a row without a mark
_SPOILT = "row"  # the mark of a point that is untrusted as a whole, such as a poor fit
_PARTS = {"cbcx": "cbc", "cbci": "cbc"}  # charges need only their sum


@dataclass(frozen=True)
class Bias:
    """Each row's nominal settings: the output voltage that was held, and the temperature if it was swept."""

    held: Array  # the name of the voltage, or ""
    level: Array
    inner: Array  # the nominal input voltage where that was forced, else the measured one
    temperature: Array


@dataclass
class Tables:
    """DataFrames by file name, and the units of their columns."""

    units: dict[str, str]
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def nominal_bias(kind: DeviceType, rows: pd.DataFrame) -> Bias:
    points = bias_points({q.name: column(rows, q.name) for q in kind.bias})
    held = [next((name for name in names if name in OUTPUTS), "") for names in points.forced]
    level = [points.bias[name][i] if name else np.nan for i, name in enumerate(held)]
    heated = np.where(["temperature" in names for names in points.forced], points.bias["temperature"], np.nan)
    each = (held, level, points.bias[terminal_names(kind)[0][0]], heated)
    bias = Bias(*(np.array(values)[points.index] for values in each))
    # Points without current are one nominal point of a current sweep, whatever their voltages.
    reading = column(rows, terminal_names(kind)[0][0])
    far = abs(reading - bias.inner) > ZERO_VOLTS + 0.05 * abs(reading)
    bias.inner[far] = reading[far]
    # Where vbe is held and vce swept, as in a C–V sweep, vcb and vce repeat equally often.
    cold = (bias.held == "vcb") & flagged(rows, {"cold"}) & np.isfinite(column(rows, "vce"))
    bias.held[cold], bias.level[cold] = "vce", levels(column(rows, "vce")[cold])
    return bias


def _words(marks: Mapping[str, Array], size: int) -> list[list[str]]:
    flat = {name: mask.ravel() for name, mask in marks.items()}
    return [[name for name, mask in flat.items() if mask[i]] for i in range(size)]


def _shaken(kind: DeviceType, rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The rows with one element at a time moved by its sigma, wherever it is undetermined."""
    for name in kind.element:
        if (doubted := flagged(rows, {f"undetermined:{_PARTS.get(name, name)}"})).any():
            value, sigma = column(rows, name), column(rows, f"{name}_sigma")
            yield rows.assign(**{name: value + np.where(doubted, np.fmin(sigma, 1e6), 0)})


def _with_intrinsic(kind: DeviceType, rows: pd.DataFrame) -> tuple[dict[str, Array], dict[str, Array]]:
    """The intrinsic voltages; marked where an undetermined resistance moves one by 2 % of its range."""
    v = intrinsic_voltages(kind, rows)
    doubt = sum((abs(intrinsic_voltages(kind, other) - v) for other in _shaken(kind, rows)), 0 * v)
    working = v[~flagged(rows, {"cold"})]
    span = np.fmax.reduce(working, initial=-np.inf) - np.fmin.reduce(working, initial=np.inf)
    marked = (doubt > np.fmax(0.02 * span, 1e-3)) | (distrusted(rows)[:, None] & np.isfinite(v))
    names = [f"{name}_int" for name in terminal_names(kind)[0]]
    return dict(zip(names, v.T, strict=True)), dict(zip(names, marked.T, strict=True))


def _integral_names(kind: DeviceType) -> list[str]:
    """The two ports' currents and then their charges: ig_rf, id_rf, qg, qd for a FET."""
    terminals = [name[1] for name in terminal_names(kind)[0]]
    return [*(f"i{t}_rf" for t in terminals), *(f"q{t}" for t in terminals)]


def _slopes(kind: DeviceType, rows: pd.DataFrame, by_terminal: bool) -> Array:
    """The integrals' derivatives by the two voltages, shape (points, 4, 2)."""
    g, c = derivatives(kind, rows)
    slopes = np.concatenate([g, c], axis=1)
    # dV = dv + R·G·dv, so the chain rule needs no measured current.
    return slopes @ inverse(np.eye(2) + resistances(kind, rows) @ g).real if by_terminal else slopes


@dataclass(frozen=True)
class _Sweeps:
    """The rows of one temperature that grids are made of, in order, and each one's sweep."""

    index: Array
    label: Array
    across: bool  # only the output voltage was swept

    def grid(
        self,
        axes: list[str],
        values: dict[str, Array],
        marks: dict[str, Array],
        logs: set[str],
        refine: int = 1,
    ) -> Grid | None:
        x, y = (values[name][self.index] for name in (axes[::-1] if self.across else axes))
        known = np.isfinite(x) & (np.isfinite(y) | ~np.isfinite(y).any())
        rest, marks = ({n: a[self.index[known]] for n, a in d.items()} for d in (values, marks))
        rest = {name: a for name, a in rest.items() if name not in axes}
        grid = regrid(x[known], np.nan_to_num(y[known]), self.label[known], rest, marks, logs, refine)
        if grid and not np.isfinite(y).any():
            return None
        return grid and (replace(grid, x=grid.y, y=grid.x) if self.across else grid)


def _sweeps(kind: DeviceType, rows: pd.DataFrame, bias: Bias, among: Array) -> _Sweeps:
    among = among & ~flagged(rows, set(SUSPECT_FLAGS))
    if kind.elements:
        among &= np.isfinite(column(rows, "fit_error"))
    names, sizes = np.unique(bias.held[among & ~flagged(rows, {"cold"})], return_counts=True)
    if len(names):  # sweeps at constant vce and at constant vcb cross, so only one kind can be used
        among &= bias.held == names[sizes.argmax()]
        if kind.bipolar:  # saturation lies between a cold sweep and the others, and cannot be interpolated
            among &= ~(abs(column(rows, "vce")) < ZERO_VOLTS)
    across = len(np.unique(bias.level[among])) == among.sum() and len(np.unique(bias.inner[among])) == 1
    order = np.lexsort((distrusted(rows), bias.level if across else bias.inner))
    order = order[among[order]]
    return _Sweeps(order, np.nan_to_num(bias.level[order]) * (not across), across)


def _frame(grid: Grid, axes: list[str], temperature: float) -> pd.DataFrame:
    columns = dict(zip(axes, (grid.x, grid.y), strict=True)) | grid.values
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    marks = {
        name: mask & np.isfinite(grid.values.get(name, np.where(grid.inside, 0, np.nan)))
        for name, mask in grid.marks.items()
    }
    frame = frame.assign(measured_region=grid.inside.ravel().astype(int), untrusted=_words(marks, len(frame)))
    return (
        frame
        if np.isnan(temperature)
        else pd.concat([pd.Series(temperature, frame.index, name="temperature"), frame], axis=1)
    )


def _with_usable(frame: pd.DataFrame, axes: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """A grid with the column `usable`; and the often undetermined columns, whose marks that ignores.

    Such elements complete the circuit, and are no results. They alone would mark every row.
    """
    marks = frame["untrusted"]
    sound = np.array([_SPOILT not in words for words in marks])
    seen = Counter(word for words in marks[sound] for word in words if word not in axes)
    often = [name for name, count in seen.items() if count > _SELDOM * frame[name][sound].count()]
    usable = frame["measured_region"] * marks.map(set(often).issuperset)
    untrusted = [[word for word in words if word != _SPOILT] for words in marks]
    return frame.assign(untrusted=untrusted, usable=usable), often


def _integrals(
    kind: DeviceType,
    rows: pd.DataFrame,
    sweeps: _Sweeps,
    axes: list[str],
    voltages: dict[str, Array],
    place: dict[str, Array],
) -> Grid | None:
    """The charges and currents over `axes`. `place` has the marks of the axes, and of spoilt rows."""
    terminals, currents = terminal_names(kind)
    names, slopes = _integral_names(kind), _slopes(kind, rows, axes == terminals)
    doubt = sum(
        (abs(_slopes(kind, other, axes == terminals) - slopes) for other in _shaken(kind, rows)), 0 * slopes
    )
    size = np.fmax(abs(slopes).sum(axis=2), np.nanmedian(abs(slopes[sweeps.index]).sum(axis=2), axis=0))
    marks = place | dict(zip(names, place[_SPOILT] | (doubt.sum(axis=2) > 0.1 * size).T, strict=True))
    values = {f"{name}/{j}": slopes[:, i, j] for i, name in enumerate(names) for j in (0, 1)}
    values |= {name: column(rows, name) for name in currents}
    logs = {*currents, *(f"{name}/0" for name in names)} if kind.bipolar else set()
    grid = sweeps.grid(axes, values | {name: voltages[name] for name in axes}, marks, logs, _REFINE)
    if grid is None:
        return None
    found: dict[str, Array] = {}
    marks = {name: grid.marks[name] for name in place}
    for name, measured in zip(names, [*currents, "", ""], strict=True):
        by_x, by_y = grid.values[f"{name}/0"], grid.values[f"{name}/1"]
        if not (abs(by_x) + abs(by_y) > 0).any():  # no gate leakage in this circuit
            continue
        result = integrate(grid.x, grid.y, by_x, by_y, grid.marks[name])
        value = result.value[::_REFINE, ::_REFINE]
        if np.isfinite(value).any():
            origin = np.unravel_index(np.isfinite(value.T).argmax(), value.T.shape)[::-1]
            start = np.nan_to_num(grid.values[measured][::_REFINE, ::_REFINE][origin]) if measured else 0
            found |= {name: result.value - value[origin] + start, f"{name}_path": result.path_difference}
            marks[name] = result.marked
    dc = {name: grid.values[name] for name in currents}
    return replace(grid, values=found | dc, marks=marks).thinned(_REFINE) if found else None


def _path_dependence(grid: Grid, temperature: float) -> Iterator[dict[str, object]]:
    for name in (name for name in grid.values if f"{name}_path" in grid.values):
        value, difference = grid.values[name], grid.values[f"{name}_path"]
        span, difference = np.nanmax(value) - np.nanmin(value), abs(difference[np.isfinite(difference)])
        shares = difference / span if len(difference) > 1 and span > 0 else np.array([np.nan])
        yield {
            **({} if np.isnan(temperature) else {"temperature": temperature}),
            "quantity": name,
            "range": span,
            "unit": "C" if name[0] == "q" else "A",
            "path_max": shares.max(),
            "path_rms": np.sqrt(np.mean(shares**2)),
            "untrusted_share": grid.marks[name][np.isfinite(value)].mean(),
        }


def _grids(
    kind: DeviceType, rows: pd.DataFrame, sweeps: _Sweeps, values: dict[str, Array], marks: dict[str, Array]
) -> Iterator[tuple[str, Grid, list[str]]]:
    """Each file's name, its grid at one temperature, and its axes."""
    axes = terminal_names(kind)[0]
    logs = {"ic", "ib", "jc", "gm", "rpi", "go"} if kind.bipolar else set()
    if not (grid := sweeps.grid(axes, values, marks, logs)):
        return
    yield "grid_terminal", grid, axes
    if not kind.elements:
        return
    inner = [f"{name}_int" for name in axes]
    if grid := sweeps.grid(inner, values, marks, logs):
        yield "grid_intrinsic", grid, (axes := inner)
    place = {name: marks[name] for name in (_SPOILT, *axes) if name in marks}
    if grid := _integrals(kind, rows, sweeps, axes, values, place):
        yield "integrals", grid, axes


def _notes(
    kind: DeviceType, rows: pd.DataFrame, frames: Mapping[str, pd.DataFrame], often: list[str]
) -> Iterator[str]:
    terminals, (_, current) = terminal_names(kind)
    if "grid_terminal" in frames:
        grid = frames["grid_terminal"].query("measured_region == 1")
        aside = f", apart from {', '.join(often)}, which are often undetermined" if often else ""
        yield f"{grid['usable'].sum()} of the grid's {len(grid)} rows are usable{aside}."
    if kind.elements and "grid_terminal" not in frames:
        need = f"a sweep of fitted points with known {' and '.join(terminals)}"
        yield f"No grids or integrals: they need {need}."
    elif kind.elements and "grid_intrinsic" not in frames:
        known = rows[current].notna().any()
        cause = "they do not rise along the sweeps" if known else f"{current} is unknown"
        yield f"No grid in intrinsic voltages: {cause}. The integrals are over terminal voltages."


@np.errstate(all="ignore")
def model_tables(kind: DeviceType, rows: pd.DataFrame, bias: Bias) -> Tables:
    """elements, grid_terminal, grid_intrinsic, integrals and path_dependence, as far as the biases allow."""
    inner, marks = _with_intrinsic(kind, rows) if kind.elements else ({}, {})
    extracted = [q.name for q in (*kind.elements, *kind.derived) if rows[q.name].notna().any()]
    results = [*extracted, *(name for name in ("ft", "fmax") if kind.elements or rows[name].notna().any())]
    marks |= {n: ~counts(kind.name, n, rows["quality_flags"]) & rows[n].notna().to_numpy() for n in results}
    units = {q.name: q.unit for q in kind.columns} | dict.fromkeys(inner, "V")
    units |= {n + end: "C" if n[0] == "q" else "A" for n in _integral_names(kind) for end in ("", "_path")}
    tables = Tables(units | dict.fromkeys(("path_max", "path_rms", "untrusted_share"), "1"))

    values = {q.name: column(rows, q.name) for q in kind.bias} | inner
    values = {name: a for name, a in values.items() if kind.elements or np.isfinite(a).any()}
    stated = [name for each in results for name in (each, f"{each}_sigma")]
    elements = pd.DataFrame(values, rows.index).join(rows[stated])
    elements = elements.join(rows["fit_error" if kind.elements else "spot_frequency"])
    tables.frames["elements"] = elements.assign(untrusted=_words(marks, len(rows))).join(
        rows[["quality_flags", "source", "block"]]
    )

    gridded = extracted if kind.elements else results
    values = {name: column(rows, name) for name in terminal_names(kind)[0]} | values
    values = {name: a for name, a in values.items() if name != "temperature"}
    values |= {name: column(rows, name) for name in gridded}
    marks = {name: marks[name] for name in (*inner, *gridded)} | {_SPOILT: distrusted(rows)}
    parts: dict[str, list[pd.DataFrame]] = {}
    paths: list[dict[str, object]] = []
    axes = {}
    for temperature in np.unique(bias.temperature):
        among = np.isnan(bias.temperature + temperature) | (bias.temperature == temperature)
        for name, grid, own in _grids(kind, rows, _sweeps(kind, rows, bias, among), values, marks):
            axes[name] = own
            parts.setdefault(name, []).append(_frame(grid, own, temperature))
            paths += _path_dependence(grid, temperature)
    often = {}
    for name, frames in parts.items():
        tables.frames[name], often[name] = _with_usable(pd.concat(frames, ignore_index=True), axes[name])
    if paths:
        tables.frames["path_dependence"] = pd.DataFrame(paths)
    tables.notes += _notes(kind, rows, tables.frames, often.get("grid_terminal", []))
    return tables
