"""The FET model, fitted to ngspice's BSIM4 and read back by ngspice and by OpenVAF."""

from dataclasses import replace

import compact_models
import fet_bench
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from biasmap import UsageError
from biasmap.devices import DEVICE_TYPES
from biasmap.models import fet
from biasmap.models.check import check
from biasmap.models.fet import netlist
from biasmap.models.fet.small_signal import linearised, s_parameters
from biasmap.models.fet.start import unknowns
from biasmap.models.folder import fit_and_check
from biasmap.models.measured import Measured, held_out
from biasmap.models.ports import respond
from biasmap.models.written import verilog_text

BIAS, F = (0.7, 0.9), 5e9
BIASES = np.array([(0.0, 0.0), (0.2, 1.2), (0.7, 0.9), (1.1, 0.15), (0.8, -0.3), (1.3, 1.6)])
FREQUENCIES = np.array([1e5, 1e8, 3e9, 4e10])


@pytest.fixture(scope="module")
def measured():
    sweep, truth = compact_models.measure("bsim4", frequencies=30)
    v, i = truth[["vgs", "vds"]].to_numpy(), truth[["igs", "ids"]].to_numpy()
    return Measured("fitted", DEVICE_TYPES["mosfet"], truth, sweep, v, i, 1, 27.0, {})


@pytest.fixture(scope="module")
def checked(measured):
    return fit_and_check(measured)


@pytest.fixture(scope="module", params=["hemt", "mosfet"])
def scrambled(measured, request):
    """Parameters of which none is zero, so that every term of the equations shows."""
    fixed, free = unknowns(replace(measured, kind=DEVICE_TYPES[request.param]))
    random = np.random.default_rng(1)
    return fixed | {name: float(u.value(random.choice([-0.3, 0.3]))) for name, u in free.items()}


def in_ngspice(library, biases, f=FREQUENCIES):
    count = len(biases)
    return respond(library, "fitted", 27, biases, 0 * biases, np.zeros(count, bool), np.tile(f, (count, 1)))


def test_it_predicts_the_held_out_biases(checked):
    assert checked.head.fits
    assert checked.figures["s_median"] < 0.025
    assert checked.figures["current_rms"] < 0.005


def test_the_fit_computes_what_ngspice_reads(scrambled):
    got = in_ngspice(netlist.subcircuit("fitted", scrambled, 1), BIASES)
    (vgs, vds), (igs, ids) = BIASES.T, got.i.T
    drop = scrambled["rs"] * (igs + ids)
    q = linearised(scrambled, vgs - scrambled["rg"] * igs - drop, vds - scrambled["rd"] * ids - drop)
    assert q["ids"] - q["igd"] == pytest.approx(ids, rel=1e-3, abs=1e-8)
    s = s_parameters(scrambled | {name: value[:, None] for name, value in q.items()}, FREQUENCIES)
    assert abs(np.moveaxis(s, 0, 2) - got.s.reshape(len(BIASES), -1, 4)).max() < 1e-3


@pytest.mark.veriloga
@pytest.mark.parametrize("polarity", [1, -1])
def test_the_verilog_a_gives_the_subcircuits_currents_and_s(scrambled, polarity, tmp_path):
    (tmp_path / "model.va").write_text(netlist.verilog_a("fitted", scrambled, polarity))
    want = in_ngspice(netlist.subcircuit("fitted", scrambled, polarity), polarity * BIASES)
    currents, s = fet_bench.verilog_a_response(tmp_path / "model.va", want.v, FREQUENCIES)
    assert abs(want.i[:, 1]).max() > 0.01
    assert currents == pytest.approx(want.i, rel=1e-4, abs=1e-9)
    assert abs(s - want.s).max() < 1e-3


@pytest.mark.veriloga
def test_the_verilog_a_compiles_whatever_the_names(checked, scrambled, tmp_path):
    import verilogae

    named = replace(
        checked, fitted=replace(checked.fitted, verilog_a=netlist.verilog_a("module", scrambled, 1))
    )
    (tmp_path / "model.va").write_text(verilog_text(named, 'lot */ "x"\n`include "none" 한\\'), "ascii")
    card = verilogae.load(str(tmp_path / "model.va")).modelcard
    assert card["rs"].default == pytest.approx(scrambled["rs"], rel=1e-8, abs=0)


def test_a_p_channel_device_gets_the_mirrored_model(measured, checked):
    p_type, unseen = replace(measured, v=-measured.v, i=-measured.i, polarity=-1), held_out(measured.v)
    with threadpool_limits(1):  # as in `fit_and_check`
        mirrored = check(p_type, fet.fit(p_type.take(~unseen), lambda share: None), unseen)
    assert mirrored.head.fits
    assert mirrored.head.bias == tuple(-v for v in checked.head.bias)
    assert mirrored.response.i == pytest.approx(-checked.response.i, rel=1e-4, abs=1e-9)
    assert abs(mirrored.response.s - checked.response.s).max() < 1e-4


def test_gain_in_a_transient_agrees_with_ac(checked):
    amplifier = checked.fitted.subcircuit, "fitted", BIAS, F
    assert fet_bench.driven(*amplifier, -50)[0] == pytest.approx(fet_bench.ac_gain(*amplifier), abs=0.05)


@pytest.mark.parametrize("load", [12, 60, 300])
def test_it_converges_deep_in_compression_and_dissipates(checked, load):
    rows = fet_bench.compressed(checked.fitted.subcircuit, "fitted", BIAS, F, load, first=-25, step=10)
    assert rows[-1, 1] < rows[0, 1] - 10
    assert rows[:, 2].min() > 0


def test_it_compresses_like_the_transistor_it_was_fitted_to(checked):
    for dbm in (-30, -8, 0):
        true = fet_bench.driven(compact_models.card("bsim4").library, "dut", BIAS, F, dbm)[0]
        assert fet_bench.driven(checked.fitted.subcircuit, "fitted", BIAS, F, dbm)[0] == pytest.approx(
            true, abs=0.5
        )


@pytest.mark.parametrize(("spoil", "fault"), [((1.3, 1), "s_median"), ((1, 1.3), "current_rms")])
def test_a_model_that_misses_only_the_held_out_biases_fits_badly(measured, checked, spoil, fault):
    unseen = held_out(measured.v)
    s, i = measured.sweep.s.copy(), measured.i.copy()
    s[unseen] *= spoil[0]
    i[unseen] *= spoil[1]
    other = check(replace(measured, sweep=replace(measured.sweep, s=s), i=i), checked.fitted, unseen)
    assert fault in other.faults
    assert not other.head.fits


def test_a_cold_sweep_alone_is_told_what_to_measure(measured):
    with pytest.raises(UsageError, match="Measure with the channel open"):
        fet.fit(measured.take(measured.v[:, 1] == 0), lambda share: None)


def test_what_the_data_lack_is_said(measured, checked):
    assert not any("knee" in line or "Pinch-off" in line for line in checked.fitted.assumed)
    saturated = measured.take((measured.v[:, 1] > 0.5) & (abs(measured.v[:, 0] - 0.75) < 0.16))
    assumed = " ".join(fet.fit(saturated, lambda share: None).assumed)
    assert "The knee of the output curves was not measured" in assumed
    assert "Pinch-off was not measured" in assumed
