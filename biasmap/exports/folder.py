"""Everything that a modeller needs of one die, in a folder."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from biasmap.core.csvtext import write_csv
from biasmap.core.errors import UsageError
from biasmap.core.sweep import Array, Sweep
from biasmap.exports import s_files
from biasmap.exports.dies import Die, choose_die, sites_of
from biasmap.exports.integrals_plot import integrals_figure
from biasmap.exports.model_tables import Bias, Tables, model_tables, nominal_bias
from biasmap.exports.pi_circuit import pi_circuit
from biasmap.exports.quasistatic import terminal_names
from biasmap.exports.spice_text import identifier, plain
from biasmap.exports.subcircuit import subcircuit
from biasmap.laws.points import flagged
from biasmap.storage import select
from biasmap.storage.layout import PathLike
from biasmap.storage.trend_schema import TREND_COLUMNS, TREND_NUMBERS

_OURS = re.compile(
    r"(grid_terminal|grid_intrinsic|integrals|path_dependence|laws)\.csv|integrals\.png|deembedded(_\d+)?\.mdm"
    r"|small_signal\.cir|touchstone/\d{3,}(_v[a-z]{2}m?[\dp]+)*\.s2p"
)
"""The files that one export of a die may have and the next not."""


@dataclass(frozen=True)
class Exported:
    die: Die
    folder: Path
    tables: Tables


def _write_table(path: Path, table: pd.DataFrame, units: Mapping[str, str]) -> None:
    header = [f"{name} ({units[name]})" if units.get(name, "1") != "1" else name for name in table]
    write_csv(path, header, table.itertuples(index=False))


def _point_names(die: Die, bias: Bias) -> list[str]:
    """Such as 007_vgsm0p4_vds3: distinct, and valid as the name of a file and of a subcircuit."""
    inner = terminal_names(die.kind)[0][0]
    names = []
    for i, settings in enumerate(zip(bias.inner, bias.held, bias.level, strict=True)):
        known = [(n, v) for n, v in ((inner, settings[0]), settings[1:]) if np.isfinite(v)]
        words = [n + np.format_float_positional(round(v, 4) + 0.0, trim="-") for n, v in known]
        names.append("_".join([f"{i + 1:03d}", *words]).replace("-", "m").replace(".", "p"))
    return names


def _networks(die: Die, sweep: Sweep, bias: Bias, files: list[str]) -> Iterator[tuple[str, str]]:
    head = ["De-embedded S-parameters, written by biasmap", f"For {die.key}", f"die_x = {die.xy[0]}"]
    head += [f"die_y = {die.xy[1]}", *[f"Site {die.site}"] * bool(die.site)]
    # The fit's flags say nothing against the measurement.
    flags = [[f for f in each if ":" not in f and f != "poor_fit"] for each in die.rows["quality_flags"]]
    notes = [[f"Flagged {', '.join(each)}"] if each else [] for each in flags]
    for i, file in enumerate(files):
        lines = [*head, *s_files.bias_lines(die.kind, sweep, i), *notes[i]]
        yield file, s_files.touchstone(*sweep.point(i), lines)
    yield "deembedded.mdif", s_files.mdif(die.kind, sweep, bias, head, notes)
    parts = list(s_files.mdm_files(die.kind, sweep, bias, head, notes))
    for number, text in enumerate(parts, 1):
        yield "deembedded.mdm" if len(parts) == 1 else f"deembedded_{number}.mdm", text


def _library(die: Die, sweep: Sweep, names: list[str]) -> str:
    head = [f"Small-signal circuits of {die}. Made by biasmap.", "Pins: input, output, common."]
    parts = ["".join(f"* {plain(line)}\n" for line in head)]
    for i, (name, row) in enumerate(zip(names, die.rows.to_dict("records"), strict=True)):
        if name:
            notes = [", ".join(s_files.bias_lines(die.kind, sweep, i)), f"From {row['source']}"]
            fitted = bool(die.kind.elements)
            error, spot = 100 * row["fit_error"], row["spot_frequency"] / 1e9
            verdict = f"Fit error {error:.2g} %." if fitted else f"It holds at {spot:g} GHz."
            notes = [*filter(None, notes), " ".join([verdict, *row["quality_flags"]])]
            parts.append(subcircuit(die.kind, row, name, notes) if fitted else pi_circuit(row, name, notes))
    return "\n".join(parts)


def _has_circuit(die: Die) -> Array:
    """The points that were fitted; of a two-port, those without gain, which a π describes."""
    if die.kind.elements:
        return die.rows["fit_error"].notna().to_numpy()
    gain = die.rows["h21_db"].notna() | flagged(die.rows, {"swapped_ports"})
    return (die.rows["s21_db"].notna() & ~gain).to_numpy()


def _export_die(store: PathLike, die: Die, folder: Path) -> Tables:
    sweep = die.sweep(store)
    bias = nominal_bias(die.kind, die.rows)
    tables = model_tables(die.kind, die.rows, bias)
    points = _point_names(die, bias)
    files = [f"touchstone/{name}.s2p" for name in points]
    fitted = _has_circuit(die).tolist()
    circuits = [f"{identifier(die.key.device)}_{name}" * ok for name, ok in zip(points, fitted, strict=True)]
    tables.frames["elements"] = tables.frames["elements"].assign(file=files, subcircuit=circuits)
    if die.site:
        tables.frames["elements"]["site"] = die.site
    if len(die.laws):
        tables.frames["laws"] = die.laws[list(TREND_COLUMNS)].dropna(axis=1, how="all")
        tables.units |= {q.name: q.unit for q in TREND_NUMBERS}

    (folder / "touchstone").mkdir(parents=True, exist_ok=True)
    for path in list(folder.rglob("*")):
        if _OURS.fullmatch(path.relative_to(folder).as_posix()):
            path.unlink()
    for name, table in tables.frames.items():
        _write_table(folder / f"{name}.csv", table, tables.units)
    for name, text in _networks(die, sweep, bias, files):
        (folder / name).write_text(text, encoding="ascii")
    if die.kind.elements or any(circuits):
        (folder / "small_signal.cir").write_text(_library(die, sweep, circuits), encoding="ascii")
    if "integrals" in tables.frames:
        integrals_figure(tables.frames["integrals"], str(die)).savefig(folder / "integrals.png", dpi=110)
    return tables


def export_each(
    store: PathLike,
    out: PathLike,
    die: tuple[int, int] | None,
    site: str | None = None,
    temperature: float | None = None,
    **names: str | None,
) -> Iterator[Exported | str]:
    """Export the matching devices' sites one by one. For one without results, yield the reason instead."""
    stored = select(store, **names)
    if Path(out).resolve().is_relative_to(Path(store).resolve()):
        raise UsageError(
            f"{out} is inside the store, where other files would break the tables. Choose another folder."
        )
    skipped = []
    wanted = [
        (device, each)
        for device in stored.itertuples()
        for each in (sites_of(store, device, die) if site is None else [site])
    ]
    for device, each in wanted:
        try:
            chosen = choose_die(store, device, die, each, temperature)
        except UsageError as error:
            skipped.append(str(error))
            continue
        folder = chosen.folder(store, out)
        yield Exported(chosen, folder, _export_die(store, chosen, folder))
    if len(skipped) == len(wanted):
        raise UsageError("\n".join(skipped[:5]))
    yield from skipped


def export(
    store: PathLike,
    out: PathLike,
    *,
    lot: str | None = None,
    wafer: str | None = None,
    type: str | None = None,
    device: str | None = None,
    die: tuple[int, int] | None = None,
    site: str | None = None,
    temperature: float | None = None,
) -> list[Path]:
    """Write element tables, charges, S-parameters and SPICE subcircuits, as `biasmap export` does.

    Args:
        store: The store's folder.
        out: Each device's files go to `out/LOT/WAFER/DEVICE/xX_yY`.
        lot, wafer, type, device: Export only the devices that match.
        die: The die (x, y); by default each device's most typical one. A device without results on that
            die is passed over, unless all are.
        site: Only this site. By default each one is exported, into a subfolder of its name.
        temperature: Only the points at this temperature in °C, into a subfolder. By default all.

    Returns:
        The folders written.
    """
    results = export_each(store, out, die, site, temperature, lot=lot, wafer=wafer, type=type, device=device)
    return [result.folder for result in results if isinstance(result, Exported)]
