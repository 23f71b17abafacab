"""A source problem on hexagons, with a known solution u = eˣ sin 3y.

    −Δu = 8u inside,  ∂u/∂n = u on the right side,  u given on the others

The errors fall as h^(k+1) in H¹ and as h^(k+2) in L².
"""

import numpy as np

import hho_skfem as hho


def exact(x: np.ndarray) -> np.ndarray:
    return np.exp(x[0]) * np.sin(3 * x[1])


def gradient(x: np.ndarray) -> np.ndarray:
    return np.array([exact(x), 3 * np.exp(x[0]) * np.cos(3 * x[1])])


def main(levels: int = 5) -> np.ndarray:
    boundary = dict.fromkeys(["left", "bottom", "top"], hho.Dirichlet(exact)) | {
        "right": hho.Neumann(exact)
    }
    fields = [
        hho.solve_source(
            hho.meshes.hexagonal(level), lambda x: 8 * exact(x), degree=2, boundary=boundary
        )
        for level in range(levels)
    ]
    errors = np.array([[u.h1_error(gradient), u.l2_error(exact)] for u in fields])
    orders = np.log2(errors[:-1] / errors[1:])

    print("cells  H1 error  L2 error  orders")
    for u, (h1, l2), order in zip(fields, errors, ["", *orders.round(2)]):
        print(f"{u.mesh.nelements:5}  {h1:.2e}  {l2:.2e}  {order}")
    fields[0].save("source_problem.png")
    return orders[-1]


if __name__ == "__main__":
    main()
