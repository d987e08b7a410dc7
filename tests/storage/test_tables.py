"""The tables, as other tools and later releases find them."""

import io
import json
import shutil
import threading
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import skrf
from store_helpers import BIASES, DIES, bias_files, edit_recipe, make_wafer, snapshot

from biasmap import run
from biasmap.core.errors import UsageError
from biasmap.devices import DEVICE_TYPES
from biasmap.storage import layout, load, load_sweeps, select

FORMAT_1 = Path(__file__).with_name("format1")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Wafer 02 has all types. Wafer 10 has empty columns, a shorter grid and a reject; 11 has no row."""
    home = tmp_path_factory.mktemp("tables")
    make_wafer(home / "02", tuple(DEVICE_TYPES), DIES[:1], wafer="02")
    odd = make_wafer(home / "10", ("mesfet",), wafer="10")
    edit_recipe(odd, 'type = "mesfet"', 'type = "mesfet"\nmethod = "direct"')
    empty, short = bias_files(odd, "x1_y0", "mesfet")[:2]
    empty.write_text("")
    short.write_text("\n".join(short.read_text().splitlines()[:-5]))
    for path in make_wafer(home / "11", ("mesfet",), DIES[:1], wafer="11").rglob("*.s2p"):
        path.write_text("")
    run([home / name for name in ("11", "10", "02")], home / "store")
    return home


@pytest.fixture
def store(home, tmp_path):
    return shutil.copytree(home / "store", tmp_path / "store")


@pytest.mark.parametrize("table", [*DEVICE_TYPES, "rejects", "trends", "devices"])
def test_pandas_duckdb_and_polars_read_every_table_unaided(home, table):
    folder, expected = home / "store" / table, load(home / "store", table)
    assert len(expected)
    for found in (
        pd.read_parquet(folder).to_dict("list"),
        pl.read_parquet(folder).to_dict(as_series=False),
        duckdb.read_parquet(f"{folder}/*.parquet").to_arrow_table().to_pydict(),
    ):
        assert list(found) == list(expected.columns)
        assert sorted(found["wafer"]) == sorted(expected["wafer"])
    first, *others = map(pq.read_schema, folder.iterdir())
    assert all(first.equals(other, check_metadata=True) for other in others)


def test_columns_and_units(home):
    table = pq.read_table(home / "store/hbt")
    assert table.column_names[:7] == ["lot", "wafer", "device", "die_x", "die_y", "source", "block"]
    assert set(table["wafer"].to_pylist()) == {"02"}
    assert pa.types.is_integer(table["die_x"].type)
    assert pa.types.is_list(table["quality_flags"].type)
    for name in ("method", "circuit", "deembedding", "input_hash", "version", "processed_at"):
        assert table[name].null_count == 0
    assert table.schema.metadata[b"biasmap.format_version"] == b"1"
    units = json.loads(table.schema.metadata[b"biasmap.units"])
    assert [units[name] for name in ("cpi", "re_sigma", "jc", "ft")] == ["F", "Ω", "A/m²", "Hz"]
    assert table.schema.field("le").metadata[b"unit"] == b"H"


def test_what_is_unknown_is_null_not_nan(home):
    table = pl.read_parquet(home / "store/mesfet").filter(wafer="10")
    assert table["gm_sigma"].null_count() == table["temperature"].null_count() == len(table) > 0


def test_every_file_has_a_row_or_a_reject(home):
    rows, rejects = (load(home / "store", name, wafer="10") for name in ("mesfet", "rejects"))
    files = [path.relative_to(home / "10").as_posix() for path in (home / "10").rglob("*.s2p")]
    assert sorted([*rows["source"], *rejects["source"]]) == sorted(files)
    assert rejects[["lot", "device", "die_x", "die_y"]].to_numpy().tolist() == [["DEMO", "mesfet", 1, 0]]
    counts = load(home / "store", "devices", device="mesfet").set_index("wafer")[
        ["dies", "points", "rejects"]
    ]
    assert counts.loc[["10", "11"]].to_numpy().tolist() == [[3, 3 * BIASES - 1, 1], [0, 0, BIASES]]


def test_rejects_read_as_an_empty_table(tmp_path):
    run(make_wafer(tmp_path / "w", ("mesfet",)), tmp_path / "store")
    for rejects in (pd.read_parquet(tmp_path / "store/rejects"), pl.read_parquet(tmp_path / "store/rejects")):
        assert len(rejects) == 0
        assert "reason" in rejects.columns


def test_stored_s_parameters_are_those_of_the_files(home):
    """This MESFET has no dummies, so scikit-rf's reading is its de-embedded S."""
    rows = load(home / "store", "mesfet", wafer="10", die=(1, 0))
    ((die, sweep),) = load_sweeps(home / "store", "DEMO", "10", "mesfet", [(1, 0), (9, 9)]).items()
    assert (die, list(sweep.source), list(sweep.bias["vgs"])) == ((1, 0), [*rows["source"]], [*rows["vgs"]])
    assert len({len(sweep.point(i)[0]) for i in range(len(sweep))}) == 2
    for i, source in enumerate(sweep.source):
        expected = skrf.io.Touchstone(home / "10" / source)
        np.testing.assert_allclose(sweep.point(i)[0], expected.f, rtol=1e-15)
        np.testing.assert_allclose(sweep.point(i)[1], expected.s, rtol=1e-15)
    assert load_sweeps(home / "store", "DEMO", "11", "mesfet") == {}


def test_narrowing(home):
    rows = load(home / "store", "mesfet", wafer=["02", "10"], die=(0, 0), columns=["gm", "wafer"])
    assert (list(rows.columns), list(rows["wafer"])) == (["gm", "wafer"], ["02"] * BIASES + ["10"] * BIASES)
    assert load(home / "store", "mesfet", lot="demo").empty
    assert list(select(home / "store", type="mesfet")["wafer"]) == ["02", "10", "11"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda store: load(store, "hmet"), "hemt"),
        (lambda store: load(store, "hemt", columns=["cpi"]), "no column 'cpi'"),
        (lambda store: load(store, "hemt", wafer=2), "as text"),
        (lambda store: load(store / "hemt", "hemt"), "not a biasmap store"),
        (lambda store: select(store, wafer="2"), "02, 10, 11"),
        (
            lambda store: select(store, wafer="10", type="hbt"),
            "no type hbt for wafer 10. Choose from: mesfet",
        ),
        (lambda store: load_sweeps(store, "DEMO", "02", "fet"), "hbt, hemt"),
    ],
)
def test_a_wrong_query_says_what_there_is(home, call, message):
    with pytest.raises(UsageError, match=message):
        call(home / "store")


def test_a_newer_format_is_refused_unchanged(home, store):
    (store / "biasmap.json").write_text('{"format_version": 2}')
    before = snapshot(store)
    for call in (lambda: run(home / "02", store, force=True), lambda: load(store, "hemt")):
        with pytest.raises(UsageError, match="Upgrade biasmap"):
            call()
    assert snapshot(store) == before


def test_a_store_with_a_later_releases_column_is_read_but_not_written(home, store):
    for path in (store / "hemt").iterdir():
        table = pq.read_table(path)
        pq.write_table(table.append_column("novel", pa.nulls(len(table), pa.float64())), path)
    assert len(load(store, "hemt")) == BIASES
    with pytest.raises(UsageError, match="Upgrade biasmap"):
        run(home / "10", store)


def test_older_files_gain_a_new_column(home, store):
    for path in (store / "hemt").iterdir():
        pq.write_table(pq.read_table(path).drop_columns("cds"), path)
    assert load(store, "hemt")["cds"].isna().all()
    run(make_wafer(store.parent / "w", dies=DIES[:1], wafer="12"), store)
    assert pl.read_parquet(store / "hemt")["cds"].is_null().to_list() == [True] * BIASES + [False] * BIASES


def test_a_store_of_format_1_opens_and_takes_more(tmp_path):
    """The folder `format1` was written by the first release. Never regenerate it."""
    store = shutil.copytree(FORMAT_1, tmp_path / "store")
    with pytest.raises(UsageError, match="already holds"):
        run(make_wafer(tmp_path / "rival", ("mesfet",), seed=5, lot="V1"), store)
    run(make_wafer(tmp_path / "new", ("mesfet",)), store)
    assert sorted(pl.read_parquet(store / "mesfet")["lot"].unique()) == ["DEMO", "V1"]
    for table in ("mesfet", "rejects", "trends", "devices"):
        expected = load(store, table).shape
        assert duckdb.read_parquet(f"{store / table}/*.parquet").df().shape == expected
        assert pq.read_table(store / table).shape == pl.read_parquet(store / table).shape == expected
    rows = load(store, "mesfet", lot="V1")
    assert rows[["site", "gm_ext"]].isna().all(axis=None)
    assert rows["vgs"].tolist() == [-0.3333, -0.6667, 0.0]
    assert rows["gm"].tolist() == pytest.approx([0.04324, 0.03321, 0.05327], rel=0.002, abs=0)  # as simulated
    assert load(store, "rejects", lot="V1")["source"].tolist() == ["mesfet/x0_y0/vds3.5_vgs-1.s2p"]
    assert load(store, "trends", lot="V1").columns[5] == "law"
    assert load_sweeps(store, "V1", "01", "mesfet")[0, 0].s.shape == (3, 20, 2, 2)


def test_reading_leaves_no_file_to_a_thread_that_could_abort_the_exit(home, monkeypatch):
    readers = set()

    class Watched(io.FileIO):
        def read(self, size=-1):
            readers.add(threading.get_ident())
            return super().read(size)

    monkeypatch.setattr(layout, "open", Watched, raising=False)
    assert len(load(home / "store", "hbt")) == BIASES
    assert readers == {threading.get_ident()}
