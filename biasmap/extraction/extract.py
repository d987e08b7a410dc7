"""One device on one die: from de-embedded S to the columns and flags of its rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array, Sweep
from biasmap.devices.circuit import DeviceType, Values
from biasmap.extraction import pi_equivalent
from biasmap.extraction.condition import conditions, directions, misses_its_pad
from biasmap.extraction.elements import Masks, find_elements
from biasmap.rf.extrapolation import ft_fmax
from biasmap.rf.saturation import access_tee

FEWEST_FREQUENCIES = 5


@dataclass(frozen=True)
class Extraction:
    """Every column of `DeviceType.columns`, NaN where null; each point's flags; and the circuit used."""

    columns: Values
    flags: list[list[str]]
    circuit: str


def _scatter(values: Array, points: Array, elsewhere: float) -> Array:
    everywhere = np.full(len(points), elsewhere, values.dtype)
    everywhere[points] = values
    return everywhere


def _figures(sweep: Sweep, active: Array, spot: float | None) -> tuple[Values, Masks]:
    """`ft` and `fmax` with their σ and flags, at the `active` points."""
    if not active.any():
        return {}, {}
    ft, fmax = ft_fmax(sweep if active.all() else sweep.take(active), spot)
    found, flags = {"spot_frequency": ft.frequency}, {}
    for name, figure in (("ft", ft), ("fmax", fmax)):
        found |= {name: figure.value, f"{name}_sigma": figure.sigma}
        flags[f"undetermined:{name}"] = _scatter(figure.undetermined, active, False)
    finite = {name: np.where(np.isfinite(values), values, np.nan) for name, values in found.items()}
    return {name: _scatter(values, active, np.nan) for name, values in finite.items()}, flags


def _twoport(sweep: Sweep, spot: float | None) -> tuple[Values, Masks]:
    """A passive may be a short or an open by design, so it has fewer faults than a transistor."""
    gain, swapped = directions(sweep)
    active = (gain > 0) & ~swapped
    found, masks = _figures(sweep, active, spot)
    spot = spot or pi_equivalent.default_spot(sweep)
    columns, flags = pi_equivalent.describe(sweep, active, spot)
    found |= columns | {"spot_frequency": np.full(len(sweep), spot)}
    return found, {
        "swapped_ports": swapped,
        "lifted_probe": misses_its_pad(sweep) & (gain == 0),
    } | masks | flags


def _transistor(
    kind: DeviceType,
    sweep: Sweep,
    method: str,
    circuit: str,
    fixed: Mapping[str, float],
    saturation: Sweep | None,
    spot: float | None,
) -> tuple[Values, Masks]:
    masks = conditions(sweep, kind.bias[0].name, kind.bias[1].name)
    intact = ~(masks["lifted_probe"] | masks["shorted"] | masks["swapped_ports"])
    cold = masks["cold"] | masks["dead"]
    found: Values = {}
    if intact.any():
        priors = dict(zip(kind.access, access_tee(saturation), strict=False)) if saturation else {}
        usable = sweep if intact.all() else sweep.take(intact)
        try:
            values, flags = find_elements(kind, usable, cold[intact], method, circuit, fixed, priors)
        except np.linalg.LinAlgError as error:
            raise DataError(
                f"no {kind.label} circuit can be solved for these data. Check the type and the dummies"
            ) from error
        found |= {name: _scatter(column, intact, np.nan) for name, column in values.items()}
        masks |= {name: _scatter(mask, intact, False) for name, mask in flags.items()}
    figures, flags = _figures(sweep, intact & ~cold, spot)
    return found | figures, masks | flags


@np.errstate(all="ignore")
def extract(
    kind: DeviceType,
    sweep: Sweep,
    *,
    method: str = "fit",
    circuit: str = "basic",
    fixed: Mapping[str, float] | None = None,
    saturation: Sweep | None = None,
    spot: float | None = None,
) -> Extraction:
    """Extract the equivalent circuit at every point of a de-embedded sweep.

    Args:
        sweep: Its points have at least `FEWEST_FREQUENCIES` frequencies each.
        fixed: Elements known from elsewhere, in SI units.
        saturation: De-embedded measurements of the access tee. The fit weighs them by their uncertainty,
            and the direct method takes them as they are.
        spot: The frequency in Hz of ft and fmax; by default each point's come from a range of its own.

    Raises:
        DataError: if the data are so far from the circuit that its equations are singular.
    """
    circuit = circuit if method == "fit" else "basic"  # the papers' procedures know no other
    if not sweep:
        return Extraction({q.name: np.empty(0) for q in kind.columns}, [], circuit)
    if kind.elements:
        found, masks = _transistor(kind, sweep, method, circuit, fixed or {}, saturation, spot)
    else:
        found, masks = _twoport(sweep, spot)
    found |= {q.name: np.array(sweep.bias[q.name], float) for q in kind.bias if q.name in sweep.bias}
    columns = {
        q.name: found[q.name] if q.name in found else np.full(len(sweep), np.nan) for q in kind.columns
    }
    raised = {name: mask.tolist() for name, mask in masks.items() if mask.any()}
    return Extraction(
        columns, [[name for name in raised if raised[name][i]] for i in range(len(sweep))], circuit
    )
