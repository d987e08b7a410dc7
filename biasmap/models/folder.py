"""A die's large-signal model and the evidence for it, in a folder."""

import importlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from biasmap.core.csvtext import write_csv
from biasmap.core.errors import UsageError
from biasmap.exports.dies import Die, choose_die
from biasmap.models import ngspice
from biasmap.models.check import Checked, check
from biasmap.models.head import Pair
from biasmap.models.measured import Fitter, Measured, Progress, Ranges, held_out, measured_of
from biasmap.models.pictures import pictures
from biasmap.models.written import model_text, summary, verilog_text
from biasmap.storage import select
from biasmap.storage.layout import PathLike

_FITTERS = {"hemt": "fet", "mesfet": "fet", "mosfet": "fet", "hbt": "hicum"}
"""Each type's package, whose `fit` is a `Fitter`."""

_FIT_SHARE = 0.85  # of the progress bar; the check and the pictures take the rest


@dataclass(frozen=True)
class Modelled:
    folder: Path
    checked: Checked
    summary: list[str]


def _quiet(share: float) -> None:
    pass


def fit_and_check(measured: Measured, split: int = 0, progress: Progress = _quiet) -> Checked:
    """Fit a model to three quarters of the biases, and check that very model on the others."""
    fit: Fitter = importlib.import_module(f"biasmap.models.{_FITTERS[measured.kind.name]}").fit
    unseen = held_out(measured.v, split)
    with threadpool_limits(1):  # threads round sums differently, and the model must not depend on them
        fitted = fit(measured.take(~unseen), lambda share: progress(_FIT_SHARE * share))
    progress(_FIT_SHARE)
    return check(measured, fitted, unseen)


def _write(folder: Path, checked: Checked, title: str) -> None:
    figures = pictures(checked, title)
    units = {"v": " (V)", "i": " (A)"}
    header = [name + units.get(name[0], "") for name in checked.errors]
    # The old model goes first and the new one comes last, so that none lies beside another's evidence.
    for name in ("model.cir", "model.va"):
        (folder / name).unlink(missing_ok=True)
    write_csv(folder / "errors.csv", header, checked.errors.itertuples(index=False))
    (folder / "summary.txt").write_text("\n".join(summary(checked, title)) + "\n", encoding="utf-8")
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png")
    if checked.fitted.verilog_a:
        (folder / "model.va").write_text(verilog_text(checked, title), encoding="ascii")
    (folder / "model.cir").write_text(model_text(checked, title), encoding="ascii")


def _chosen(
    store: PathLike, out: PathLike, device: Any, xy: Any, site: str | None, temperature: float | None
) -> tuple[Die, Path]:
    """The transistor and its folder. Only a site or temperature that was asked for gets a subfolder."""
    if device.type not in _FITTERS:
        raise UsageError(
            f"No model of lot {device.lot}, wafer {device.wafer}, device {device.device}: "
            f"a {device.type} is no transistor. Models are made of: {', '.join(_FITTERS)}."
        )
    die = choose_die(store, device, xy, site, temperature)
    return die.at() if temperature is None else die, replace(die, site=site).folder(store, out)


def model_each(
    store: PathLike,
    out: PathLike,
    names: Mapping[str, str | None],
    die: tuple[int, int] | None,
    site: str | None,
    temperature: float | None,
    ranges: Ranges,
    split: int,
    started: Callable[[str], Progress] = lambda title: _quiet,
) -> Iterator[Modelled | str]:
    """Model the matching devices one by one. For a device that allows no model, yield the reason instead."""
    if not isinstance(split, Integral) or split < 0:
        raise UsageError(f"split is {split!r}. Give a whole number from 0 up.")
    stored = select(store, **names)
    if Path(out).resolve().is_relative_to(Path(store).resolve()):
        raise UsageError(
            f"{out} is inside the store, where other files would break the tables. Choose another folder."
        )
    skipped = []
    for device in stored.itertuples():
        try:
            chosen, folder = _chosen(store, out, device, die, site, temperature)
            measured = measured_of(store, chosen, device.settings, ranges)
        except UsageError as error:
            skipped.append(str(error))
            continue
        ngspice.executable()  # what would stop the work must do so before the fit
        Path(out).mkdir(parents=True, exist_ok=True)
        title = str(chosen)
        progress = started(title)
        try:
            checked = fit_and_check(measured, split, progress)
        except UsageError as error:
            skipped.append(f"No model of {title}. {error}")
            continue
        folder.mkdir(parents=True, exist_ok=True)
        _write(folder, checked, title)
        progress(1.0)
        yield Modelled(folder, checked, summary(checked, title))
    if len(skipped) == len(stored):
        raise UsageError("\n".join(skipped[:5]))
    yield from skipped


def model(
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
    input_volts: Pair | None = None,
    output_volts: Pair | None = None,
    band_ghz: Pair | None = None,
    split: int = 0,
) -> list[Path]:
    """Fit a large-signal model of each device and check it in ngspice, as `biasmap model` does.

    A model that fits badly is written too, with a warning. A device that allows no model is passed over
    with a warning, unless all are.

    Args:
        store: The store's folder.
        out: Each device's files go to `out/LOT/WAFER/DEVICE/xX_yY`.
        lot, wafer, type, device: Model only the devices that match.
        die, site: The transistor; by default each device's most typical one.
        temperature: In °C; by default the measured one that is nearest to the room's.
        input_volts, output_volts: Use only the biases within (lowest, highest).
        band_ghz: Use only these frequencies; by default the recipe's band.
        split: Another number holds out another quarter of the biases.

    Returns:
        The folders written.
    """
    names = {"lot": lot, "wafer": wafer, "type": type, "device": device}
    ranges, folders = Ranges(input_volts, output_volts, band_ghz), []
    for result in model_each(store, out, names, die, site, temperature, ranges, split):
        if isinstance(result, str):
            warnings.warn(result, stacklevel=2)
            continue
        folders.append(result.folder)
        if not result.checked.head.fits:
            warnings.warn(": ".join(result.summary[:2]), stacklevel=2)
    return folders
