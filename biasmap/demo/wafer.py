"""Writes a synthetic wafer folder, with its recipe."""

import json
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from biasmap.core.sweep import Array
from biasmap.demo import station
from biasmap.demo.transistors import STRUCTURES, Transistor, Vary
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.circuit import Values
from biasmap.devices.nodal import model_s
from biasmap.rf.twoport import pi, y_to_s

Die = tuple[int, int]
Files = dict[str, tuple[Array, dict[str, float] | None]]
"""By file name, noiseless S and the bias, which is None for a dummy or a saturation file."""


def round_wafer(count: int) -> list[Die]:
    """The `count` die positions nearest the centre."""
    reach = range(-int(np.sqrt(count)) - 1, int(np.sqrt(count)) + 2)
    return sorted(((x, y) for x in reach for y in reach), key=lambda die: (die[0] ** 2 + die[1] ** 2, die))[
        :count
    ]


def _rng(*key: object) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(key).encode()))


def _variation(seed: int, device: str, die: Die, radius: float, shift: Mapping[str, float]) -> Vary:
    """Each quantity has an offset on this wafer, a bowl, a tilt and a little scatter from die to die."""
    x, y = die[0] / radius, die[1] / radius

    def vary(name: str, nominal: float) -> float:
        offset, bowl, tilt_x, tilt_y = _rng(seed, device, name).normal(0, (0.015, 0.04, 0.015, 0.015))
        scatter = _rng(seed, device, name, die).normal(0, 0.004)
        nominal *= shift.get(name, 1)
        return nominal * float(1 + offset + bowl * (x * x + y * y) + tilt_x * x + tilt_y * y + scatter)

    return vary


def _recipe(name: str, transistor: Transistor, pads: bool) -> dict[str, Any]:
    die = f"{name}/x{{die_x}}_y{{die_y}}"
    stem = "_".join(f"{bias}{{{bias}}}" for bias in reversed(list(transistor.bias)[:2])) or "dut"
    keys = {"name": name, "type": name, "files": f"{die}/{stem}.s2p"}
    if pads:
        keys |= {"open": f"{die}/open.s2p", "short": f"{die}/short.s2p"}
    if not transistor.ordinary and DEVICE_TYPES[name].access:
        keys["saturation"] = f"{die}/sat_ib{{ib}}.s2p"
    return keys | transistor.recipe


def _limit(nominal: Transistor) -> list[str]:
    """Recipe lines that pass the highest gm, or else cbc or the inductance, within 6 % of the design's."""
    name = "gm" if "gm" in nominal.elements else "l_series"
    point = int(np.argmax(nominal.elements[name]))
    value = nominal.elements[name][point]
    if nominal.ordinary:  # its gm rests on re, which is known less well than the limits are wide
        name, point = "cbc", len(nominal.elements[name]) // 2
        value = nominal.elements["cbcx"][point] + nominal.elements["cbci"][point]
    at = ", ".join(f"{bias} = {values[point]:g}" for bias, values in list(nominal.bias.items())[:2])
    lines = [f'parameter = "{name}"', f"min = {0.94 * value:.3g}", f"max = {1.06 * value:.3g}"]
    lines += [f"at = {{ {at} }}"] * bool(at)
    lines += ["", "[[device.limit]]", 'parameter = "ft"', "min = 235e9", 'at = "peak_ft"'] * nominal.ordinary
    return ["", "[[device.limit]]", *lines]


def _spiral_s(arms: Values, f: Array) -> Array:
    jw, arm = 2j * np.pi * f, {name: values[:, None] for name, values in arms.items()}
    first, second = (jw * arm[f"c_shunt{port}"] + 1 / arm[f"r_shunt{port}"] for port in "12")
    return y_to_s(pi(first, second, 1 / (arm["r_series"] + jw * arm["l_series"])))


def _measure(keys: dict[str, Any], transistor: Transistor, f: Array) -> Files:
    """One die's files, the bias points first."""
    kind = DEVICE_TYPES[keys["type"]]
    s = model_s(kind, transistor.elements, f) if kind.elements else _spiral_s(transistor.elements, f)
    s = station.miscalibrated(f, s) if transistor.ordinary else s
    files: Files = {}
    for i, point in enumerate(station.embed(f, s) if "open" in keys else s):
        bias = {quantity: float(values[i]) for quantity, values in transistor.bias.items()}
        files[keys["files"].rpartition("/")[2].format(**{q: f"{v:g}" for q, v in bias.items()})] = point, bias
    if "open" in keys:
        files |= {"open.s2p": (station.open_dummy(f), None), "short.s2p": (station.short_dummy(f), None)}
    for ma in (10, 20, 40) if "saturation" in keys else ():
        files[f"sat_ib{ma}mA.s2p"] = (
            station.embed(f, station.saturated(f, transistor.elements, ma / 1e3)),
            None,
        )
    return files


def _spoil(folder: Path, fault: int, f: Array, files: Files, noise: float) -> None:
    """Leave one of the faults of a real night's probing in a die's folder."""
    if fault == 0:
        for name, (s, bias) in files.items():
            if bias is not None:
                lifted = station.noisy(station.lifted(s), noise, _rng(name))
                station.write_touchstone(folder / name, f, lifted, bias)
    elif fault == 1:
        cut = folder / next(iter(files))
        cut.write_bytes(cut.read_bytes()[:400])
    elif fault == 2:
        (folder / "open.s2p").unlink(missing_ok=True)


def write_wafer(
    folder: str | Path,
    types: Sequence[str] = ("hemt",),
    dies: int | Sequence[Die] = 5,
    lot: str = "DEMO",
    wafer: str = "01",
    noise: float = 1e-3,
    seed: int = 0,
    frequencies: int = 60,
    biases: int | None = None,
    faults: bool = False,
    limits: bool = False,
    packaged: Sequence[str] = ("mesfet",),
    shift: Mapping[str, float] | None = None,
    radius: float | None = None,
) -> pd.DataFrame:
    """Write Touchstone files, dummies and `biasmap.toml`, with one device of each of `types`.

    Args:
        types: Device types, or "sige" for an HBT with a calibration error that is fitted with `full`.
        dies: The dies' positions, or their number on a round wafer.
        noise: Rms of the complex noise on every S-parameter, dummies included.
        biases: Bias points per die. By default a typical sweep, which has cold points for the HBT.
        faults: Give three outer dies of each device a lifted probe, a cut-off file and a missing open.
        limits: Add a limit on each device and the map's shape to the recipe, for the yield and the bins.
        packaged: The types that are measured in a calibrated fixture, without pads or dummies.
        shift: Factors on the whole wafer's quantities, such as {"gm": 0.9} for a process that has drifted.
        radius: The wafer's, in dies. By default it ends at the outermost of `dies`.

    Returns:
        The true biases and elements, a row per bias file.
    """
    folder = Path(folder)
    places = round_wafer(dies) if isinstance(dies, int) else list(dies)
    radius = radius or max(1.0, *(np.hypot(*die) for die in places))
    recipe: list[str] = [f"lot = {json.dumps(lot)}", f"wafer = {json.dumps(wafer)}"]
    recipe += ['notch = "down"', "die_size_mm = [2.4, 1.8]"] * limits
    truth = []
    for name in types:
        nominal = STRUCTURES[name](biases, lambda _, value: value)
        keys = _recipe(name, nominal, pads=name not in packaged)
        outer = places[len(places) // 2 :]
        unlucky = [outer[i] for i in _rng(seed, name).permutation(len(outer))[: 3 * faults]]
        for die in places:
            transistor = STRUCTURES[name](biases, _variation(seed, name, die, radius, shift or {}))
            f = (transistor.top_frequency * np.arange(1, frequencies + 1) / frequencies).round()
            files, rng, where = (
                _measure(keys, transistor, f),
                _rng(seed, name, die),
                f"{name}/x{die[0]}_y{die[1]}",
            )
            for file, (s, bias) in files.items():
                station.write_touchstone(folder / where / file, f, station.noisy(s, noise, rng), bias or {})
            if die in unlucky:
                _spoil(folder / where, unlucky.index(die), f, files, noise)
            sources = [f"{where}/{file}" for file, (_, bias) in files.items() if bias is not None]
            identity = {"device": name, "die_x": die[0], "die_y": die[1], "source": sources}
            truth.append(pd.DataFrame(identity | transistor.bias | transistor.elements))
        recipe += [
            "",
            "[[device]]",
            *(f"{k} = {json.dumps(v)}" for k, v in keys.items()),
        ]
        recipe += _limit(nominal) * limits
    (folder / "biasmap.toml").write_text("\n".join(recipe) + "\n", encoding="utf-8")
    return pd.concat(truth, ignore_index=True)
