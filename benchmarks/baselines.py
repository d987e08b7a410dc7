"""What `speed.py` compares a run with."""

from pathlib import Path

import numpy as np
import pandas as pd


def die_folders(wafer: Path) -> list[Path]:
    return sorted(wafer.rglob("x*_y*"))


def with_scikit_rf(die: Path) -> dict:
    """Read a die's files, apply OpenShort, and convert to h-parameters."""
    import skrf
    from skrf.calibration.deembedding import OpenShort

    def read(path):
        network = skrf.Network()
        network.read_touchstone(str(path))
        return network

    networks = {path.name: read(path) for path in sorted(die.iterdir())}
    if "open.s2p" in networks:
        dummies = OpenShort(networks.pop("open.s2p"), networks.pop("short.s2p"))
        networks = {name: dummies.deembed(network) for name, network in networks.items()}
    return {name: (network, network.h) for name, network in networks.items()}


def with_least_squares(die: Path, type_: str, truth: pd.DataFrame) -> pd.DataFrame:
    """Then one bounded `least_squares` for the die, with a sparse finite-difference Jacobian.

    It is given every advantage: the package's vectorised circuit solver, the HBT's true access elements in
    place of saturation data, and start values within 30 % of the truth. Returns the relative errors.
    """
    from scipy.optimize import least_squares
    from scipy.sparse import csr_array, kron

    from biasmap.devices import DEVICE_TYPES
    from biasmap.devices.nodal import model_s

    kind, networks = DEVICE_TYPES[type_], with_scikit_rf(die)
    measured = [networks[Path(source).name][0] for source in truth.source]
    f, s = measured[0].f, np.array([network.s for network in measured])
    size = np.sqrt((abs(s) ** 2).mean(axis=1, keepdims=True))
    names = [e.name for e in kind.elements if "basic" in e.circuits and e.name not in kind.access]
    owners = {
        "bias": np.arange(len(s)),
        "die": np.zeros(len(s), int),
        "group": pd.factorize(truth.get("vds", truth.source))[0],
    }
    places, count = {}, 0
    for name in names:
        places[name] = count + owners[kind.element[name].scope]
        count = places[name].max() + 1
    uses = np.zeros((len(s), count))
    for place in places.values():
        uses[np.arange(len(s)), place] = 1

    def residuals(x):
        values = {
            name: truth[name].to_numpy() * (x[places[name]] if name in places else 1)
            for name in (*names, *kind.access)
        }
        return ((model_s(kind, values, f) - s) / size).ravel().view(float)

    start = np.random.default_rng(0).uniform(0.7, 1.3, count)
    sparsity = kron(csr_array(uses), np.ones((8 * len(f), 1)))
    x = least_squares(
        residuals, start, bounds=(0, np.inf), jac_sparsity=sparsity, x_scale="jac", ftol=1e-5, max_nfev=50
    ).x
    return pd.DataFrame({name: abs(x[place] - 1) for name, place in places.items()})
