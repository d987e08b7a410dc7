"""The demo's lot: two mapped wafers with a few bad dies, and small ones for a control chart."""

from pathlib import Path

from biasmap.core.errors import UsageError
from biasmap.demo.transistors import TRANSISTORS
from biasmap.demo.wafer import write_wafer

_MARK = "DEMO.txt"
_WAFERS = {"01": 57, "02": 21} | {f"{number:02}": 5 for number in range(3, 13)}  # with their numbers of dies
_MONITORS = ("hemt", "twoport")  # all that is probed on a small wafer
_DEVICES = dict.fromkeys(("01", "02"), (*TRANSISTORS, "twoport")) | {"03": (*_MONITORS, "sige")}
_DRIFT = {"11": {"gm": 0.85}}


def write_lot(folder: Path) -> list[Path]:
    """Write the wafer folders under `folder`/wafers, each with its `truth.csv`, and return them."""
    if folder.exists() and not (folder / _MARK).exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} exists, and holds no earlier demo. Name a new or an empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARK).write_text(
        "Synthetic data from `biasmap demo`, which may overwrite it.\n", encoding="utf-8"
    )
    wafers = []
    for seed, (wafer, dies) in enumerate(_WAFERS.items()):
        wafers.append(folder / "wafers" / wafer)
        truth = write_wafer(
            wafers[-1],
            _DEVICES.get(wafer, _MONITORS),
            dies,
            wafer=wafer,
            seed=seed,
            faults=not seed,
            limits=True,
            shift=_DRIFT.get(wafer),
            radius=None if seed < 2 else 1.7,
        )
        truth.to_csv(wafers[-1] / "truth.csv", index=False)
    return wafers
