"""What the demo's lot is there to show."""

import pandas as pd

import biasmap
from biasmap.demo import lot


def test_one_wafer_has_drifted_and_the_miscalibrated_hbt_has_its_law(tmp_path, monkeypatch):
    monkeypatch.setattr(lot, "_WAFERS", dict.fromkeys(lot._WAFERS, 1))
    wafers = {folder.name: folder for folder in lot.write_lot(tmp_path / "demo")}
    truths = {name: pd.read_csv(folder / "truth.csv") for name, folder in wafers.items()}
    gm = pd.Series({name: truth.query("device == 'hemt'").gm.max() for name, truth in truths.items()})
    assert len(gm) >= 10 and list(gm.index[abs(gm / gm.median() - 1) > 0.08]) == ["11"]

    biasmap.run(wafers["03"], tmp_path / "store", workers=1)
    rows = biasmap.load(tmp_path / "store", "hbt").merge(truths["03"], on="source", suffixes=("", "_true"))
    assert set(rows.circuit) == {"full"} and rows.fit_error.median() > 0.004
    assert abs(rows.cbc / (rows.cbcx_true + rows.cbci_true) - 1).median() < 0.01
    law = biasmap.load(tmp_path / "store", "trends").set_index("law").loc["cbc"]
    assert law.fit_error < 0.01 and abs(law.jk / 1.3e10 - 1) < 0.15
