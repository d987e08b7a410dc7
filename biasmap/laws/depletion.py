"""The collector's depleted layer under current, in SI units.

W. Kim, S. Kang, K. Lee, M. Chung, Y. Yang and B. Kim, "The effects of Cbc on the linearity of
AlGaAs/GaAs power HBTs", IEEE Trans. Microwave Theory Tech., 2001.
"""

from typing import NamedTuple

import numpy as np

from biasmap.core.sweep import Array

CHARGE = 1.602176634e-19
BOLTZMANN = 1.380649e-23

Number = Array | float


class Material(NamedTuple):
    """A semiconductor's permittivity, and the values that are usual where no data give better ones."""

    permittivity: float  # F/m
    phi: float  # V
    vsat: float  # m/s
    activation: float  # eV, of a junction's saturation current: the gap at 0 K, and about 3·kT


MATERIALS = {
    "GaAs": Material(1.16e-10, 1.3, 1e5, 1.6),
    "InP": Material(1.107e-10, 0.9, 2.5e5, 0.95),  # an InP collector under an InGaAs or GaAsSb base
    "Si": Material(1.036e-10, 0.8, 1e5, 1.2),
}


def thermal_voltage(celsius: float) -> float:
    return BOLTZMANN * (celsius + 273.15) / CHARGE


@np.errstate(all="ignore")
def depleted_width(
    vcb: Number, jc: Number, nc: Number, vsat: Number, wc: Number, phi: Number, eps: float, rho: float = 0.0
) -> Array:
    """X_C in metres (eq 12), at most `wc`; `rho` is the undepleted layer's resistivity in Ω·m.

    It is NaN where the junction's voltage has collapsed, in saturation.
    """
    net = CHARGE * nc - jc / vsat
    drop = eps * rho * jc
    width = (drop + np.sqrt(drop**2 + 2 * net * (eps * (vcb + phi) - (drop * wc if rho else 0)))) / net
    return np.where(net > 0, np.minimum(width, wc), wc)


def full_depletion_current(vcb: float, nc: float, vsat: float, wc: float, phi: float, eps: float) -> float:
    """The jc in A/m² at which X_C reaches `wc` (eq 10); negative for a punch-through collector."""
    return vsat * (CHARGE * nc - 2 * eps * (vcb + phi) / wc**2)
