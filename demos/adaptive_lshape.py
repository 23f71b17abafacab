"""Adaptivity restores the full order at a re-entrant corner.

    −Δu = λu on the L-shape,  u = 0 on the boundary

On uniform meshes the error of λ₁ falls as unknowns^(−2/3); on adapted ones as unknowns^−(k+1).
"""

from matplotlib import pyplot

import hho_skfem as hho


def main(digits: int = 10) -> hho.Convergence:
    truth = hho.exact.lshape(1)
    adapted = [
        hho.adapt(hho.meshes.lshape(1), 1, tol=10.0**-d, degree=3) for d in range(3, digits + 1)
    ]
    uniform = [hho.eigensolve(hho.meshes.lshape(n), 1, degree=3) for n in (2, 4, 8, 16)]
    tables = {
        "uniform": hho.convergence(uniform, truth),
        "adapted": hho.convergence(adapted, truth),
    }
    estimates = [spectrum.error_estimates[0] for spectrum in adapted]

    print("unknowns  estimate  true error")
    for row in zip(tables["adapted"].unknowns, estimates, tables["adapted"].errors[:, 0]):
        print("{:8}  {:8.1e}  {:10.1e}".format(*row))
    figure, axes = pyplot.subplots(figsize=(5, 3.8), layout="constrained")
    for name, table in tables.items():
        axes.loglog(table.unknowns, table.errors, "o-", label=name)
    axes.loglog(tables["adapted"].unknowns, estimates, "k:", label="estimate")
    axes.set(xlabel="unknowns", ylabel="relative error of λ₁ at k = 3")
    axes.legend()
    figure.savefig("adaptive_lshape.png")
    return tables["adapted"]


if __name__ == "__main__":
    main()
