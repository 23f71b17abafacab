"""What test_parallel.py runs, as `mpirun -n 3 python -m mpi4py parallel_cases.py CASE`."""

import gc
import resource
import sys
import warnings
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from cavities import in_cavities  # noqa: F401 (a case)
from crystals import on_all_ranks
from forms import convection, lame, magnetic, random_forms
from mpi4py import MPI
from numpy.testing import assert_allclose
from plates import on_plates  # noqa: F401 (a case)
from scipy.spatial import Delaunay
from support import PI2, deep_well, dense_values, grid, jittered
from surfaces import on_surfaces  # noqa: F401 (a case)

import hho_skfem as hho
from hho_skfem import Forms, Neumann, Robin, Sliding, meshes

WORLD = MPI.COMM_WORLD
warnings.filterwarnings("ignore", ".*not resolved")


def same(mesh, n=5, comm=None, solver="auto", **options):
    alone = hho.eigensolve(mesh, n, backend="scipy", **options)
    shared = hho.eigensolve(mesh, n, backend="slepc", comm=comm, solver=solver, **options)
    assert_allclose(shared.eigenvalues, alone.eigenvalues, rtol=1e-10, atol=1e-10)
    # Each rank asks for its own points.
    x = alone.mesh.centres[:, WORLD.rank :: 3]
    slack = 1e-5 if solver == "iterative" else 1e-6
    for one, other in zip(shared, alone):
        assert_allclose(one(x), other(x), atol=slack)
        assert_allclose(one.grad(x), other.grad(x), atol=30 * slack)
    assert_allclose(shared[0].l2_error(), alone[0].l2_error(), rtol=1e-8)
    return shared


def cell_kinds(comm=None):
    for mesh in (
        jittered(grid("tri", 9), 0.02),
        meshes.hexagonal(2),
        grid("tet", 3),
        meshes.voronoi(70, 3),
    ):
        spectrum = same(mesh, comm=comm)
        ranks = (comm or WORLD).size
        assert abs(spectrum.mesh.nelements - mesh.nelements / ranks) < 0.1 * mesh.nelements


def crystals():
    on_all_ranks(same, WORLD)


def subcommunicators():
    cell_kinds(WORLD.Split(WORLD.rank // 2))


def multiplicity():
    mesh = meshes.cube(5)
    reference = dense_values(mesh, 1)
    for n in (1, 2, 3, 4, 6, 9, 12, 14, 17, 23, 30, 40):
        assert_allclose(
            hho.eigensolve(mesh, n, backend="slepc").eigenvalues, reference[:n], rtol=1e-10
        )


def problems():
    mesh = meshes.square(12).with_subdomains({"core": lambda x: x[0] + x[1] < 0.6})
    same(mesh, boundary=Neumann())
    same(mesh, target=300)
    same(mesh, interval=(60, 260))
    same(
        mesh,
        diffusion={"core": [[3, 1], [1, 2]]},
        density=np.linspace(1, 2, 144),
        boundary={"top": Robin(-2)},
    )
    same(mesh, degree=2, potential=lambda x: -80 * x[0], diffusion=lambda x: 1 + x[1])
    same(meshes.disk(1), degree=2)
    assert len(hho.eigensolve(mesh, interval=(1, 2), backend="slepc")) == 0
    options = {"degree": 2, "boundary": {"left": hho.Dirichlet(lambda x: x[1]), "top": Neumann(2)}}
    alone = hho.solve_source(mesh, lambda x: x[0], backend="scipy", **options)
    for solver in ("direct", "iterative"):
        shared = hho.solve_source(mesh, lambda x: x[0], backend="slepc", solver=solver, **options)
        assert_allclose(shared(mesh.p), alone(mesh.p), atol=1e-7)
        assert_allclose(shared.h1_error(), alone.h1_error(), rtol=1e-7)


def far_above_a_well():
    mesh, potential = deep_well()
    found = hho.eigensolve(mesh, 4, potential=potential, backend="slepc")
    nearby = hho.eigensolve(mesh, 3, potential=potential, target=0, backend="scipy")
    assert_allclose(found.eigenvalues[1:], nearby.eigenvalues, rtol=1e-9)


def iterative():
    same(jittered(grid("tet", 5), 0.02), solver="iterative")
    same(meshes.cube(5), 4, solver="iterative", boundary=Neumann())
    same(meshes.voronoi(100), 3, solver="iterative", degree=2, potential=-50)
    same(meshes.square(12), 2, solver="iterative", boundary=Robin(3))
    with pytest.raises(ValueError, match="negative Robin"):
        hho.eigensolve(meshes.square(12), backend="slepc", solver="iterative", boundary=Robin(-1))
    from petsc4py import PETSc

    PETSc.Options()["st_ksp_max_it"] = 1
    with pytest.raises(hho.ConvergenceError, match="face system was not solved"):
        hho.eigensolve(meshes.square(12), backend="slepc", solver="iterative")


def preconditioned():
    """Shift-invert would be the fallback, so that is taken away."""
    from petsc4py import PETSc

    from hho_skfem.eigen import lowest as choice
    from hho_skfem.linalg.petsc import gamg

    cubes, solid = meshes.cube(6), {"equation": lame(2), "boundary": Neumann()}
    reference, free = dense_values(cubes, 1), dense_values(grid("tet", 3), 1, **solid)
    choice.Slicing, options = None, {"backend": "slepc", "solver": "iterative"}
    for gamg.FACTORIZED in (0, 20_000):
        for n in (1, 3, 12):
            assert_allclose(hho.eigensolve(cubes, n, **options).eigenvalues, reference[:n], 1e-10)
        found = hho.eigensolve(grid("tet", 3), 8, **solid, **options)
        assert_allclose(found.eigenvalues, free[:8], atol=1e-8)
    for PETSc.Options()["eps_type"] in ("lobpcg", "gd"):
        assert_allclose(hho.eigensolve(cubes, 3, backend="slepc").eigenvalues, reference[:3], 1e-10)


def without_mumps():
    from hho_skfem.eigen.slepc import backend as slepc
    from hho_skfem.linalg.petsc import ksp

    slepc.has_mumps = ksp.has_mumps = lambda: False
    same(meshes.square(12), 3)
    if WORLD.size > 1:
        with pytest.raises(ImportError, match="MUMPS"):
            hho.eigensolve(meshes.square(12), target=100)


def refinement_in_place():
    for make in (
        lambda: meshes.square(3),
        lambda: meshes.hexagonal(0),
        lambda: meshes.cube(2).triangulated(),
    ):
        part = hho.distribute(make() if WORLD.rank == 0 else None).refined(
            2 if make().dim() == 2 else 1
        )
        whole = make().refined(2 if make().dim() == 2 else 1)
        assert part.nelements < whole.nelements == WORLD.allreduce(part.nelements)
        options = {"boundary": {"left": Neumann()}}
        alone, shared = (
            hho.eigensolve(whole, 3, backend="scipy", **options),
            hho.eigensolve(part, 3, **options),
        )
        assert_allclose(shared.eigenvalues, alone.eigenvalues, rtol=1e-10)
        assert_allclose(shared.gather()[0](whole.centres), alone[0](whole.centres), atol=1e-6)


def matrices():
    mesh = meshes.hexagonal(0)
    alone = hho.assemble(hho.HHOBasis(mesh, 2), density=2)
    shared = hho.assemble(hho.HHOBasis(hho.distribute(mesh), 2), density=2, backend="slepc")
    for one, other in zip(shared[:5], alone):
        assert one.getSize() == other.shape
        assert_allclose(one.norm(), np.linalg.norm(other.data), rtol=1e-12)
    assert shared.A_FF.getBlockSize() == 3 and shared.A_FF.getInfo()["mallocs"] == 0


def files():
    spectrum = hho.eigensolve(meshes.hexagonal(1), 2, degree=2)
    for suffix in ("vtu", "pvtu", "npz", "csv", "png"):
        spectrum.save(f"modes.{suffix}")
    grid = meshio.read("modes.vtu")
    sides = np.diff(grid.points[grid.cells_dict["triangle"], :2], axis=1)
    assert_allclose(np.linalg.det(sides).sum() / 2, 1)
    pieces = [piece.get("Source") for piece in ElementTree.parse("modes.pvtu").iter("Piece")]
    assert len(pieces) == WORLD.size and all(Path(name).exists() for name in pieces)
    assert hho.load_spectrum("modes.npz")[0].l2_error(hho.exact.square(1)[0]) < 1e-3
    with pytest.raises(FileNotFoundError):
        spectrum.save("nowhere/modes.vtu")


def pictures():
    """The ranks' parts make up the picture that one process draws."""

    def image(figure):
        return np.ma.filled(figure.axes[0].images[0].get_array(), 9).astype(float)

    def field(x):
        return x[0] * x[1] + x[2] ** 2

    for mesh, view in ((meshes.ball(0), "levels"), (meshes.voronoi(9, 3), "cutaway")):
        mesh = mesh.with_subdomains({"first": [0]})
        both = [hho.interpolate(hho.HHOBasis(m, 1), field) for m in (mesh, hho.distribute(mesh))]
        alone, shared = (image(each.plot(view=view)) for each in both)
        assert (abs(alone - shared) > 0.02).mean() < 1e-4
    alone, shared = (image(each.mesh.plot(plane=("y", 0.4))) for each in both)
    assert (alone != shared).mean() < 1e-3 and both[1]._repr_html_() is None
    for mesh in (meshes.interval(2), meshes.square(1), meshes.cube(1)):  # some ranks have no cell
        hho.eigensolve(mesh, 1, degree=4).save("few.html")
        assert Path("few.html").read_text(encoding="utf-8").endswith("</html>\n")


def fewer_cells_than_ranks():
    same(grid("tri", 1), 2, degree=3)
    same(meshes.interval(2), 2, degree=4).save("few.vtu")
    same(meshes.square(1), 1, degree=22)
    part = hho.distribute(grid("tri", 1)).refined(3)
    for solver in ("direct", "iterative"):
        assert_allclose(
            hho.eigensolve(part, 1, degree=2, solver=solver).eigenvalues, 2 * PI2, rtol=1e-6
        )
    assert_allclose(hho.solve_source(meshes.interval(2), 2)([0.5]), 0.25)


def same_source(mesh, f, **options):
    alone, shared = (hho.solve_source(mesh, f, backend=b, **options) for b in ("scipy", "slepc"))
    assert_allclose(shared(mesh.centres), alone(mesh.centres), atol=1e-9)


def same_blocks(mesh, **options):
    alone = hho.assemble(hho.HHOBasis(mesh), **options)
    shared = hho.assemble(hho.HHOBasis(hho.distribute(mesh)), backend="slepc", **options)
    for one, other in zip(shared[:5], alone):
        ones, sums = one.createVecs()
        ones.set(1)
        one.mult(ones, sums)
        assert_allclose([one.norm(), sums.sum()], [np.linalg.norm(other.data), other.sum()])


def estimates():
    points = np.vstack(
        [np.random.default_rng(5).random((200, 2)), [[0, 0], [0, 1], [1, 0], [1, 1]]]
    )
    board = {"diffusion": lambda x: np.where((x - 0.5).prod(axis=0) > 0, 100, 1)}
    for mesh, options in (
        (hho.PolytopalMesh(points.T, Delaunay(points).simplices), {}),
        (meshes.square(6), board),
        (
            meshes.voronoi(30),
            {"potential": lambda x: 9 * abs(x[0] - 0.3), "boundary": Robin(lambda x: x[1])},
        ),
        (meshes.voronoi(12, 3), {"equation": lame(2)}),
        (meshes.disk(1), {"equation": Forms(convection, b=[2, 1])}),
        (meshes.interval(2), {"degree": 3, "density": lambda x: x[0] < 0.5}),
        (meshes.square(5), {"equation": hho.Plate(), "boundary": hho.Periodic([np.pi, 0])}),
        (meshes.square(5), {"equation": hho.Plate(), "boundary": Robin(lambda x: 50 + x[1])}),
    ):
        alone, shared = (
            hho.eigensolve(mesh, 1, estimate=True, backend=each, **options)
            for each in ("scipy", "slepc")
        )
        assert_allclose(shared.eigenvalues, alone.eigenvalues, rtol=1e-9)
        assert_allclose(shared.error_estimates, alone.error_estimates, rtol=1e-4)


def real_equations():
    mesh, system = meshes.voronoi(60), Forms(*random_forms(1, 2, 2, "real"), components=2)
    walls = {"left": Sliding(), "top": Robin([[2, 1], [1, 3]]), "right": Neumann()}
    same(mesh, degree=2, equation=lame(1e4), boundary=walls)
    same(mesh, equation=lame(2), interval=(40, 120))
    same(mesh, 3, equation=lame(2), solver="iterative")
    solid = same(grid("tet", 3), 8, equation=lame(1), boundary=Neumann())
    for suffix in ("vtu", "pvtu", "npz", "png"):
        solid.save(f"solid.{suffix}")
    assert hho.load_spectrum("solid.npz") == solid.gather()
    same(mesh, degree=2, equation=Forms(convection, b=[10, 0]))
    same(meshes.disk(2), 4, equation=Forms(convection, b=lambda x: [-7 * x[1], 7 * x[0]]))
    same(mesh, equation=system, target=80)
    same(grid("tri", 1), 2, degree=3, equation=system)
    same_source(mesh, [1, 2j], equation=system)
    same_source(mesh, [0, -1], equation=lame(1), boundary=walls)
    same_blocks(mesh, equation=system)
    with pytest.raises(ValueError, match="not selfadjoint needs a factorization"):
        hho.eigensolve(mesh, equation=system, solver="iterative")


def complex_equations():
    from petsc4py import PETSc

    mesh, field = meshes.voronoi(100), Forms(magnetic, field=20)
    system = Forms(*random_forms(1, 2, 2, "complex"), components=2)
    corner = np.where(np.arange(100) == 0, 40j, 0)  # only one rank has a complex number
    cases = [
        {"equation": field, "degree": 2},
        {"equation": system},
        {"potential": corner},
        {"boundary": Robin(2j), "target": 30 + 9j},
        {"equation": Forms(convection, b=[3, 0]), "target": 50 + 5j},
        {"equation": field, "interval": (60, 200)},
        {"equation": field, "solver": "iterative"},
    ]
    if np.dtype(PETSc.ScalarType).kind != "c":
        for options in cases:
            with pytest.raises(ImportError, match="Install a complex PETSc"):
                hho.eigensolve(mesh, backend="slepc", **options)
        return
    for options in cases:
        same(mesh, **options).save("complex.vtu")
    same(grid("tri", 1), 2, degree=3, equation=field)
    same_source(mesh, 1, equation=field, boundary=Robin(1j, 2))
    same_blocks(mesh, equation=system)


def errors_reach_every_rank():
    def raising(x):
        if WORLD.rank == 1:
            raise ZeroDivisionError("on one rank")
        return 1

    mesh = meshes.square(8)
    with pytest.raises(ValueError, match="not finite"):
        hho.eigensolve(mesh, potential=lambda x: np.nan if WORLD.rank == 1 else 0)
    with pytest.raises(ZeroDivisionError, match="on one rank"):
        hho.eigensolve(mesh, density=raising)
    with pytest.raises(ZeroDivisionError, match="on one rank"):
        hho.solve_source(mesh, raising)
    with pytest.raises(hho.MeshError, match="no such file"):
        hho.eigensolve("missing.msh")
    with pytest.raises(ValueError, match="singular"):
        hho.solve_source(mesh, 1, boundary=Neumann())
    with pytest.raises(ValueError, match="one process"):
        hho.enclose(mesh)
    mode = same(mesh, 1)[0]
    with pytest.raises(ValueError, match="outside"):
        mode([0.5, 0.5 + WORLD.rank])


def adapted(mesh, truth, n=1, tol=1e-6, **options):
    """`adapt` meets `tol` in silence, and its result is spread over all ranks."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        found = hho.adapt(mesh, n, tol=tol, **options)
    assert found.eigenvalues.shape == np.shape(truth) and (found.error_estimates <= tol).all()
    assert_allclose(found.eigenvalues, truth, rtol=tol)
    assert 0 < found.mesh.nelements < found.gather().mesh.nelements
    return found


def adapt_on_the_lshape():
    truth = hho.exact.lshape(6).eigenvalues
    found = adapted(meshes.lshape(1), truth[:3], 3, 1e-7)
    assert found[2].l2_error(hho.exact.lshape(3)[2]) < 1e-4
    adapted(hho.distribute(meshes.lshape(1)).refined(), truth[3:5], 2, 1e-7, target=31)
    adapted(meshes.lshape(1), truth[:1], interval=(9.639, 9.64))
    adapted(meshes.lshape(1), truth[:0], interval=(21, 28))
    adapted(meshes.lshape(1), truth[:2], 2, solver="iterative")


def adapt_for_every_equation():
    lshape, one_cell = meshes.lshape(1), meshes.square(1)
    adapted(meshes.interval(1), PI2 * np.array([900, 961]), interval=(8500, 9500))
    adapted(lshape, hho.exact.lshape(1).eigenvalues + 2.5, equation=Forms(convection, b=[3, 1]))
    adapted(lshape, [1.47562182408], tol=1e-5, equation=hho.Maxwell())
    adapted(one_cell, [4 * PI2**2], equation=hho.Plate(), boundary=hho.Supported())
    adapted(one_cell, [0.8 * PI2], equation=hho.Elasticity(1, 0.25), boundary=Sliding())
    adapted(meshes.disk(0), [3, 3], 2, 1e-4, target=3.1, density=0, boundary=hho.Steklov())
    adapted(meshes.sphere(0), [2, 2, 2], tol=1e-4, interval=(1, 3))
    thick = lshape.to_skfem() * grid("line", 1)
    adapted(thick, hho.exact.lshape(1).eigenvalues + PI2, tol=3e-3)


def adapt_keeps_the_data():
    mesh, by_cell = meshes.square(2).with_subdomains({"corner": [0]}), np.array([5.0, 1, 2, 1])
    for options in (
        {"diffusion": by_cell, "potential": {"corner": lambda x: 9 * x[0]}},
        {"density": by_cell, "boundary": hho.Periodic([np.pi, 0])},
        {"boundary": {"left": Robin(-20)}},
    ):
        alone = hho.adapt(mesh, 2, tol=1e-7, backend="scipy", **options)
        adapted(mesh, alone.eigenvalues, 2, 1e-5, **options)
    # Each rank may also give the values of its own cells alone.
    part = hho.distribute(meshes.square(4))
    alone = hho.adapt(mesh, 1, tol=1e-7, density=lambda x: 1 + (x[0] < 0.5), backend="scipy")
    adapted(part, alone.eigenvalues, density=1 + (part.centres[0] < 0.5))
    slender = meshes.polygon([(0, 0), (10, 0), (10, 0.3), (0, 0.3)])
    adapted(slender, [PI2 / 100 + PI2 / 0.09], tol=1e-5)
    pair = WORLD.Split(WORLD.rank // 2)
    assert_allclose(hho.adapt(mesh, 1, comm=pair).eigenvalues, 2 * PI2, rtol=1e-6)


def adapt_stops_on_every_rank():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = hho.adapt(meshes.lshape(1), 1, tol=1e-12, max_unknowns=3000)
    assert ["max_unknowns" in str(each.message) for each in caught] == [True] * (WORLD.rank == 0)
    assert_allclose(found.eigenvalues, hho.exact.lshape(1).eigenvalues, found.error_estimates[0])
    with pytest.raises(hho.ConvergenceError, match="max_unknowns"):
        hho.adapt(meshes.square(1), target=1e12)
    for rank, calls in ((0, 1), (1, 1), (0, 30), (1, 30)):
        left = iter(range(calls, -(10**9), -1))

        def failing(x, rank=rank, left=left):
            if WORLD.rank == rank and next(left) < 0:
                raise ZeroDivisionError("on one rank")
            return 1 + x[0]

        with pytest.raises(ZeroDivisionError, match="on one rank"):
            hho.adapt(meshes.lshape(1), 1, tol=1e-9, diffusion=failing)


def fifty_solves():
    gc.disable()
    mesh, peaks = meshes.square(24), []
    for turn in range(50):
        found = hho.eigensolve(mesh, 1, solver="iterative" if turn % 5 == 0 else "direct")
        assert_allclose(found.eigenvalues, 2 * PI2, rtol=1e-5)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    assert peaks[-1] < 1.05 * peaks[9], peaks


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    WORLD.Barrier()
    if WORLD.rank == 0:
        print("passed")
