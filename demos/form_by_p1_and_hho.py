"""One scikit-fem form, solved by scikit-fem's P1 elements and by HHO.

−Δu + b·∇u = λu  on the unit square,  whose lowest eigenvalue is 2π² + |b|²/4
"""

import numpy as np
import skfem
from matplotlib import pyplot
from scipy.sparse.linalg import eigs
from skfem.helpers import dot, grad
from skfem.models.poisson import mass

import hho_skfem as hho

EXACT = 2 * np.pi**2 + (6**2 + 2**2) / 4


@skfem.BilinearForm
def transport(u, v, w):
    return dot(grad(u), grad(v)) + (6 * grad(u)[0] + 2 * grad(u)[1]) * v


def by_p1(mesh: skfem.Mesh) -> complex:
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    matrices = transport.assemble(basis), mass.assemble(basis)
    a, m = skfem.condense(*matrices, D=basis.get_dofs(), expand=False)
    return eigs(a, 1, m, sigma=0)[0][0]


def by_hho(mesh: skfem.Mesh, degree: int) -> complex:
    return hho.eigensolve(mesh, 1, degree=degree, equation=hho.Forms(transport)).eigenvalues[0]


def main(sizes: tuple[int, ...] = (8, 16, 32, 64)) -> dict[str, np.ndarray]:
    meshes = [skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2) for n in sizes]
    values = {"P1": [by_p1(mesh) for mesh in meshes]}
    values |= {f"HHO, k = {k}": [by_hho(mesh, k) for mesh in meshes] for k in (1, 2)}
    errors = {name: abs(np.array(found) / EXACT - 1) for name, found in values.items()}

    figure, axes = pyplot.subplots(figsize=(5, 3.8), layout="constrained")
    print(f"{'cells a side':12}", *(f"{n:8}" for n in sizes))
    for name, row in errors.items():
        print(f"{name:12}", *(f"{error:8.1e}" for error in row))
        axes.loglog(sizes, row, "o-", label=name)
    axes.set(xlabel="cells a side", ylabel="relative error of the lowest eigenvalue")
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
    axes.legend()
    figure.savefig("form_by_p1_and_hho.png")
    return errors


if __name__ == "__main__":
    main()
