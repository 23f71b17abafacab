"""Curved boundaries keep the full order."""

import meshio
import numpy as np
import pytest
import skfem
import skfem.io.meshio
from scipy.optimize import brentq
from scipy.special import j0, j1, y0
from support import grid, order, solve, values

import hho_skfem as hho
from hho_skfem import Dirichlet, Neumann, exact, meshes


@pytest.mark.parametrize("boundary", [Dirichlet(), Neumann()])
@pytest.mark.parametrize("k", [0, 1, 2, 3])
def test_disk(boundary, k):
    truth = exact.disk(2, boundary=boundary).eigenvalues[1]
    errors = [
        values(meshes.disk(level), 2, degree=k, eta=1, boundary=boundary)[1] / truth - 1
        for level in (1, 2)
    ]
    assert order(*errors) > 2 * k + 2 - 0.3
    if k == 3:
        assert abs(values(meshes.disk(3), 2, degree=3, boundary=boundary)[1] / truth - 1) < 1e-10


@pytest.mark.parametrize("boundary", [Dirichlet(), Neumann()])
@pytest.mark.parametrize("k", [0, 1, 2])
@pytest.mark.long
def test_ball(boundary, k):
    truth, levels = exact.ball(2, boundary=boundary).eigenvalues[1], (2, 3) if k < 2 else (1, 2)
    errors = [
        values(meshes.ball(level), 2, degree=k, eta=2, boundary=boundary)[1] / truth - 1
        for level in levels
    ]
    assert order(*errors) > 2 * k + 2 - 0.3


def test_straight_sides_hold_the_order_to_two():
    errors = [
        values(meshes.disk(n, curved=False), 1, degree=2)[0] - exact.disk(1).eigenvalues[0]
        for n in (1, 2)
    ]
    assert order(*errors) == pytest.approx(2, abs=0.05)


def test_modes_are_evaluated_up_to_the_true_boundary():
    mode, truth = solve(meshes.disk(1), 1, degree=5)[0], exact.disk(1)[0]
    x = np.outer([np.cos(0.1), np.sin(0.1)], [0, 0.5, 0.999, 1])
    np.testing.assert_allclose(mode(x), truth(x), atol=1e-6)
    np.testing.assert_allclose(mode.grad(x), truth.grad(x), atol=1e-4)


def test_points_in_a_ball_are_found_and_those_outside_are_not():
    x = np.random.default_rng(0).standard_normal((3, 300))
    x *= np.linspace(0.7, 1, 300) / np.linalg.norm(x, axis=0)
    height = hho.interpolate(hho.HHOBasis(meshes.ball(0), 6), lambda x: x[2])
    np.testing.assert_allclose(height(x), x[2], atol=1e-3)
    with pytest.raises(ValueError, match="300 of 300"):
        height(1.01 * x / np.linalg.norm(x, axis=0))


def test_robin_disk():
    root = brentq(lambda w: w * j1(w) - 2 * j0(w), 0.1, 2.4, xtol=1e-15)
    assert values(meshes.disk(1), 1, degree=5, boundary=hho.Robin(2))[0] == pytest.approx(
        root**2, rel=1e-10
    )


def test_an_annulus_from_the_users_own_projection():
    radii, angles = np.meshgrid([1, 1.5, 2], np.arange(16) * np.pi / 8, indexing="ij")
    points = np.array([radii * np.cos(angles), radii * np.sin(angles)]).reshape(2, -1)
    cells = [
        16 * i + np.array([j, (j + 1) % 16, 16 + (j + 1) % 16, 16 + j])
        for i in (0, 1)
        for j in range(16)
    ]

    def project(x):
        radius = np.hypot(*x)
        return x / radius * np.where(radius < 1.5, 1, 2)

    mesh = hho.PolytopalMesh(points, cells).with_curved_boundary(project)
    root = brentq(lambda w: j0(w) * y0(2 * w) - j0(2 * w) * y0(w), 3, 3.3, xtol=1e-15)
    assert values(mesh.refined(), 1, degree=5)[0] == pytest.approx(root**2, rel=1e-9)


def test_second_order_meshes_and_files(tmp_path):
    truth, mesh = exact.disk(1).eigenvalues[0], skfem.MeshTri2.init_circle(3)
    errors = [
        values(each, 1, degree=2)[0] - truth for each in (skfem.MeshTri2.init_circle(2), mesh)
    ]
    assert order(*errors) > 3.7
    assert abs(values(skfem.MeshTri.init_circle(3), 1, degree=2)[0] - truth) > 100 * abs(errors[1])
    meshio.write(tmp_path / "disk.vtu", skfem.io.meshio.to_meshio(mesh))
    assert values(tmp_path / "disk.vtu", 1, degree=2)[0] - truth == pytest.approx(
        errors[1], abs=1e-10
    )


@pytest.mark.parametrize("kind", ["Tri", "Quad", "Tet"])
def test_curved_interior_faces_leave_the_spectrum(kind):
    mesh = getattr(skfem, f"Mesh{kind}2").from_mesh(grid(kind.lower(), 3))
    mesh.doflocs[:] += 0.05 * np.sin(np.pi * mesh.doflocs).prod(axis=0)
    assert values(mesh, 1, degree=4)[0] == pytest.approx(mesh.dim() * np.pi**2, rel=1e-6)
