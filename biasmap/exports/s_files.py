"""A die's de-embedded S-parameters as the text of Touchstone, MDM and MDIF files."""

from collections.abc import Iterator, Sequence

import numpy as np
import skrf

from biasmap.core.sweep import Z0, Array, Sweep
from biasmap.devices.circuit import DeviceType
from biasmap.exports.model_tables import Bias
from biasmap.exports.quasistatic import terminal_names
from biasmap.exports.spice_text import plain


def bias_lines(kind: DeviceType, sweep: Sweep, point: int) -> list[str]:
    """A point's known biases, such as `vgs = -0.4 V`."""
    known = [(q, sweep.bias[q.name][point]) for q in kind.bias if q.name != "jc"]
    return [f"{q.name} = {value:.12g} {q.unit.lstrip('°')}" for q, value in known if np.isfinite(value)]


def _comments(lines: Sequence[str]) -> list[str]:
    return [f"! {plain(line)}" for line in lines]


def _numbers(f: Array, entries: Array, constants: Sequence[float] = ()) -> list[str]:
    table = np.column_stack(
        [f, np.tile(constants, (len(f), 1)), np.ascontiguousarray(entries, complex).view(float)]
    )
    return [" ".join(f"{number:.12g}" for number in row) for row in table.tolist()]


def touchstone(f: Array, s: Array, notes: Sequence[str]) -> str:
    network = skrf.Network(frequency=skrf.Frequency.from_f(f, unit="Hz"), s=s, z0=Z0, name="point")
    return "\n".join(
        [*_comments(notes), network.write_touchstone(return_string=True, skrf_comment=False) or ""]
    )


def mdif(
    kind: DeviceType, sweep: Sweep, bias: Bias, head: Sequence[str], notes: Sequence[Sequence[str]]
) -> str:
    """An ACDATA block per point. Its VARs are what ADS looks a block up by, so they are settings only."""
    first, second = terminal_names(kind)[0]
    outer = {str(bias.held[0]): bias.level} if len(set(bias.held)) == 1 else {second: sweep.bias[second]}
    settings = {"temperature": bias.temperature, **outer, first: bias.inner}
    settings = {name: values for name, values in settings.items() if np.isfinite(values).all()}
    if len(set(zip(*settings.values(), strict=True))) < len(sweep):
        settings["point"] = np.arange(1.0, len(sweep) + 1)
    lines = _comments(head)
    for i in np.lexsort(list(settings.values())[::-1]):
        f, s = sweep.point(i)
        lines += ["", *(f"VAR {name}(real) = {values[i]:.12g}" for name, values in settings.items())]
        readings = [line.replace(" =", "_meas =") for line in bias_lines(kind, sweep, i)]
        lines += ["BEGIN ACDATA", *_comments([*readings, *notes[i]]), f"# Hz S RI R {Z0:g}"]
        lines += ["%F n11x n11y n21x n21y n12x n12y n22x n22y"]
        lines += [*_numbers(f, s.transpose(0, 2, 1).reshape(-1, 4)), "END"]
    return "\n".join([*lines, ""])


def _rectangles(kind: DeviceType, sweep: Sweep, bias: Bias) -> list[Array]:
    """The points in sets of shape (outer, inner) that share their frequencies, as an MDM file requires."""
    known = np.isfinite([sweep.bias[q.name] for q in kind.bias]).T
    sweeps: dict[tuple, list[int]] = {}
    for i in np.lexsort((bias.inner, bias.level)):
        alike = sweep.point(i)[0].tobytes(), known[i].tobytes(), str(bias.temperature[i]), bias.held[i]
        sweeps.setdefault((alike, str(bias.level[i])), []).append(i)
    files: dict[tuple, list[list[int]]] = {}
    for (alike, level), points in sweeps.items():
        synchronised = level if bias.held[points[0]] == "vcb" else None
        files.setdefault((alike, synchronised, bias.inner[points].tobytes()), []).append(points)
    return [np.array(points) for points in files.values()]


def _listed(order: int, values: Array) -> str:
    return f"LIST {order} {len(values)} " + " ".join(f"{value:.12g}" for value in values)


def mdm_files(
    kind: DeviceType, sweep: Sweep, bias: Bias, head: Sequence[str], notes: Sequence[Sequence[str]]
) -> Iterator[str]:
    """One file if the biases form a rectangle, else one for each part that does."""
    voltages, currents = terminal_names(kind)
    (a, b), common = (name[1].upper() for name in voltages), voltages[0][2].upper()
    for points in _rectangles(kind, sweep, bias):
        first, f = points[0, 0], sweep.point(points[0, 0])[0]
        inner, outer = bias.inner[points[0]], bias.level[points[:, 0]]
        inputs, user, settings = [f"freq F {_listed(1, f)}"], [], {}
        if np.isfinite(inner).all():
            inputs.append(f"v{a.lower()} V {a} GROUND DEFAULT 0.1 {_listed(2, inner)}")
            settings[f"v{a.lower()}"] = bias.inner
        else:
            user = ["USER_INPUTS", f"point {_listed(1, np.arange(1, len(inner) + 1))}"]
        if np.isfinite(outer).all():
            follows = bias.held[first] == "vcb" and bool(settings)
            how = f"SYNC 1 {outer[0]:.12g} v{a.lower()}" if follows else _listed(len(inputs) + 1, outer)
            if follows or bias.held[first] != "vcb":
                inputs.append(f"v{b.lower()} V {b} GROUND DEFAULT 0.1 {how}")
                settings[f"v{b.lower()}"] = bias.level + bias.inner if follows else bias.level
        inputs.append(f"v{common.lower()} V {common} GROUND DEFAULT 0.1 CON 0")

        outputs = {}  # title: (column, declaration)
        for node, voltage, current in zip((a, b), voltages, currents, strict=True):
            reading, setting = sweep.bias[voltage][points], settings.get(f"v{node.lower()}")
            if setting is None or abs(reading - setting[points]).max() > 1e-9:
                outputs[f"v{node.lower()}_meas"] = voltage, f"V {node} GROUND DEFAULT M"
            outputs[f"i{node.lower()}"] = current, f"I {node} GROUND DEFAULT M"
        outputs = {title: pair for title, pair in outputs.items() if np.isfinite(sweep.bias[pair[0]][first])}

        lines = ["! VERSION = 6.00", *_comments(head), "BEGIN_HEADER", *user, "ICCAP_INPUTS", *inputs]
        lines += ["ICCAP_OUTPUTS", *(f"{title} {declaration}" for title, (_, declaration) in outputs.items())]
        lines.append(f"S S {a} {b} GROUND NWA M")
        if np.isfinite(temperature := np.median(sweep.bias["temperature"][points])):
            lines += ["ICCAP_VALUES", f'TEMP "{temperature:.12g}"']
        lines.append("END_HEADER")
        titles = " ".join(
            ["#freq", *outputs, *(f"{p}:S({i},{j})" for i in (1, 2) for j in (1, 2) for p in "RI")]
        )
        for (_, place), i in np.ndenumerate(points):
            lines += ["", *_comments(notes[i]), "BEGIN_DB", *[f"USER_VAR point {place + 1}"] * bool(user)]
            lines += [f"ICCAP_VAR {name} {values[i]:.12g}" for name, values in settings.items()]
            lines += [f"ICCAP_VAR v{common.lower()} 0", "", titles]
            readings = [sweep.bias[name][i] for name, _ in outputs.values()]
            lines += [*_numbers(f, sweep.point(i)[1].reshape(-1, 4), readings), "END_DB"]
        yield "\n".join([*lines, ""])
