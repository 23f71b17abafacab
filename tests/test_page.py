"""The page, as a browser with no network shows it."""

import io
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from mesh_files import gmsh2
from plotly.offline import get_plotlyjs
from support import solve

import hho_skfem as hho
from hho_skfem import meshes
from hho_skfem.cli import main

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
NAMES = [
    "</script><script>window.harm=1</script>",
    "<!--<script>",
    '"><img src=x onerror="window.harm=1">',
    "<b>$x$ &amp; ${title} %{x}</b> é",
]
PATH = "<img src=x onerror=window.harm=1>&lt;$script"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs chromium")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=FLAGS)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, motion="reduce"):
    """The page must ask for nothing but its own file, and raise no error."""
    size = {"width": 700, "height": 450}
    with browser.new_context(offline=True, viewport=size, reduced_motion=motion) as context:
        page, requests, errors = context.new_page(), [], []
        page.set_default_timeout(120_000)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error.stack))
        # This includes whatever the page's security policy blocks.
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.goto(path.as_uri())
        yield page
        assert not errors, errors
        assert requests == [page.url]
        assert all(frame.evaluate("window.harm") is None for frame in page.frames)


def picture(page):
    """Less the colour bar."""
    return imread(io.BytesIO(page.locator("#plot").screenshot()))[:, :-110, :3]


def redness(image):
    """The shares of the picture that are red, and blue."""
    lead = image[..., 0] - image[..., 2]
    return (lead > 0.15).mean(), (lead < -0.15).mean()


def drawn(page, *names):
    code = "names => names.map(name => Array.from(document.getElementById('plot').data[0][name]))"
    return np.array(page.evaluate(code, names), dtype=float)


def set_phase(page, degrees):
    page.locator("#phase").fill(str(degrees))


def test_a_mode_is_chosen_turned_and_vibrates_and_names_stay_text(browser, tmp_path):
    mesh = meshes.cube(2).with_subdomains({name: [n] for n, name in enumerate(NAMES)})
    spectrum, path = solve(mesh, 2, degree=3), tmp_path / f"{PATH}.html"
    spectrum.save(path)
    with opened(browser, path) as page:
        assert page.title() == page.text_content("h1") == PATH
        red, blue = redness(picture(page))
        assert red > 0.01 and blue == 0
        set_phase(page, 180)
        red, blue = redness(picture(page))
        assert blue > 0.01 and red == 0

        set_phase(page, 0)
        page.select_option("#mode", label=f"mode 2: λ = {spectrum.eigenvalues[1]:.8g}")
        page.select_option("#view", label="levels")
        *x, values = drawn(page, "x", "y", "z", "intensity")
        assert abs(values - spectrum[1](x)).mean() < 0.01 < 1 < abs(values).mean()
        before = picture(page)
        assert min(redness(before)) > 0.005

        page.mouse.move(300, 250)
        page.mouse.down()
        page.mouse.move(420, 250, steps=2)
        page.mouse.up()
        assert (abs(picture(page) - before) > 0.1).mean() > 0.01
        eye = "document.getElementById('plot').layout.scene.camera.eye"
        turned = page.evaluate(eye)
        page.click("#play")
        swung = "first => document.getElementById('plot').data[0].intensity[0] * first < 0"
        page.wait_for_function(swung, arg=values[0])
        page.click("#play")
        page.select_option("#mode", label="subdomains")
        assert page.evaluate(eye) == pytest.approx(turned)

        assert page.locator("#legend label").all_text_contents() == [*map(repr, NAMES), "untagged"]
        assert page.locator("img, b").count() == 0
        page.locator("#legend input").last.uncheck()
        assert min(redness(picture(page))) > 0.005  # the first two tags are blue and orange


def test_a_complex_mode_travels_in_a_notebook(browser, tmp_path):
    spectrum = solve(meshes.interval(8), 2, degree=4, boundary=hho.Robin(2j))
    path = tmp_path / "notebook.html"
    path.write_text(f"<meta charset=utf-8>{spectrum._repr_html_()}", encoding="utf-8")
    with opened(browser, path, motion="no-preference") as notebook:
        assert notebook.locator("tr").count() == 3
        page = notebook.frames[1]
        page.locator("iframe, #plot").scroll_into_view_if_needed()
        page.wait_for_function("() => document.getElementById('phase').value > 10")
        page.select_option("#mode", index=1)
        set_phase(page, 90)
        x, y = drawn(page, "x", "y")
        np.testing.assert_allclose(y, spectrum[1](x.clip(0, 1)).imag, atol=1e-3)


def test_the_command_writes_a_solid_that_moves(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / f"{PATH}.msh").write_text(gmsh2(), encoding="utf-8")
    solid = "-n 1 -k 4 --equation elasticity --young 1 --poisson 0.3 --boundary sliding"
    assert main(["solve", f"{PATH}.msh", *solid.split(), "-o", "a.npz", "--plot", "a.html"]) == 0
    with opened(browser, tmp_path / "a.html") as page:
        assert page.text_content("h1") == f"{PATH}.msh" and redness(picture(page))[0] > 0.05
        moved = drawn(page, "x", "y")
        set_phase(page, 90)
        rest = drawn(page, "x", "y")
    mode = hho.load_spectrum("a.npz")[0](rest.clip(1e-9, 1 - 1e-9))
    gain = abs(moved - rest).max() / abs(mode).max()
    assert 0.03 < abs(moved - rest).max() < 0.1
    np.testing.assert_allclose(moved - rest, gain * mode, atol=2e-3)


def test_a_large_mesh_makes_a_small_page(tmp_path):
    field = hho.interpolate(hho.HHOBasis(meshes.lshape(120), 0), lambda x: x[0])
    field.save(tmp_path / "a.html")
    blank = get_plotlyjs()
    assert 1e5 < (tmp_path / "a.html").stat().st_size - len(blank.encode()) < 2e6


def test_a_failed_page_leaves_the_old_one(tmp_path, monkeypatch):
    (tmp_path / "a.html").write_text("old")
    write = Path.write_text
    monkeypatch.setattr(Path, "write_text", lambda path, text, **how: write(path, "\ud800", **how))
    with pytest.raises(UnicodeError):
        solve(meshes.interval(2), 1).save(tmp_path / "a.html")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
