"""`enclose` contains the true eigenvalues."""

import numpy as np
import pytest
from support import DRUM_VALUES, DRUMS, PI2, grid, jittered, moved, order, rotation

import hho_skfem as hho
from hho_skfem import Dirichlet, Neumann, exact, meshes


def random_case(rng):
    """A mesh, the keywords of an equation, and its exact eigenvalues."""
    kind = rng.choice(["line", "tri", "quad", "tet", "hex", "voronoi", "lshape", "drum"])
    boundary = Neumann() if rng.random() < 0.3 and kind != "drum" else Dirichlet()
    size = int(rng.choice([1, 2, 3] if kind in ("tet", "hex") else [1, 2, 3, 6, 12]))
    if kind == "drum":
        mesh, truth = meshes.polygon(DRUMS[size % 2], 6 / size), np.array(DRUM_VALUES)
    elif kind == "lshape":
        mesh, truth = meshes.lshape(size), exact.lshape(6, boundary=boundary).eigenvalues
    elif kind == "voronoi":
        mesh, truth = (
            meshes.voronoi(size**2, seed=size),
            exact.square(6, boundary=boundary).eigenvalues,
        )
    else:
        mesh = jittered(grid(kind, size), 0.15 / size)
        sides = rng.uniform(0.6, 1.5, mesh.dim()) * 10.0 ** rng.integers(-6, 3)
        mesh = moved(mesh, lambda p: rotation(len(p), size) @ (sides[:, None] * p))
        truth = exact.box(sides, 6, boundary=boundary).eigenvalues
    a, rho, v = (
        (1, 1, 0) if rng.random() < 0.5 else (*rng.uniform(0.1, 9, 2), rng.normal() * truth[-1])
    )
    options = {"diffusion": a, "density": rho, "potential": v, "boundary": boundary}
    return mesh, options, (a * truth + v) / rho


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.long
def test_the_truth_is_inside(seed):
    rng = np.random.default_rng(seed)
    mesh, options, truth = random_case(rng)
    n, k = rng.integers([1, 0], [3, 3] if mesh.dim() == 3 else [7, 5]).tolist()
    bounds = hho.enclose(mesh, n, degree=k, **options)
    assert (bounds.lower <= truth[:n]).all() and (truth[:n] <= bounds.upper).all()
    assert np.isfinite(bounds.upper).all()


@pytest.mark.parametrize("k", [0, 1, 2])
def test_width_falls_at_order_2k_plus_2(k):
    coarse, fine = (hho.enclose(meshes.square(n), 3, degree=k) for n in (16, 32))
    np.testing.assert_allclose(
        order(coarse.upper - coarse.lower, fine.upper - fine.lower), 2 * k + 2, atol=0.3
    )


def test_lshape_on_an_adapted_mesh():
    spectrum = hho.adapt(meshes.lshape(1), 1, tol=1e-10)
    bounds = hho.enclose(spectrum.mesh, 1, degree=spectrum.degree)
    assert (
        bounds.lower[0]
        <= exact.lshape(1).eigenvalues[0]
        <= bounds.upper[0]
        < bounds.lower[0] + 1e-8
    )


def test_bounds_stay_narrow_at_high_contrast():
    mesh = meshes.square(4).with_subdomains({"stiff": lambda x: x[0] > 0.5})
    bounds = hho.enclose(mesh, 1, degree=2, diffusion={"stiff": 1e8})
    assert 0.99 * bounds.upper[0] < bounds.lower[0] < 5 * PI2 < 1.000001 * bounds.upper[0]


def test_mixed_conditions_and_a_tensor():
    bounds = hho.enclose(
        meshes.square(8), 2, degree=3, diffusion=np.diag([4, 1]), boundary={"left": Neumann()}
    )
    truth = PI2 * np.array([2, 5])
    assert (bounds.lower < truth).all() and (truth < bounds.upper).all()
    np.testing.assert_allclose(bounds.lower, bounds.upper, rtol=1e-5)


@pytest.mark.parametrize(
    ("mesh", "options"),
    [
        (meshes.disk(0), {}),
        (meshes.square(2), {"boundary": hho.Robin(1)}),
        (meshes.square(2), {"potential": lambda x: x[0]}),
    ],
)
def test_what_is_not_proved_is_refused(mesh, options):
    with pytest.raises(ValueError, match="does not cover"):
        hho.enclose(mesh, 1, **options)
