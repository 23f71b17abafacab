"""Intervals that are proved to hold the exact eigenvalues.

    −Δu = λu on the L-shape,  u = 0 on the boundary

Any mesh gives valid bounds, and an adapted one gives narrow bounds.
"""

from matplotlib import pyplot

import hho_skfem as hho


def main(digits: int = 10) -> hho.Enclosure:
    truth, rows = hho.exact.lshape(1).eigenvalues[0], []
    for tol in (10.0**-d for d in range(2, digits + 1, 2)):
        spectrum = hho.adapt(hho.meshes.lshape(1), 3, tol=tol)
        bounds = hho.enclose(spectrum.mesh, 3, degree=spectrum.degree)
        rows.append((spectrum.unknowns, truth - bounds.lower[0], bounds.upper[0] - truth))

    print(bounds)
    unknowns, below, above = zip(*rows)
    figure, axes = pyplot.subplots(figsize=(5, 3.8), layout="constrained")
    axes.loglog(unknowns, below, "^-", label="λ₁ − lower bound")
    axes.loglog(unknowns, above, "v-", label="upper bound − λ₁")
    axes.set_xlabel("unknowns")
    axes.legend()
    figure.savefig("guaranteed_bounds.png")
    return bounds


if __name__ == "__main__":
    main()
