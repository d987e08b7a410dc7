"""What state each point was in, judged from its S-parameters before any fit."""

import numpy as np

from biasmap.core.sweep import Z0, Array, Sweep
from biasmap.devices.closed_form import mean, median
from biasmap.rf.twoport import entries, s_to_y, s_to_z

LEAST_GAIN = 0.01  # abs(S21 − S12); about 0.1 mS of transconductance
LEAST_COUPLING = 0.1e-15  # F; any transistor has more between its input and its output
SHORT = 3.0  # Ω
ON = 0.3  # V of output voltage, above which a transistor can have gain


def _low_end(sweep: Sweep, share: float) -> tuple[Array, Array]:
    """Frequencies and S of the lowest `share` of each point's samples, at least five, the rest NaN."""
    counts = np.maximum(sweep.counts * share, 5).astype(int)
    beyond = np.arange(min(counts.max(), sweep.f.shape[1])) >= counts[:, None]
    f, s = sweep.f[:, : beyond.shape[1]], sweep.s[:, : beyond.shape[1]]
    return np.where(beyond, np.nan, f), np.where(beyond[..., None, None], np.nan, s)


def _middle(x: Array) -> Array:
    return median(x.real) + 1j * median(x.imag)


def _gain(s: Array) -> tuple[Array, Array]:
    """Where S21 and S12 differ by more than noise, and where S12 is then the larger."""
    _, s12, s21, _ = entries(s)
    difference = s21 - s12
    steady = median((difference[:, 1:] * difference[:, :-1].conj()).real)  # noise averages out of this
    noise = median(abs(np.diff(difference)) ** 2) / np.sqrt(np.isfinite(difference).sum(axis=1))
    active = steady > LEAST_GAIN**2 + np.minimum(noise, 0.01)
    return active, active & (median(abs(s12) - abs(s21)) > np.sqrt(abs(steady)) / 4)


@np.errstate(all="ignore")
def _is_lifted(sweep: Sweep) -> Array:
    """Where a port is open and nothing couples it to the other one, not even a capacitance."""
    f, s = _low_end(sweep, 0.3)
    y11, y12, _, y22 = entries(s_to_y(s))
    omega = 2 * np.pi * f
    coupling = mean(-y12.imag * omega) / mean(omega**2)
    scatter = np.sqrt(mean(abs(np.diff(y12)) ** 2) / np.nansum(omega**2, axis=1)) / 2
    conducts = _middle(y12).real * Z0 < -0.005
    port_open = np.minimum(*(abs(_middle(y)) for y in (y11, y22))) * Z0 < 0.3
    return port_open & ~conducts & (coupling < LEAST_COUPLING + 4 * scatter)


@np.errstate(all="ignore")
def _is_shorted(sweep: Sweep, powered: Array) -> Array:
    """Where the input is a few ohms from ground or from the output, or a powered output from ground."""
    _, s = _low_end(sweep, 0)
    z11, _, _, z22 = entries(s_to_z(s))
    through = -1 / s_to_y(s)[..., 0, 1]
    input_, output, across = (
        (abs(z.real) < SHORT) & (z.imag > -SHORT / 2) & (z.imag < 15)
        for z in map(_middle, (z11, z22, through))
    )
    return input_ | across | (output & powered)


def _is_dead(active: Array, drive: Array, output: Array, bipolar: bool) -> Array:
    """Where a point without gain should have some, given its bias and the other points'."""
    drive, powered = drive * np.sign(output), abs(output) >= ON
    suspect = ~active & powered & np.isfinite(drive)
    if not active.any():
        swept = suspect.any() and np.ptp(drive[suspect]) > 0.1
        return suspect & (drive > 0.8) if bipolar else suspect & swept
    # Gain fades again deep in the linear region, so there must be gain at no more drive and output voltage.
    return np.array(
        [
            is_suspect
            and (active & powered & (drive <= drive[i]) & (abs(output) <= abs(output[i]) + 0.05)).any()
            for i, is_suspect in enumerate(suspect)
        ]
    )


def directions(sweep: Sweep) -> tuple[Array, Array]:
    """The points that are not reciprocal, and those whose ports are swapped."""
    active, swapped = _gain(_low_end(sweep, 0.3)[1])
    if swapped.any() and (swapped == active).all():
        swapped = np.ones(len(sweep), bool)  # the cold points were measured through the same cables
    return active, swapped


def conditions(sweep: Sweep, drive: str, output: str) -> dict[str, Array]:
    """The points that are `cold`, `dead`, `lifted_probe`, `shorted` or have `swapped_ports`, as masks.

    `drive` and `output` name the input and output voltages among the biases.
    """
    unknown = np.full(len(sweep), np.nan)
    v_in, v_out = sweep.bias.get(drive, unknown), sweep.bias.get(output, unknown)
    active, swapped = directions(sweep)
    lifted, shorted = np.zeros((2, len(sweep)), bool)
    idle = ~active & ~swapped
    if idle.any():
        shorted[idle] = _is_shorted(sweep.take(idle), abs(v_out[idle]) >= ON)
        lifted[idle] = _is_lifted(sweep.take(idle)) & ~shorted[idle]
    intact = ~(lifted | shorted | swapped)
    dead = intact & _is_dead(active, v_in, v_out, drive == "vbe")
    cold = intact & ~dead & (~active | (abs(v_out) < 0.005))
    return {"cold": cold, "dead": dead, "lifted_probe": lifted, "shorted": shorted, "swapped_ports": swapped}
