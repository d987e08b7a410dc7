"""The steps of a run on one device's data in memory, for notebooks and scripts."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from biasmap.core.errors import DataError, UsageError
from biasmap.core.sweep import Z0, Sweep, join, stack
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.nodal import model_s
from biasmap.ingest import DeviceRecipe, DieData, DieJob, Reject, read_file
from biasmap.ingest.bias.variables import complete
from biasmap.ingest.formats.two_port import check_two_port
from biasmap.ingest.load import read_as
from biasmap.ingest.recipe.keys import unknown
from biasmap.ingest.recipe.loading import recipe_from
from biasmap.pipeline.die import deembed_die, extract_die
from biasmap.rf import deembed as fixture

if TYPE_CHECKING:
    import skrf

    Measurement: TypeAlias = Sweep | skrf.Network | str | os.PathLike[str]
    Data: TypeAlias = Measurement | Iterable[Measurement]


def _from_network(network: Any) -> Sweep:
    if network.nports != 2:
        raise DataError(f"The network {network.name!r} has {network.nports} ports. Give a two-port.")
    if not (np.diff(network.f) > 0).all():
        raise DataError(f"The frequencies of the network {network.name!r} do not ascend. Sort them.")
    if (network.z0 != Z0).any():
        network = network.copy()
        network.renormalize(Z0)
    params = (network.params or {}).items()
    bias = {str(name).lower(): value for name, value in params if isinstance(value, int | float)}
    return stack([network.f], [network.s], [bias], [network.name or ""])


def _sweep(data: Any, quantities: Sequence[str] = ()) -> Sweep:
    """Any of the forms in which measurements may be given, as one sweep."""
    if isinstance(data, Sweep):
        return data
    if isinstance(data, str | os.PathLike):
        return read_as(data, quantities, {}) if quantities else read_file(data)
    if hasattr(data, "nports") and hasattr(data, "z0"):
        return _from_network(data)
    if isinstance(data, np.ndarray | bytes) or (
        not hasattr(data, "__getitem__") and not isinstance(data, Iterable)
    ):
        raise UsageError(
            f"Give a path, a scikit-rf Network, a Sweep or a list of them, not {type(data).__name__}."
        )
    if not (sweep := join([_sweep(each, quantities) for each in data])):
        raise UsageError("No measurement was given. Check the pattern that found the files.")
    return sweep


def _measured(data: Data, device: DeviceRecipe) -> Sweep:
    """The sweep of a device. A `Network` or a `Sweep` is refused for whatever its file would be."""
    sweep = _sweep(data, device.quantities)
    for i, source in enumerate(sweep.source):
        try:
            check_two_port(*sweep.point(i))
        except DataError as error:
            raise DataError(f"{source or f'Point {i}'}: {error}.") from None
    return sweep


def _dummies(**given: Data | None) -> dict[str, Sweep]:
    dummies = {role: _sweep(data).usable() for role, data in given.items() if data is not None}
    for role, sweep in dummies.items():
        if len(sweep) != 1:
            raise UsageError(f"The {role} has {len(sweep)} measurements. Give one.")
    return dummies


def _recipe(type: str, given: Iterable[str], **keys: Any) -> DeviceRecipe:
    """Checks the arguments as a recipe's keys. `given` are the roles for which there are data."""
    keys |= {"name": type, "type": type, "files": "*"} | dict.fromkeys(given, "*")
    try:
        return recipe_from({"device": [keys]}, DEVICE_TYPES).devices[0]
    except DataError as error:
        raise UsageError(str(error).removeprefix(f"device {type!r}: ")) from None


def _with_bias(sweep: Sweep, given: Mapping[str, ArrayLike], device: DeviceRecipe) -> Sweep:
    bias = dict(sweep.bias)
    if any(len(np.unique(bias.get(name, 0))) > 1 for name in ("die_x", "die_y")):
        raise UsageError("These points lie on several dies. Give one die's, or use biasmap.run.")
    for name, values in given.items():
        if name not in device.quantities:
            raise UsageError(f"bias: {unknown('quantity', name, device.quantities)}")
        if np.size(values) not in (1, len(sweep)):
            raise UsageError(
                f"bias: {name} has {np.size(values)} values for {len(sweep)} points. Give one for each."
            )
        bias[name] = np.broadcast_to(np.asarray(values, float), len(sweep))
    rows = [{name: float(v[i]) for name, v in bias.items() if np.isfinite(v[i])} for i in range(len(sweep))]
    whole = pd.DataFrame([complete(row, device.emitter_area_um2) for row in rows])
    return replace(sweep, bias={name: whole[name].to_numpy() for name in whole})


def _refuse(rejects: Sequence[Reject]) -> None:
    if rejects:
        raise DataError(f"{rejects[0].source or f'Point {rejects[0].block}'}: {rejects[0].reason}.")


def deembed(
    data: Data,
    open: Data | None = None,
    short: Data | None = None,
    *,
    pad: Data | None = None,
    thru: Data | None = None,
    method: str = "open-short",
) -> Sweep:
    """Remove the pads and leads that the dummies measure.

    Each measurement is a file's path, a scikit-rf `Network` or a `Sweep`; `data` may be a list of them.
    Dummies are interpolated, and frequencies outside their band are dropped. `method` is a recipe's
    `deembed`. With only one of its two dummies, "open-short" does that step alone.
    """
    dummies = _dummies(pad=pad, open=open, short=short, thru=thru)
    method = _recipe("twoport", dummies, deembed=method).deembed
    fixture.check_dummies(dummies)
    return fixture.deembed(_sweep(data), **dummies, method=method)


def extract(
    data: Data,
    type: str,
    *,
    bias: Mapping[str, ArrayLike] | None = None,
    open: Data | None = None,
    short: Data | None = None,
    saturation: Data | None = None,
    saturation_ib: ArrayLike | None = None,
    method: str = "fit",
    circuit: str = "basic",
    fixed: Mapping[str, float] | None = None,
    band_ghz: tuple[float, float] | None = None,
    spot_ghz: float | None = None,
    emitter_area_um2: float | None = None,
    pad: Data | None = None,
    thru: Data | None = None,
    deembed: str = "open-short",
) -> pd.DataFrame:
    """Extract one device on one die, as a run would: a row per bias point, with the store's columns.

    Each nominal temperature is fitted alone.

    Args:
        data: A file's path, a scikit-rf `Network`, a `Sweep`, or a list of them.
        type: "hbt", "hemt", "mesfet", "mosfet" or "twoport".
        bias: Quantities such as `vgs` in SI units, each one number or one per point. They override what
            files and the networks' `params` state.
        open, short, pad, thru, saturation: In the same forms as `data`. De-embedded data need no dummy.
        saturation_ib: The base current of each saturation measurement in amperes, if it does not state it.
        deembed, method, circuit, fixed, band_ghz, spot_ghz, emitter_area_um2: As in a recipe.

    Raises:
        UsageError: if an argument is wrong.
        DataError: for what a run would reject.
    """
    dummies: dict[str, Any] = _dummies(pad=pad, open=open, short=short, thru=thru)
    device = _recipe(
        type,
        [*dummies, *["saturation"] * (saturation is not None)],
        deembed=deembed,
        method=method,
        circuit=circuit,
        fixed=dict(fixed or {}),
        band_ghz=band_ghz,
        spot_ghz=spot_ghz,
        emitter_area_um2=emitter_area_um2,
    )
    currents = {} if saturation_ib is None else {"ib": saturation_ib}
    loaded = DieData(
        DieJob(Path(), "", "", device, (0, 0)),
        _with_bias(_measured(data, device), bias or {}, device),
        saturation=None
        if saturation is None
        else _with_bias(_measured(saturation, device), currents, device),
        **dummies,
    )
    result = extract_die(deembed_die(loaded))
    _refuse(result.rejects)
    return pd.DataFrame(result.columns)


def simulate(rows: pd.DataFrame | pd.Series | Mapping[str, ArrayLike], type: str, f: ArrayLike) -> Sweep:
    """The S-parameters of table rows' circuits at the frequencies `f` in Hz. Null elements are left out."""
    if type not in DEVICE_TYPES:
        raise UsageError(unknown("type", type, DEVICE_TYPES))
    kind, frequencies = DEVICE_TYPES[type], np.atleast_1d(np.asarray(f, float))
    columns = {
        q.name: np.atleast_1d(np.asarray(rows[q.name], float))
        for q in (*kind.bias, *kind.elements)
        if q.name in rows
    }
    if not columns.keys() & kind.element.keys():
        raise UsageError(f"These rows hold no element of a {kind.label}. Check the type.")
    s = model_s(kind, columns, frequencies)
    return Sweep(
        frequencies,
        s,
        {q.name: np.broadcast_to(columns[q.name], len(s)) for q in kind.bias if q.name in columns},
    )
