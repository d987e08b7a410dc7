"""The large-signal HBT from a stored die: its collector law, and its elements at one bias."""

import math
from typing import Any

import numpy as np
import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.exports.dies import Die
from biasmap.laws.depletion import MATERIALS, Material, depleted_width, thermal_voltage
from biasmap.laws.points import ROOM, column, distrusted, flagged, same
from biasmap.models.described_hbt.large_signal import LargeSignalHbt

_INSTEAD = (
    "You can also fit a model with `biasmap model --store STORE --out DIR`, which needs no collector law, "
    "and test that with `biasmap linearity --model DIR`."
)
_NO_LAW = {
    "no_emitter_area": "Add `emitter_area_um2` to the recipe, and run the wafer again.",
    "no_bias_values": "Its files must give ic, and vcb or both vbe and vce.",
    "too_few_points": "Too few of its points have a trusted cbci that does not rise with current.",
    "poor_fit": "Its cbci does not follow the depletion law.",
}


def _collector_law(die: Die) -> pd.Series:
    laws = die.laws[die.laws["law"] == "collector"]
    if laws.empty:
        raise UsageError(
            f"There is no collector law for {die}. Add `material` and `emitter_area_um2` to the recipe, "
            f"and run the wafer again. {_INSTEAD}"
        )
    law = laws.iloc[0]
    reasons = [_NO_LAW[flag] for flag in law["quality_flags"] if flag in _NO_LAW]
    if reasons or (np.isnan(law["nc"]) and np.isnan(law["wc"])):
        reason = reasons[0] if reasons else "Its biases span too little to tell how cbci changes."
        raise UsageError(f"There is no usable collector law for {die}. {reason} {_INSTEAD}")
    return law


def _working_rows(die: Die, law: pd.Series) -> pd.DataFrame:
    rows = die.rows
    needed = rows[["vbe", "vce", "ic", "gm", "cpi", "cbcx"]].notna().all(axis=1) & (rows["ic"] > 0)
    at_temperature = np.isnan(law["temperature"]) | same(column(rows, "temperature"), law["temperature"], 3)
    active = ~distrusted(rows) & ~flagged(rows, {"cold"}) & (rows["gm"] > 0) & (rows["vce"] > 0)
    rows = rows[needed & at_temperature & active]
    if rows.empty:
        raise UsageError(f"No well-fitted active point of {die} has vbe, vce and ic. {_INSTEAD}")
    return rows


def _material(law: pd.Series) -> Material:
    return min(MATERIALS.values(), key=lambda material: abs(material.permittivity - law["permittivity"]))


def _collector(law: pd.Series, notes: list[str]) -> dict[str, Any]:
    """nc, vsat, wc and phi. What the data leave open is assumed, and noted."""
    usual = _material(law)
    values = {name: float(law[name]) for name in ("nc", "vsat", "wc", "phi")}
    if np.isnan(values["nc"]):
        notes.append("The collector was full at every measured bias, and is assumed to stay full.")
        return values | {"nc": 0.0, "vsat": usual.vsat, "phi": usual.phi}
    if "undetermined:wc" in law["quality_flags"]:
        notes.append("The collector was never seen full, so results for a swing beyond the data are a guess.")
        values["wc"] = np.nan_to_num(values["wc"], nan=2 * law["wc_min"])
    return values


def _emitter_charge(rows: pd.DataFrame, row: pd.Series, delay: float) -> dict[str, float]:
    """Split cpi into a fixed part and a transit time, by its slope against gm at this vce."""
    near = rows[abs(rows["vce"] - row["vce"]) < 0.25 * row["vce"]]
    near = near.iloc[np.argsort(abs(np.log(near["ic"] / row["ic"])).to_numpy(), kind="stable")[:5]]
    whole = row["cpi"] / row["gm"]
    spread = np.ptp(near["gm"]) > 0.1 * row["gm"]
    transit = np.clip(np.polyfit(near["gm"], near["cpi"], 1)[0], 0, whole) if spread else whole
    # The charge that delays the collector current is drawn from the base too, so cpi includes it.
    return {"cje": row["cpi"] - transit * row["gm"], "m_be": 0.0, "tau_b": transit - delay}


def stored_model(
    die: Die, ic: float | None, vce: float | None, r_th: float
) -> tuple[LargeSignalHbt, float, float, list[str], list[str]]:
    """A model whose small-signal circuit is the die's at the measured bias nearest to `ic` and `vce`.

    Returns the model, the bias to use (by default that of a middle point), notes for the user, and the flags
    that results deserve.
    """
    law = _collector_law(die)
    rows = _working_rows(die, law)
    away = np.log(rows["ic"] / (ic or rows["ic"].median())) ** 2
    row = rows.loc[(away + np.log(rows["vce"] / (vce or rows["vce"].median())) ** 2).idxmin()]
    ic, vce = ic or row["ic"], vce or row["vce"]
    notes = [f"Elements are those at {row['ic'] * 1e3:.4g} mA and {row['vce']:.4g} V, from {row['source']}."]
    flags = []
    if not all(
        0.95 * rows[name].min() <= x <= 1.05 * rows[name].max() for name, x in (("ic", ic), ("vce", vce))
    ):
        notes.append("The bias is outside the measured range.")
        flags.append("outside_measured_bias")
    stated = dict.fromkeys([*row["quality_flags"], *law["quality_flags"]])
    if doubted := [flag for flag in stated if flag.startswith("undetermined:") and "j_full" not in flag]:
        notes.append(f"The data do not determine {', '.join(flag.partition(':')[2] for flag in doubted)}.")
        flags += doubted

    e = {name: float(np.nan_to_num(row[name])) for name in die.kind.element}
    collector, eps, area = _collector(law, notes), law["permittivity"], law["emitter_area"]
    rho = float(np.nan_to_num(law["resistivity"]))
    beta = min(e["gm"] * e["rpi"], 1e4) if e["rpi"] > 0 else 1e4
    ib = row["ic"] / beta
    vbe = row["vbe"] - ib * (e["rb1"] + e["rb2"]) - (row["ic"] + ib) * e["re"]
    ambient = np.nan_to_num(row["temperature"], nan=ROOM)
    junction = ambient + r_th * row["ic"] * row["vce"]
    slope = row["ic"] / e["gm"]
    if not 1 < vbe / slope < 300 or min(e["rb1"], e["rb2"], e["re"], e["rc"], e["cpi"], e["cbcx"]) < 0:
        raise UsageError(
            f"The elements of {die} from {row['source']} are not a working HBT's. Try another bias."
        )
    inner, outer = (
        float(depleted_width(row["vcb"], jc, eps=eps, rho=rho, **collector)) for jc in (row["ic"] / area, 0.0)
    )
    # The law is in terminal voltages, and the model's junction sees the drops in rc and the base.
    collector["phi"] += row["ic"] * e["rc"] - ib * (e["rb1"] + e["rb2"])
    model = LargeSignalHbt(
        area=area,
        area_x=e["cbcx"] * outer / eps,
        eps=eps,
        r_epi=rho * collector["wc"] / area,
        i_s=row["ic"] * math.exp(-vbe / slope),
        ideality=slope / thermal_voltage(junction),
        beta=beta,
        tau_x=e["tau"] - inner / (2 * collector["vsat"]),
        r_th=r_th,
        t_amb=ambient + 273.15,
        t_ref=junction + 273.15,
        e_g=_material(law).activation,
        v_go=row["vce"] - row["ic"] * (e["rc"] + e["re"]),
        **collector,
        **_emitter_charge(rows, row, e["tau"]),
        **{
            name: e[name]
            for name in ("re", "rb1", "rb2", "rc", "le", "lb", "lc", "cbex", "ccs", "rsub", "go")
        },
    )
    return model, float(ic), float(vce), notes, flags
