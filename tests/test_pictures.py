"""Bodies, cuts and level surfaces against geometry, and what the figures show of them."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from matplotlib import pyplot
from matplotlib.colors import to_rgba
from support import grid, solve
from surfaces import hemisphere, on_sphere

import hho_skfem as hho
from hho_skfem import meshes
from hho_skfem.cli import main
from hho_skfem.domains.polytopal import unwrap
from hho_skfem.plotting.body import Body, Plane
from hho_skfem.plotting.legend import legends
from hho_skfem.plotting.raster import FRONT, Camera, rasterize, visible
from hho_skfem.plotting.scenes import Subject
from hho_skfem.plotting.simplices import Simplices


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def horseshoe():
    """One prism of height 1 over a U of area 7. No point sees all of its faces."""
    x, y = np.array([(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]).T
    sides = [[n, (n + 1) % 8, (n + 1) % 8 + 8, n + 8] for n in range(8)]
    points = [np.tile(x, 2), np.tile(y, 2), np.repeat([0, 1], 8)]
    return hho.PolytopalMesh(points, [[[*range(8)], [*range(8, 16)], *sides]])


def body_of(mesh):
    return Body(unwrap(hho.HHOBasis(mesh).mesh), 8000)


def subject_of(field):
    return Subject(field._modes, body_of(field.mesh))


def measure(shape):
    edges = np.diff(shape.points[shape.corners], axis=1)
    volumes = np.sqrt(abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))
    return volumes.sum() / max(edges.shape[1], 1)


def enclosed(shape):
    """By the divergence theorem, which holds only for a closed surface that faces out."""
    return np.linalg.det(shape.points[shape.corners] + [0.3, 0.5, 0.7]).sum() / 6


CUBES = [grid("tet", 2), meshes.cube(1), meshes.cube(2), grid("wedge", 2), meshes.voronoi(12, 3)]


@pytest.mark.parametrize(
    ("mesh", "area", "edges", "section", "rim", "tolerance"),
    [
        *((mesh, 6, 12, 1, 4, 1e-6) for mesh in CUBES),
        (horseshoe(), 30, 40, 7, 16, 0.02),
        (meshes.ball(0), 4 * np.pi, 0, 0.75 * np.pi, np.sqrt(3) * np.pi, 0.01),
    ],
)
def test_surfaces_outlines_and_sections(mesh, area, edges, section, rim, tolerance):
    body, plane = body_of(mesh), Plane(2, 0.5)
    found = body.surface, body.edges[0], body.section(plane), body.walls([plane])[1]
    assert [*map(measure, found)] == pytest.approx([area, edges, section, rim], rel=tolerance)


@pytest.mark.parametrize("mesh", CUBES)
def test_a_cutaway_is_closed_and_has_the_values_of_its_points(mesh):
    def cubic(x):
        return x[0] * (1 - x[0]) * x[1] + x[2]

    subject = subject_of(hho.interpolate(hho.HHOBasis(mesh, 2), cubic))
    skin = subject.scene("cutaway", Plane(0, 0.3)).skin
    assert enclosed(skin) == pytest.approx(0.3, rel=1e-3)
    np.testing.assert_allclose(skin.data[:, 0], cubic(skin.points.T), atol=1e-5)
    body, corner = subject.body, [Plane(0, 0.5), Plane(1, 0.25), Plane(2, 0.2)]
    rest = Simplices.join([body.behind(body.surface, corner), body.walls(corner)[0]])
    assert enclosed(rest) == pytest.approx(1 - 0.5 * 0.25 * 0.8, rel=1e-3)


@pytest.mark.parametrize("mesh", [*CUBES, meshes.cube(12), meshes.ball(0)])
def test_the_level_surface_of_a_distance_is_a_sphere(mesh):
    centre = 0 if mesh.p.min() < 0 else 0.5
    field = hho.interpolate(
        hho.HHOBasis(mesh, 4 - 3 * bool(centre)), lambda x: sum((x - centre) ** 2)
    )
    subject = subject_of(field)
    scene, radius = subject.scene("levels"), np.sqrt(0.4 * subject.reach)
    assert subject.reach == pytest.approx(0.75 if centre else 1, rel=0.01)
    np.testing.assert_allclose(
        np.linalg.norm(scene.skin.points - centre, axis=1), radius, rtol=0.03
    )
    caps = 6 * 2 * np.pi * radius * (radius - 0.5) if centre else 0
    assert measure(scene.skin) == pytest.approx(4 * np.pi * radius**2 - caps, rel=0.03)


def test_each_pixel_shows_the_first_point_on_its_ray():
    body = body_of(horseshoe())
    camera = Camera.framing(body.surface.points, 80)
    raster = rasterize(camera, body.surface.with_data(body.surface.points))

    def inside(points, margin):
        x, y, z = np.moveaxis(points, -1, 0)
        box = np.maximum(np.maximum(abs(x - 1.5), abs(y - 1.5)) - 1.5, abs(z - 0.5) - 0.5)
        return np.maximum(box, np.minimum(0.5 - abs(x - 1.5), y - 1)) < margin

    seen = raster.data[raster.triangle >= 0]
    rays = seen[:, None] + np.linspace(0, 5, 200)[:, None] * FRONT
    assert len(seen) > 2000 and inside(seen, 1e-6).all() and not inside(rays, -1e-6).any()


def test_three_edges_of_a_cube_are_hidden():
    body = body_of(meshes.cube(1))
    camera = Camera.framing(body.surface.points, 400)
    lines = visible(camera, body.edges[0], rasterize(camera, body.surface).nearness)
    foreshortened = np.linalg.norm(camera.axes[:2], axis=0).sum()
    drawn = np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1).sum()
    assert drawn == pytest.approx(3 * foreshortened, rel=0.01)


def test_thinning_keeps_the_shape_and_welding_keeps_a_jump():
    fine = body_of(meshes.lshape(60)).surface
    thin = fine.with_data(fine.points).welded().coarsened(1000)
    assert 300 < len(thin.points) <= 1000 and measure(thin) == pytest.approx(3, rel=0.1)
    steps = Simplices.apart(np.array([[[0.0], [1]], [[1], [2]]]), np.zeros((2, 2, 1)))
    assert len(steps.welded().points) == 3
    assert len(replace(steps, data=np.array([[0.0], [0], [1], [1]])).welded().points) == 4


def shown(figure, panel=0):
    return np.ma.filled(figure.axes[panel].images[0].get_array(), np.nan)


def test_the_default_view_shows_both_signs_of_a_mode_that_is_zero_outside():
    box = skfem.MeshHex.init_tensor([0, 1, 2], [0, 1], [0, 1])
    clamped, free = (
        solve(box, 2, degree=5, boundary=each()) for each in (hho.Dirichlet, hho.Neumann)
    )
    figure = clamped.plot([1])
    assert "cut at" in figure.axes[0].get_title()
    assert [np.nanmin(shown(figure)), np.nanmax(shown(figure))] == pytest.approx([-2, 2], rel=0.2)
    assert np.nanmax(abs(shown(clamped[1].plot(view="surface")))) < 0.1
    levels = shown(clamped.plot([1], view="levels"))
    np.testing.assert_allclose(abs(levels[np.isfinite(levels)]), 0.8, rtol=0.05)
    figure = free.plot([1])
    assert "cut at" not in figure.axes[0].get_title()
    assert np.nanmax(shown(figure)) == pytest.approx(1, rel=0.01)
    assert np.isnan(shown(free.plot([0], view="levels"))).all()  # a constant has none


def test_a_field_far_from_zero_is_cut_open_and_gets_its_own_scale():
    bump = hho.interpolate(
        hho.HHOBasis(meshes.cube(1), 5), lambda x: 300 + (4 * x * (1 - x)).prod(0)
    )
    figure = bump.plot()
    assert figure.axes[0].images[0].get_clim() == pytest.approx((300, 301), abs=0.02)
    assert np.nanmax(shown(figure)) > 300.9


def test_a_solid_is_drawn_bent():
    beam = skfem.MeshHex.init_tensor(np.linspace(0, 10, 4), [0, 1], [0, 0.5])
    beam = beam.with_boundaries({"free": lambda x: x[0] > 0})
    mode = solve(
        beam, 1, degree=2, equation=hho.Elasticity(1, 0.3), boundary={"free": hho.Neumann()}
    )[0]
    scene = subject_of(mode).scene("auto")
    moves = scene.gain * scene.skin.data
    assert abs(moves[scene.skin.points[:, 0] < 1e-9]).max() < 0.01
    assert abs(moves[scene.skin.points[:, 0] > 9.999, 2]) == pytest.approx(0.4, rel=0.05)
    # In the picture the tip, which is its lowest part, moves as far.
    lowest = []
    for field in (mode, hho.interpolate(hho.HHOBasis(beam), 1)):
        figure = field.plot()
        heights = np.linspace(*figure.axes[0].images[0].get_extent()[2:], len(shown(figure)))
        lowest.append(heights[np.isfinite(shown(figure)).any(axis=1)].min())
    assert 0.25 < abs(lowest[0] - lowest[1]) < 0.45


@pytest.mark.parametrize("view", ["surface", "cutaway", "levels", "slice"])
def test_a_complex_mode_is_shown_by_its_modulus(view):
    wave = hho.interpolate(hho.HHOBasis(meshes.cube(1), 5), lambda x: x[0] * np.exp(2j * x[1]))
    image = wave.plot(view=view).axes[0].images[0]
    assert image.get_clim() == pytest.approx((0, 1), abs=0.01)
    assert image.get_array().max() == pytest.approx(0.4 if view == "levels" else 1, abs=0.02)


def test_a_slice_has_the_outline_of_the_body():
    field = hho.interpolate(hho.HHOBasis(horseshoe(), 1), lambda x: x[0])
    for plane, length in ((("z", 0.5), 16), (("y", 2), 8), (("z", 0), 16 / 2), (("z", 1), 16 / 2)):
        line = field.plot(plane=plane).axes[0].lines[0].get_xydata()
        # Both sides of the plane are outlined.
        assert np.nansum(np.linalg.norm(np.diff(line, axis=0), axis=1)) == pytest.approx(2 * length)


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        (3, {"view": "iso"}, "view must be one of 'auto', 'surface'"),
        (3, {"view": "levels", "plane": ("z", 0.5)}, "not with 'levels'"),
        (3, {"view": "cutaway", "plane": ("z", 2)}, "z = 2 misses the mesh"),
        (3, {"plane": 0.5}, "an axis and a position"),
        (2, {"view": "levels"}, "needs a 3D mesh"),
    ],
)
def test_bad_views(dim, options, message):
    with pytest.raises(ValueError, match=message):
        solve([meshes.square, meshes.cube][dim - 2](1), 1).plot(**options)
    assert not pyplot.get_fignums()


def nested_cubes():
    tests = {
        "shell": lambda x: abs(x - 0.5).max(0) < 0.35,
        "core": lambda x: abs(x - 0.5).max(0) < 0.1,
    }
    mesh = meshes.cube(5).with_subdomains(tests).with_boundaries({"all": lambda x: True})
    return mesh.with_boundaries({"baffle": lambda x: abs(x[0] - 0.2) < 1e-9}, False)


def test_each_tag_has_its_own_area():
    body = body_of(nested_cubes())
    areas = {each.label: measure(each.shape) for row in legends(body).values() for each in row}
    sides = {repr(name): 1 for name in meshes.cube(1).boundaries}
    inner = {"'core'": 0.24, "'shell'": 2.16 + 0.24, "untagged": 6 + 2.16}
    assert areas == pytest.approx(sides | inner | {"'all'": 6, "'baffle'": 1})
    core = legends(body, Plane(2, 0.5))["subdomains"][1]
    assert measure(core.shape) == pytest.approx(2 * 0.04 + 4 * 0.02, rel=1e-3)


@pytest.mark.parametrize(
    "mesh",
    [
        meshes.interval(4).with_subdomains({"a": [0]}),
        meshes.voronoi(9).with_subdomains({"a": [0], "b": [1], "both": [0, 1]}),
        meshes.disk(0).with_boundaries({"cap": lambda x: x[1] > 0}),
        nested_cubes(),
    ],
)
def test_every_colour_of_the_legend_is_seen_in_a_panel(mesh):
    labels, seen = set(), set()
    for panel in mesh.plot().axes:  # each row ends with its legend
        seen |= {to_rgba(line.get_color()) for line in panel.lines}
        for image in panel.images[:1]:
            packed = np.unique(np.ascontiguousarray(image.get_array()).view(np.uint32))
            seen |= {*map(tuple, packed.view(np.uint8).reshape(-1, 4) / 255)}
        if legend := panel.get_legend():
            colours = {patch.get_facecolor() for patch in legend.get_patches()}
            assert len(colours) == len(legend.get_texts()) and colours <= seen
            labels, seen = labels | {text.get_text() for text in legend.get_texts()}, set()
    assert labels - {"untagged"} == {*map(repr, mesh.boundaries | mesh.subdomains)}


def test_tag_names_stay_text_in_a_figure(tmp_path):
    names = ["_hidden", r"$\nonsense{$", "a<b>&amp;", "鋼\n\0", "x" * 500]
    figure = meshes.square(2).with_subdomains({name: [0] for name in names}).plot()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        figure.savefig(tmp_path / "a.svg")
    text = (tmp_path / "a.svg").read_text(encoding="utf-8")
    for label in ["'_hidden'", r"'$\\nonsense{$'", "'a&lt;b&gt;&amp;amp;'", r"'\u92fc\n\x00'"]:
        assert f">{label}<" in text.replace("&apos;", "'").replace("&#x27;", "'")


def test_the_commands_draw(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pyplot.rc_context({"svg.fonttype": "none"}):
        assert main(["info", "cube:1", "--plot", "a.svg", "--plane", "z=0.5"]) == 0
        assert main("solve cube:1 -n 1 -k 4 --plot b.svg --view levels".split()) == 0  # noqa: SIM905
    assert "cut at z = 0.5" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert "u = " in (tmp_path / "b.svg").read_text(encoding="utf-8")
    for line, message in {
        "info cube:1 --plane z=0.5": "--plane needs --plot",
        "info cube:1 --plot c.vtu": ".svg .html",
        "info cube:1 --plot c.html --plane z=3": "misses the mesh",
        "info square:1 --plot c.png --plane z=0": "only a 3D mesh",
        "solve cube:1 --view levels": "--view needs --plot",
        "solve square:1 --plot c.png --view levels": "needs a 3D mesh",
    }.items():
        assert main(line.split()) == 1 and message in capsys.readouterr().err
    assert not list(tmp_path.glob("c.*"))


def test_a_mode_is_drawn_on_its_surface():
    dome = hemisphere(1).with_curved_boundary(on_sphere)
    scene = subject_of(solve(dome, 1, degree=4)[0]).scene("auto")
    assert measure(scene.skin) == pytest.approx(2 * np.pi, rel=2e-3)
    assert measure(scene.outline) == pytest.approx(2 * np.pi, rel=2e-3)
    heights = scene.skin.points[:, 2] * np.sqrt(1.5 / np.pi)
    np.testing.assert_allclose(scene.skin.data[:, 0], heights, atol=1e-3)
    image = solve(meshes.sphere(0), 1).plot().axes[0].images[0].get_array()
    assert np.ma.count(image) / image.size == pytest.approx(np.pi / 4, rel=0.06)


def test_a_surface_shows_its_rim_by_tags_and_a_closed_one_its_cells():
    dome = hemisphere(1).with_boundaries({"east": lambda x: x[0] > 0})
    east, rest = legends(body_of(dome))["boundaries"]
    assert measure(east.shape) == pytest.approx(8 * np.sin(np.pi / 8)) == measure(rest.shape)
    assert east.colour in [line.get_color() for line in dome.plot().axes[0].lines]
    (whole,) = legends(body_of(meshes.sphere(0)))["subdomains"]
    assert measure(whole.shape) == pytest.approx(4 * np.pi, rel=2e-3)
