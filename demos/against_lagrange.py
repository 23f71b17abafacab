"""HHO beside scikit-fem's P1 and P2 on the same triangles: error against size, unknowns and time.

    −Δu = λu on the unit square,  u = 0 on the boundary

The error is the worst of the lowest eight eigenvalues. `hho-skfem compare` does this for any mesh.
"""

import time
import warnings
from functools import partial

import numpy as np
import skfem
from matplotlib import pyplot
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from skfem.models.poisson import laplace, mass

import hho_skfem as hho


def lagrange(element: skfem.Element, mesh: skfem.Mesh) -> tuple[np.ndarray, int]:
    basis = skfem.Basis(mesh, element)
    a, m = skfem.condense(
        laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs(), expand=False
    )
    # SuperLU's symmetric mode is several times faster than what eigsh would set up.
    factor = splu(a.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    found, _ = eigsh(
        a, 8, m, sigma=0, OPinv=LinearOperator(a.shape, factor.solve, dtype=float), tol=1e-8
    )
    return np.sort(found), a.shape[0]


def hybrid(degree: int, mesh: skfem.Mesh) -> tuple[np.ndarray, int]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not resolved")  # the coarse meshes are meant to be so
        spectrum = hho.eigensolve(mesh, 8, degree=degree)
    return spectrum.eigenvalues, spectrum.unknowns


METHODS = {
    "P1": partial(lagrange, skfem.ElementTriP1()),
    "P2": partial(lagrange, skfem.ElementTriP2()),
    **{f"HHO({k})": partial(hybrid, k) for k in (0, 1, 2)},
}


def triangles(n: int) -> skfem.MeshTri:
    """A grid with its interior vertices shaken, so that no method profits from its regularity."""
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    shake = np.random.default_rng(0).uniform(-0.15, 0.15, mesh.p.shape) / n
    return skfem.MeshTri(mesh.p + shake * ((mesh.p > 0) & (mesh.p < 1)).all(axis=0), mesh.t)


def main(sizes: tuple[int, ...] = (24, 48, 96, 192)) -> dict[str, np.ndarray]:
    truth, results = hho.exact.square(8).eigenvalues, {}
    print("method    cells  unknowns  seconds     error")
    for name, method in METHODS.items():
        method(triangles(sizes[0]))  # so that imports are not timed
        rows = []
        for n in sizes:
            mesh, start = triangles(n), time.perf_counter()
            found, unknowns = method(mesh)
            rows.append(
                [1 / n, unknowns, time.perf_counter() - start, abs(found / truth - 1).max()]
            )
            print(f"{name:7}{mesh.nelements:8}{unknowns:10}{rows[-1][2]:9.3f}{rows[-1][3]:10.1e}")
        results[name] = np.array(rows)

    figure, panels = pyplot.subplots(1, 3, figsize=(10, 3.6), sharey=True, layout="constrained")
    for column, (panel, label) in enumerate(zip(panels, ["mesh size h", "unknowns", "seconds"])):
        for name, table in results.items():
            panel.loglog(table[:, column], table[:, 3], "s--" if "P" in name else "o-", label=name)
        panel.set_xlabel(label)
        panel.xaxis.set_minor_formatter("")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("worst relative error of 8 eigenvalues")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig("against_lagrange.png", dpi=90)
    return results


if __name__ == "__main__":
    main()
