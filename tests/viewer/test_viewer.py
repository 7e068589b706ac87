"""The pages of `view`, in a real Chromium."""

import os
import shutil
import signal
import subprocess
import urllib.error
import urllib.request

import h5py
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from helpers import BRUSSELATOR, ROOT, command_line, run
from nftpetsc import read_recording, read_report
from nftpetsc.display.reading import read_result
from nftpetsc.viewer import data
from nftpetsc.viewer.page import page_text

STORED = ROOT / "tests" / "format-1"
SURFACE = "document.getElementById('surface')"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    flags = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def page(browser):
    faults = []
    with browser.new_context(viewport={"width": 1000, "height": 800}) as context:
        opened = context.new_page()
        opened.set_default_timeout(90_000)
        expect.set_options(timeout=90_000)
        opened.on("pageerror", lambda error: faults.append(error))
        opened.on("console", lambda line: line.type == "error" and faults.append(line.text))
        opened.on(
            "request",
            lambda r: (
                r.url.startswith(("file:", "blob:", "data:", "http://127.0.0.1:"))
                or faults.append(r.url)
            ),
        )
        yield opened
        assert not faults


def load(page, folder, source):
    path = folder / "page.html"
    path.write_text(page_text(data.page_data(read_result(source), None)), "utf-8")
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-shown]")


def test_surface_plays_scrubs_turns_and_saves(page, tmp_path):
    source = STORED / "recording.h5"
    assert run(tmp_path, "-m", "nftpetsc", "view", source, "-o", "run.html").returncode == 0
    page.goto((tmp_path / "run.html").as_uri())
    page.wait_for_selector("body[data-shown]")
    page.click("#play")
    page.wait_for_function("document.getElementById('frame').value > 1")
    page.click("#play")
    page.fill("#frame", "12")
    expect(page.locator("#clock")).to_have_text("t = 0.012 s")
    frame = read_recording(source).field("h_e", 12)
    np.testing.assert_allclose(page.evaluate(f"{SURFACE}.data[0].z"), frame, rtol=1e-6)

    eye = f"Object.values({SURFACE}._fullLayout.scene._scene.getCamera().eye)"
    first = np.array(page.evaluate(eye))
    page.mouse.move(400, 300)
    page.mouse.down()
    page.mouse.move(550, 330, steps=3)
    page.mouse.up()
    assert np.linalg.norm(page.evaluate(eye) - first) > 0.3

    middle = round(float(frame.mean()), 3)
    page.fill("#high", str(middle))
    page.select_option("#colours", "Cividis")
    page.wait_for_function(f"{SURFACE}.data[0].colorscale == 'Cividis'")
    assert np.max(page.evaluate(f"{SURFACE}.data[0].z")) == middle
    assert np.linalg.norm(page.evaluate(eye) - first) > 0.3
    with page.expect_download() as download:
        page.click("#save")
    with Image.open(download.value.path()) as image:
        assert np.mean(np.array(image.convert("RGB"))[..., 2] < 200) > 0.05  # more than its bar

    # Last, since Plotly zooms the farther the longer a frame takes.
    distance = np.linalg.norm(page.evaluate(eye))
    page.mouse.move(400, 300)
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"Math.hypot(...{eye}) < {0.98 * distance}")


def test_a_triangulated_surface_plays_and_names_its_vertices(page, tmp_path):
    recording = read_recording(ROOT / "tests/format-2/surface-recording.h5")
    load(page, tmp_path, recording)
    page.click("#play")
    page.wait_for_function("document.getElementById('frame').value > 1")
    page.click("#play")
    page.fill("#frame", "12")
    expect(page.locator("#clock")).to_have_text("t = 0.6 s")
    mesh, frame = recording.surface, recording.field("u", 12)
    vertices, values, x, i, j, k = (
        np.array(page.evaluate(f"Array.from({SURFACE}.data[0].{name})"))
        for name in ("customdata", "intensity", "x", "i", "j", "k")
    )
    np.testing.assert_allclose(values, frame[vertices], rtol=1e-6)
    np.testing.assert_allclose(x, mesh.vertices[vertices, 0], atol=1e-6)
    np.testing.assert_array_equal(np.sort(vertices[np.c_[i, j, k]]), np.sort(mesh.triangles))
    page.mouse.move(450, 330)
    page.mouse.move(460, 340, steps=3)
    _, vertex, value = page.locator("#surface .hovertext").text_content().replace(":", "").split()
    assert float(value) == pytest.approx(frame[int(vertex)], rel=1e-6)

    report = read_report(ROOT / "tests/format-2/stopped-surface-map-report.h5")
    load(page, tmp_path, report)
    state = page.evaluate("Array.from(document.getElementById('state').data[0].intensity)")
    np.testing.assert_allclose(state, report.state(0, "first", "u")[mesh.used], rtol=1e-6)


def test_a_click_shows_that_points_spectrum_and_state(page, tmp_path):
    report = read_report(STORED / "report.h5")
    for number, point in ((0, 2), (1, len(report.branches[1].parameter) - 1)):
        load(page, tmp_path, report.path)  # afresh, or a redraw could clear the hover
        branch = report.branches[number]
        place = page.evaluate(
            """([x, y]) => {
                const plot = document.getElementById('diagram'), box = plot.getBoundingClientRect();
                const { xaxis, yaxis } = plot._fullLayout;
                return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
            }""",
            [branch.parameter[point], branch.maximum["h_e"][point]],
        )
        page.mouse.move(*place)
        page.wait_for_selector("#diagram .hovertext")
        page.mouse.click(*place)
        expect(page.locator("#chosen")).to_contain_text(
            f"point {point}: r = {branch.parameter[point]:.9g}"
        )
        page.wait_for_function(
            "x => document.getElementById('spectrum').data[0].x[0] == x",
            arg=branch.leading[point, 0].real,
        )
        expect(page.locator("#values")).to_contain_text(f"{branch.minimum['h_e'][point]:.7g}")
    state = page.evaluate("document.getElementById('state').data[0].z")
    np.testing.assert_allclose(state, report.state(1, "last", "h_e"), rtol=1e-6)


def test_a_point_without_stability_shows_no_count(page, tmp_path):
    path = shutil.copy(STORED / "report.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file["branches/0/unstable"][:] = -1
    load(page, tmp_path, path)
    expect(page.locator("#chosen")).to_contain_text("stability not computed")


def test_thinning_is_stated_and_users_text_stays_text(page, tmp_path, monkeypatch):
    name, source = "<!--<script>alert(1)<a href='x'>@PLOTLY@", tmp_path / "<i>run.h5"
    shutil.copy(STORED / "recording.h5", source)
    with h5py.File(source, "r+") as file:
        file.move("fields/h_e", f"fields/{name}")
        file[f"fields/{name}"].attrs["unit"] = "</script><b>"
        file.attrs["fields"] = [name]
    monkeypatch.setattr(data, "SIDE", 3)
    monkeypatch.setattr(data, "FRAMES", 10)
    load(page, tmp_path, source)
    expect(page.locator("#note")).to_have_text(
        "Thinned: this page shows 3 × 2 of the 6 × 4 nodes; one frame in 5."
    )
    expect(page.locator("#title")).to_have_text(source.name)
    for place in ("#field", "#traces .ytitle"):
        expect(page.locator(place)).to_have_text(f"{name} (</script><b>)")
    assert not page.locator("#recording a[*|href], i, b").count()


def test_live_page_follows_a_run(page, tmp_path):
    words = command_line(["-m", "nftpetsc", "view", "--live", "run.h5"], 1)
    with subprocess.Popen(
        words,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
        env=dict(os.environ),
        # A shell's background job ignores SIGINT, and would pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as server:
        try:
            url = server.stdout.readline().split()[-1]
            assert url.startswith("http://127.0.0.1:")
            with pytest.raises(urllib.error.HTTPError, match="404"):
                urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                    url.rsplit("/", 2)[0] + "/data"
                )
            page.goto(url)
            expect(page.locator("#note")).to_contain_text("Waiting")
            for time in (1, 2):
                run(
                    tmp_path,
                    "-m",
                    "nftpetsc",
                    "simulate",
                    BRUSSELATOR,
                    "--grid",
                    6,
                    "--time",
                    time,
                    "--resume",
                )
                expect(page.locator("#clock")).to_have_text(f"t = {time}")
            page.goto("about:blank")
        finally:
            server.send_signal(signal.SIGINT)
    assert server.returncode == 0
