"""What state each point was in, judged from its S-parameters before any fit."""

import numpy as np

from biasmap.core.sweep import Z0, Array, Sweep
from biasmap.devices.closed_form import mean, median
from biasmap.rf.twoport import entries, s_to_y, s_to_z

LEAST_GAIN = 0.01  # abs(S21 − S12); about 0.1 mS of transconductance
CLEAR_GAIN = 0.05  # the same, but more than a calibration's error gives a device that is off
LEAST_COUPLING = 0.1e-15  # F; any transistor has more between its input and its output
LEAST_PAD = 5e-15  # F; less than any probe pad has, and more than a misplaced probe leaves
SHORT = 3.0  # Ω
ON = 0.3  # V of output voltage, above which a transistor can have gain
FORWARD = 0.55  # V of input voltage, above which a junction can conduct
OPEN_CHANNEL = (0.3, 10.0)  # the output conductance of a transistor that is fully on, over its gm before


def _low_end(sweep: Sweep, share: float) -> tuple[Array, Array]:
    """Frequencies and S of the lowest `share` of each point's samples, at least five, the rest NaN."""
    counts = np.maximum(sweep.counts * share, 5).astype(int)
    beyond = np.arange(min(counts.max(), sweep.f.shape[1])) >= counts[:, None]
    f, s = sweep.f[:, : beyond.shape[1]], sweep.s[:, : beyond.shape[1]]
    if not beyond.any():
        return f, s
    return np.where(beyond, np.nan, f), np.where(beyond[..., None, None], np.nan, s)


def _middle(x: Array) -> Array:
    real, imaginary = median(np.array([x.real, x.imag]))
    return real + 1j * imaginary


def _gain(s: Array) -> Array:
    """abs(S21 − S12) at each point, or 0 where that is negligible or noise."""
    difference = s[..., 1, 0] - s[..., 0, 1]
    steady = median((difference[:, 1:] * difference[:, :-1].conj()).real)  # noise averages out of this
    noise = median(abs(np.diff(difference)) ** 2) / np.sqrt(np.isfinite(difference).sum(axis=1))
    return np.sqrt(np.where(steady > LEAST_GAIN**2 + np.minimum(noise, 0.01), steady, 0))


def _is_swapped(s: Array, gain: Array) -> Array:
    """Where port 2 controls port 1.

    A saturated HBT's S12 exceeds its S21 too, through the collector junction. But a junction gives Y12
    a negative real part and no power gain, where a transconductance gives one or the other.
    """
    lead = median(abs(s[..., 1, 0]) - abs(s[..., 0, 1]))
    if not (gain > 0)[-lead > gain / 4].any():
        return np.zeros(len(s), bool)
    lowest = s[:, :5]
    y = s_to_y(lowest)
    forward, backward = (
        (gain > 0) & (sign * lead > gain / 4) & (median((y[at].real > 0) + 1.0 * (abs(lowest[at]) > 1)) > 0)
        for sign, at in ((1, np.s_[..., 1, 0]), (-1, np.s_[..., 0, 1]))
    )
    clear = _is_clear(gain)
    if (backward & clear).any() and not (forward & clear).any():
        return np.ones(len(s), bool)  # the other points were measured through the same cables
    return backward & clear


def _is_clear(gain: Array) -> Array:
    return gain > min(CLEAR_GAIN, gain.max() / 2)


@np.errstate(all="ignore")
def _is_lifted(sweep: Sweep) -> Array:
    """Where a port is open and nothing couples it to the other one, not even a capacitance."""
    f, s = _low_end(sweep, 0.3)
    y11, y12, _, y22 = entries(s_to_y(s))
    omega = 2 * np.pi * f
    coupling = mean(-y12.imag * omega) / mean(omega**2)
    scatter = np.sqrt(mean(abs(np.diff(y12)) ** 2) / np.nansum(omega**2, axis=1)) / 2
    typical = _middle(np.array([y12, y11, y22])) * Z0
    conducts, port_open = typical[0].real < -0.005, abs(typical[1:]).min(axis=0) < 0.3
    return port_open & ~conducts & (coupling < LEAST_COUPLING + 4 * scatter)


@np.errstate(all="ignore")
def misses_its_pad(sweep: Sweep) -> Array:
    """Where a probe of any two-port is lifted: nothing couples, and de-embedding left a negative capacitance.

    An open port alone proves nothing, since a test structure may have one by design.
    """
    f, s = _low_end(sweep, 0.3)
    c = np.diagonal(s_to_y(s), axis1=2, axis2=3).imag.transpose(2, 0, 1) / (2 * np.pi * f)
    level = median(c)
    steady = median(abs(c - level[..., None])) < abs(level) / 4  # an inductor's would fall as 1/f²
    negative = np.logical_or(*((level < -LEAST_PAD) & steady))
    return negative & _is_lifted(sweep) if negative.any() else negative


def _is_shorted(s: Array) -> tuple[Array, Array]:
    """Where the input is a few ohms from ground or from the output; and where the output is from ground."""
    z11, _, _, z22 = entries(s_to_z(s))
    z = _middle(np.array([z11, -1 / s_to_y(s)[..., 0, 1], z22]))
    input_, across, output = (abs(z.real) < SHORT) & (z.imag > -SHORT / 2) & (z.imag < 15)
    return input_ | across, output


def _is_fully_on(s: Array, working: Array, drive: Array) -> Array:
    """Where a transistor that works at less drive is a closed switch, which has no gain either."""
    _, y12, y21, y22 = entries(s_to_y(s))
    conductance, gm = median(np.array([y22.real, abs(y21 - y12)]))
    order = np.argsort(drive)
    so_far = np.empty(len(gm))  # the highest gm at no more drive
    so_far[order] = np.fmax.accumulate(np.where(working, gm, np.nan)[order])
    driven = drive > np.fmin.reduce(drive[working], initial=np.inf)
    least, most = OPEN_CHANNEL
    return driven & (conductance > least * so_far) & (conductance < most * so_far[order[-1]])


def _is_dead(working: Array, drive: Array, output: Array, suspect: Array, bipolar: bool) -> Array:
    """Which `suspect` points, which have no gain, should have some, given their bias and the others'."""
    if not working.any():
        swept = suspect.any() and np.ptp(drive[suspect]) > 0.1
        return suspect & (drive > 0.8) if bipolar else suspect & swept
    # Gain fades again deep in the linear region, so there must be gain at no more drive and output voltage.
    witnesses = working & (output >= ON)
    dead = suspect.copy()
    dead[suspect] = [
        (witnesses & (drive <= drive[i]) & (output <= output[i] + 0.05)).any()
        for i in np.flatnonzero(suspect)
    ]
    return dead


@np.errstate(all="ignore")
def directions(sweep: Sweep) -> tuple[Array, Array]:
    """Each point's abs(S21 − S12), 0 where it is reciprocal; and the points whose ports are swapped."""
    s = _low_end(sweep, 0.3)[1]
    gain = _gain(s)
    return gain, _is_swapped(s, gain)


@np.errstate(all="ignore")
def conditions(sweep: Sweep, drive: str, output: str) -> dict[str, Array]:
    """The points that are `cold`, `dead`, `lifted_probe`, `shorted` or have `swapped_ports`, as masks.

    `drive` and `output` name the input and output voltages among the biases.
    """
    unknown = np.full(len(sweep), np.nan)
    v_in, v_out = sweep.bias.get(drive, unknown), sweep.bias.get(output, unknown)
    gain, swapped = directions(sweep)
    idle, powered = (gain == 0) & ~swapped, abs(v_out) >= ON
    dead, lifted, shorted = np.zeros((3, len(sweep)), bool)
    if idle.any():
        polarity = np.sign(v_out[powered].sum())
        v_in = v_in * np.where(powered, np.sign(v_out), polarity or np.sign(v_in))
        lowest, working = sweep.s[:, :5], _is_clear(gain) & ~swapped
        fully_on = _is_fully_on(lowest, working, v_in)
        at_input, at_output = _is_shorted(lowest)
        shorted = idle & (at_input | (at_output & powered & ~fully_on))
        # A large device's junctions are as good as a short when they are driven on, as for a cold sweep.
        conducting = (abs(v_out) < ON) & ~(v_in < FORWARD)
        if working.any() or not (shorted & ~conducting).any():
            shorted &= ~conducting
        lifted[idle] = _is_lifted(sweep.take(idle)) & ~shorted[idle]
        suspect = idle & powered & np.isfinite(v_in) & ~(lifted | shorted | fully_on)
        dead = _is_dead(working, v_in, abs(v_out), suspect, drive == "vbe")
    cold = ~(lifted | shorted | swapped | dead) & (idle | (abs(v_out) < 0.005))
    return {"cold": cold, "dead": dead, "lifted_probe": lifted, "shorted": shorted, "swapped_ports": swapped}
