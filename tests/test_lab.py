"""The lab and the live figures of the built book, in headless Chromium and against Python."""

import base64
import functools
import io
import re

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from test_site import BUILD, DESKTOP, FAULTS, PAGES, PHONE, TOUCH, html, swipe, visiting

import psido_utils as pu
from psido_utils import methods, phantoms
from psido_utils.any_scan import Solver
from psido_utils.geometry import pixel_centres
from psido_utils.noise import estimate_noise, tv_parameter
from tools.lab import objects
from tools.lab.driver import METHODS, Lab

pytestmark = pytest.mark.site

PAGE = "html/book/lab.html"
SCANS = {
    "usual": ("Ellipses", {"Arc": 120, "Direction": 90, "Views": 120, "Noise": 1.5}),
    "short and oblique": ("Polygons", {"Arc": 75, "Direction": 17, "Views": 50, "Noise": 0.5}),
    "few views": ("Head", {"Arc": 177, "Direction": 130, "Views": 24, "Noise": 4}),
    "a quarter turn": ("Holes", {"Arc": 140, "Direction": 179, "Views": 180, "Noise": 0}),
}
X, Y = pixel_centres(128, 2 / 128)
IS_SCANNED = "document.querySelector('[data-method=fbp]').ariaBusy == 'false'"


@pytest.fixture(scope="module")
def visit(browser, origin):
    with visiting(browser, origin, PAGE, DESKTOP) as (page, faults):
        yield Lab(page), faults


@pytest.fixture
def lab(visit):
    """One page serves most tests. None may cause an error, or a request to another host."""
    opened, faults = visit
    yield opened
    assert faults == []


@functools.cache
def network():
    from psido_utils.networks import load_network

    return load_network("psidonet-a")


def in_python(method, geometry, sinogram):
    options = {"lam": tv_parameter(pu.Radon(geometry), sinogram)} if method == "tv" else {}
    solve = methods.reconstructor(method, geometry, **options)
    # The lab's noise is white, and is read as such.
    return solve(sinogram, **{"sigma": estimate_noise(sinogram)} if method == "psidonet-a" else {})


def picture(canvas):
    """What a canvas shows, as ``[row, column, colour]`` from 0 to 1."""
    encoded = canvas.evaluate("canvas => canvas.toDataURL()").partition(",")[2]
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")) / 255


def shown(lab, method):
    return picture(lab.page.locator(f"[data-method={method}] canvas"))


def scanned(lab):
    """The truth, without waiting for the slower methods."""
    lab.page.wait_for_function(IS_SCANNED, polling=100)
    return lab.truth


@pytest.mark.parametrize("name", SCANS)
def test_each_method_agrees_with_python(lab, name):
    chosen, sliders = SCANS[name]
    lab.page.get_by_role("button", name=chosen).click()
    lab.set(**sliders)
    geometry, sinogram = lab.geometry, lab.sinogram
    truth, clean = phantoms.scan_fine_image(objects.objects()[chosen], geometry)
    assert len(geometry.angles) == sliders["Views"]
    assert pu.relative_error(truth, lab.truth) < 1e-6
    noise = np.sqrt(np.mean((sinogram - clean) ** 2)) / clean.max()
    assert noise == pytest.approx(sliders["Noise"] / 100, rel=0.05, abs=1e-4)
    spectrum = np.log10(1 + abs(np.fft.fftshift(np.fft.fft2(truth))))
    assert pu.relative_error(spectrum, lab.spectrum) < 1e-3
    for method in METHODS:
        image = lab.image(method)
        difference = pu.relative_error(in_python(method, geometry, sinogram), image)
        print(f"{method} differs by {difference:.1e}")
        assert difference < 1e-3, method
        assert abs(shown(lab, method)[..., 0] - image.clip(0, 1)).max() < 1 / 255
        note = lab.page.locator(f"[data-method={method}] .live-note").inner_text()
        error, decibels = map(float, re.findall(r"[\d.]+", note))
        assert error == pytest.approx(pu.relative_error(truth, image), abs=0.006)
        assert decibels == pytest.approx(pu.psnr(truth, image), abs=0.06)


def test_each_slider_changes_every_result_by_keyboard(lab):
    lab.set(**SCANS["usual"][1])
    for label in ("Arc", "Direction", "Views", "Noise"):
        before = {method: lab.image(method) for method in METHODS}
        lab.page.get_by_role("slider", name=label).press("PageDown")
        lab.wait()
        for method in METHODS:
            assert pu.relative_error(before[method], lab.image(method)) > 0.005, (label, method)


def test_the_stages_and_the_error_maps_are_shown(lab):
    stages = Solver(network(), lab.geometry).stages(lab.sinogram, estimate_noise(lab.sinogram))
    for number, image in enumerate(stages):
        lab.set(Stage=number)
        assert abs(shown(lab, "psidonet-a")[..., 0] - image.clip(0, 1)).max() < 0.01
    assert abs(stages[0] - stages[-1]).max() > 0.05

    lab.page.get_by_label("Error maps").check()
    for method in METHODS:
        error = lab.image(method) - lab.truth
        red, _, blue = np.moveaxis(shown(lab, method), -1, 0)
        large = abs(error) > 0.02
        assert large.any() and np.array_equal((red > blue)[large], (error > 0)[large])
    lab.page.get_by_label("Images").check()


def test_only_the_last_of_many_changes_counts(lab):
    arc = lab.page.get_by_role("slider", name="Arc")
    for _ in range(6):
        arc.press("ArrowLeft")
    lab.wait()
    assert lab.page.evaluate("psidoLab.scan.settings.arc") == int(arc.input_value())
    expected = in_python("ista", lab.geometry, lab.sinogram)
    assert pu.relative_error(expected, lab.image("ista")) < 1e-3


def test_drawing_with_the_mouse_changes_every_result(lab):
    lab.press("Clear")
    assert not any(lab.image(method).any() for method in METHODS)
    expect(lab.page.locator("[data-method=tv] .live-note")).to_have_text("nothing to scan")

    lab.set(Brush=20)
    frame, mouse = lab.page.get_by_role("application"), lab.page.mouse
    frame.scroll_into_view_if_needed()
    box = frame.bounding_box()
    mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 0.25 * box["height"])
    mouse.down()
    mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 0.25 * box["height"], steps=3)
    mouse.up()
    lab.wait()
    stroke = np.hypot(np.maximum(abs(X) - 0.4, 0), Y - 0.5) < 10 / 64
    assert pu.relative_error(stroke, lab.truth) < 0.2
    for method in METHODS:
        assert lab.image(method)[stroke].mean() > 0.5, method

    for shade, value in [("Grey", 0.5), ("Black", 0), ("White", 1)]:
        lab.page.get_by_label(shade).check()
        frame.click(position={"x": box["width"] / 2, "y": box["height"] / 4})
        assert scanned(lab)[32, 64] == pytest.approx(value)
    lab.page.get_by_role("button", name="Undo").click()
    assert scanned(lab)[32, 64] == 0


def test_drawing_by_keyboard_does_not_turn_the_page(lab):
    lab.page.get_by_role("button", name="Clear").click()
    frame = lab.page.get_by_role("application")
    frame.press("Space")
    dot = scanned(lab)
    for _ in range(3):
        frame.press("Shift+ArrowRight")
    line = scanned(lab)
    frame.press("ArrowLeft")
    assert line.sum() > 1.2 * dot.sum() > 0
    assert np.array_equal(scanned(lab), line) and PAGE in lab.page.url


def test_fbp_stays_busy_until_it_shows_the_last_change(lab):
    lab.press("Ellipses")
    arc_when_done = lab.page.evaluate(
        """() => new Promise((resolve) => {
          const fbp = document.querySelector("[data-method=fbp]");
          const check = () => fbp.ariaBusy === "false" && resolve(psidoLab.scan.settings.arc);
          new MutationObserver(check).observe(fbp, { attributeFilter: ["aria-busy"] });
          psidoLab.adjust({ arc: 70 });
          psidoLab.adjust({ arc: 100 });
        })"""
    )
    assert arc_when_done == 100


def png(image):
    encoded = io.BytesIO()
    image.save(encoded, "png")
    return encoded.getvalue()


def test_a_dropped_image_is_scanned_and_never_sent(lab):
    wide = np.zeros((100, 300), np.uint8)
    wide[:50] = 80
    requests = []
    lab.page.context.on("request", lambda request: requests.append(request.url))
    transfer = lab.page.evaluate_handle(
        """bytes => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([new Uint8Array(bytes)], 'mine.png', {type: 'image/png'}));
            return transfer;
        }""",
        list(png(Image.fromarray(wide))),
    )
    lab.page.dispatch_event(".lab", "drop", {"dataTransfer": transfer})
    lab.page.wait_for_function("psidoLab.scan.truth[10 * 128 + 64] > 0.9", polling=100)
    assert pu.relative_error((Y > 0) & (np.hypot(X, Y) < 62 / 64), lab.truth) < 0.15
    # Chromium fetches the page's icon again whenever the address follows the settings.
    icon = lab.page.evaluate("document.querySelector('link[rel~=icon]').href")
    assert [url for url in requests if not url.startswith("blob:") and url != icon] == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"not an image", "could not be read"),
        (lambda: b"", "could not be read"),
        (lambda: png(Image.new("1", (15000, 15000))), "15000 × 15000"),
        (lambda: png(Image.new("L", (9, 9))), "black"),
        (lambda: png(Image.new("RGBA", (9, 9))), "clear"),
    ],
)
def test_a_bad_image_gets_a_message_and_changes_nothing(lab, tmp_path, content, message):
    before = scanned(lab)
    path = tmp_path / f"{tmp_path.name}.png"
    path.write_bytes(content())
    upload(lab, path)
    alert = lab.page.locator(".lab").get_by_role("alert")
    expect(alert).to_contain_text(re.compile(f"{path.name}.*{message}"), timeout=60_000)
    expect(alert).to_be_in_viewport()
    assert 0 < alert.bounding_box()["y"] - lab.page.locator(".lab-open").bounding_box()["y"] < 60
    assert np.array_equal(scanned(lab), before)


def upload(lab, path):
    with lab.page.expect_file_chooser() as asked:
        lab.page.get_by_role("button", name="Your image").click()
    asked.value.set_files(path)


RAMP = (np.hypot(X, Y) < 0.8) * (X + 1) / 1.8
STROKE = (abs(Y) < 0.1) * (abs(X) < 0.6) * 1.0


def photograph():
    """50 megapixels, as a phone takes them, with the ramp in the middle."""
    wide = np.pad(RAMP * 255, [(0, 0), (21, 21)]).astype(np.uint8)
    return Image.fromarray(wide).resize((8160, 6144), Image.Resampling.NEAREST)


def ink(grey):
    return Image.fromarray(np.dstack([0 * STROKE + grey, 255 * STROKE]).astype(np.uint8))


@pytest.mark.parametrize(
    ("name", "make", "expected"),
    [
        ("black-on-clear.png", lambda: ink(0), STROKE),
        ("white-on-clear.png", lambda: ink(255), STROKE),
        ("16-bits.png", lambda: Image.fromarray((RAMP * 65535).astype(np.uint16)), RAMP),
        ("9-of-16-bits.png", lambda: Image.fromarray((RAMP * 500).astype(np.uint16)), RAMP),
        ("photograph.jpg", photograph, RAMP),
    ],
)
def test_an_image_of_any_usual_kind_becomes_the_object(lab, tmp_path, name, make, expected):
    make().save(tmp_path / name)
    lab.page.get_by_role("button", name="Clear").click()
    upload(lab, tmp_path / name)
    lab.page.wait_for_function("psidoLab.sketch.image.some(Boolean)", polling=100)
    assert pu.relative_error(expected, scanned(lab)) < 0.12


def test_a_reload_keeps_the_drawing_and_a_link_the_settings(browser, origin):
    def state(page):
        page.wait_for_function(f"window.psidoLab && {IS_SCANNED}", polling=100)
        return page.evaluate(
            "[psidoLab.scan.settings, psidoLab.results.view, psidoLab.sketch.name]"
        )

    address = f"{PAGE}?object=Bars&arc=999&count=x&noise=2.5"
    with visiting(browser, origin, address, DESKTOP) as (page, faults):
        settings, _, name = state(page)
        assert (settings, name) == (
            {"arc": 180, "direction": 90, "count": 120, "noise": 2.5},
            "Bars",
        )
        page.get_by_role("slider", name="Views").fill("33")
        page.get_by_role("application").click()
        page.get_by_label("Error maps").check()
        page.wait_for_url(re.compile("object=own.*count=33.*show=errors"))
        before, drawing = state(page), page.evaluate("psidoLab.sketch.image.join()")
        page.reload()
        assert state(page) == before and page.evaluate("psidoLab.sketch.image.join()") == drawing

        page.evaluate("sessionStorage.clear()")  # As it is for whoever is sent the link.
        page.reload()
        assert state(page)[:2] == before[:2]
        expect(page.locator(".lab-message")).to_contain_text("drawing stayed")
        assert faults == []


def test_a_small_laptop_shows_the_results_with_every_control(lab):
    lab.page.set_viewport_size({"width": 1366, "height": 650})  # 768, less the browser's bars
    lab.page.get_by_role("button", name="Ellipses").click()
    lab.page.evaluate("scrollTo({top: 0, behavior: 'instant'})")
    parts = lab.page.locator(".lab-bench :is(.live-panel, label, button):visible")
    bottoms = parts.evaluate_all("all => all.map(part => part.getBoundingClientRect().bottom)")
    lab.page.set_viewport_size(DESKTOP)
    assert len(bottoms) > 20 and max(bottoms) <= 650


def test_an_experiment_describes_only_the_picture_on_show(lab):
    page, text = lab.page, lab.page.locator(".lab-guide p")
    page.get_by_role("button", name="Lose an edge").click()
    first = text.inner_text()
    page.locator(".lab-guide button").click()
    second = text.inner_text()
    assert "" != first != second != ""
    page.get_by_role("application").click()
    expect(text).to_be_empty()
    page.keyboard.press("Control+z")
    assert text.inner_text() == second
    for key, expected in [("ArrowRight", ""), ("ArrowLeft", second)]:
        page.get_by_role("slider", name="Arc").press(key)
        assert text.inner_text() == expected
    page.get_by_role("button", name="Lose an edge").click()
    page.get_by_role("button", name="Head").click()
    page.get_by_role("button", name="Take only 30 views").click()
    page.get_by_role("button", name="Undo").click()
    expect(text).to_be_empty()
    expect(page.get_by_role("button", name="Head")).to_have_attribute("aria-pressed", "true")


def start(lab, title):
    lab.press(title)
    expect(lab.page.locator(".lab-guide a").first).to_be_visible()


def share_of(feature, image):
    """How much of a pattern with mean zero an image has."""
    return np.sum(feature * image) / np.sum(feature**2)


def test_the_experiment_loses_an_edge(lab):
    def kept():
        """FBP's steepest slope across the flat bar and across the upright one."""
        image = lab.image("fbp")
        return abs(np.diff(image[86:106, 51])).max(), abs(np.diff(image[67, 89:109])).max()

    start(lab, "Lose an edge")
    flat, upright = kept()
    assert flat > 3 * upright
    lab.press("Turn the scanner by 90°")
    flat, upright = kept()
    assert upright > 3 * flat


def test_the_experiment_hides_a_feature(lab):
    start(lab, "Hide a feature in the wedge")
    left, right = ((lab.truth - 0.5) * (np.hypot(X - x, Y) < 0.35) for x in (-0.4, 0.4))
    for seen, hidden in [(left, right), (right, left)]:
        for method in METHODS:
            assert share_of(seen, lab.image(method)) > 0.2, method
            assert abs(share_of(hidden, lab.image(method))) < 0.05, method
        lab.page.locator(".lab-guide button").click()
        lab.wait()


def test_the_experiment_makes_the_network_invent_gaps(lab):
    start(lab, "Make the network invent one")
    _, of_chain = phantoms.scan_fine_image(lab.fine_object, lab.geometry)
    _, of_beads = phantoms.scan_fine_image(objects.beads(), lab.geometry)
    assert np.linalg.norm(of_chain - of_beads) < 0.3 * np.linalg.norm(of_chain - lab.sinogram)

    def links(image):
        """The mean of the three links' faintest places."""
        axis = image[63:65].mean(axis=0)
        return np.mean([axis[abs(X[0] - x) < 0.1].min() for x in (-0.4, 0, 0.4)])

    true = links(lab.truth)
    assert true > 0.3
    assert links(lab.image("psidonet-a")) < 0.5 * true
    assert links(lab.image("tv")) > 0.8 * true
    lab.press("Scan all 180°")
    assert links(lab.image("psidonet-a")) == pytest.approx(true, rel=0.25)


def test_the_experiment_finds_a_wedge_worse_than_few_views(lab):
    def errors():
        return {method: pu.relative_error(lab.truth, lab.image(method)) for method in METHODS}

    start(lab, "Take only 30 views")
    spread = errors()
    lab.press("Put them within 45°")
    for method in ("tv", "psidonet-a"):
        assert spread[method] < min(spread["fbp"], errors()[method]) / 2
    expect(lab.page.locator(".lab-caution")).to_be_empty()
    lab.page.get_by_role("slider", name="Arc").fill("30")
    scanned(lab)
    expect(lab.page.locator(".lab-caution")).to_contain_text("arcs under 40°")


def test_it_works_from_disk_on_a_phone_in_the_dark_and_by_touch(browser):
    options = TOUCH | {"color_scheme": "dark"}
    folder = f"{BUILD.as_uri()}/"
    with visiting(browser, folder, f"{PAGE}#lose-an-edge", PHONE, **options) as (page, faults):
        lab = Lab(page)
        expect(page.locator(".lab-guide")).to_contain_text("An edge is visible")
        expect(page.locator(".tag_live-lab")).to_be_hidden()
        page.wait_for_url(re.compile("object=Bars"))
        frame, arc = page.get_by_role("application"), page.get_by_role("slider", name="Arc")
        before = lab.truth
        assert swipe(frame, down=-100) > 50 and swipe(arc, down=-100) > 50
        assert np.array_equal(scanned(lab), before) and arc.input_value() == "60"
        assert swipe(arc, right=60) == 0 and int(arc.input_value()) > 100
        page.get_by_role("button", name="Draw", exact=True).tap()
        assert swipe(frame, down=-60) == 0
        assert before[50, 38] < 1 and scanned(lab)[50, 38] == 1
        assert page.evaluate(FAULTS) + faults == []
        colour = page.locator(".lab").evaluate("lab => getComputedStyle(lab).color")
        assert min(map(int, re.findall(r"\d+", colour))) > 180


@pytest.mark.parametrize("missing", ["JavaScript", "Worker", "WebAssembly"])
def test_a_still_picture_stays_where_it_cannot_run(browser, origin, missing):
    with browser.new_context(java_script_enabled=missing != "JavaScript") as context:
        page = context.new_page()
        if missing == "Worker":
            page.add_init_script("delete window.Worker")
        if missing == "WebAssembly":  # The workers' script is a blob.
            page.add_init_script("""window.Blob = class extends Blob {
                constructor(parts, kind) { super(['delete self.WebAssembly;', ...parts], kind) }
            }""")
        page.goto(origin + PAGE, timeout=120_000)
        if missing != "JavaScript":
            expect(page.locator(".lab-failure")).to_contain_text("could not run", timeout=120_000)
        expect(page.locator(".tag_live-lab img")).to_be_visible()
        expect(page.locator("#lose-an-edge")).to_be_visible()
        expect(page.locator(".lab")).to_have_count(0)


def test_data_that_do_not_load_are_reported_and_can_be_tried_again(browser, origin):
    with browser.new_context() as context:
        page = context.new_page()
        page.route("**/lab/data.js*", lambda route: route.abort(), times=1)
        page.goto(origin + PAGE, timeout=120_000)
        expect(page.locator(".lab-failure")).to_contain_text("data did not load")
        page.get_by_role("button", name="Try again").click()
        expect(page.locator(".lab")).to_be_visible(timeout=120_000)


@pytest.mark.parametrize(("cores", "workers"), [(2, 2), (8, 3)])
def test_the_methods_take_turns_on_few_cores(browser, origin, cores, workers):
    with browser.new_context() as context:
        page = context.new_page()
        page.set_default_timeout(120_000)
        page.add_init_script(
            f"Object.defineProperty(navigator, 'hardwareConcurrency', {{value: {cores}}})"
        )
        page.goto(origin + PAGE)
        lab = Lab(page)
        assert len(page.workers) == workers
        for method in METHODS:
            expected = in_python(method, lab.geometry, lab.sinogram)
            assert pu.relative_error(expected, lab.image(method)) < 1e-3, method


def test_the_lab_loads_under_8_mb_and_only_on_its_page(lab):
    sizes = lab.page.evaluate("performance.getEntries().map(entry => entry.decodedBodySize ?? 0)")
    assert 2e6 < sum(sizes) < 8e6
    assert [name for name in PAGES if re.search(r"lab/(lab|data)\.js", html(name))] == ["lab"]
    assert (BUILD / "html/_static/lab/figures.js").stat().st_size < 30_000


def live_figure(page, name):
    figure = page.locator(f".tag_live-{name} figure:has(figcaption) .live-figure")
    figure.scroll_into_view_if_needed()
    return figure


def redrawn(figure):
    figure.page.evaluate("new Promise(requestAnimationFrame)")
    return [picture(canvas) for canvas in figure.locator(".live-frame canvas").all()]


def test_the_live_figures_of_chapter_1_follow_the_reader(browser, origin):
    with visiting(browser, origin, "html/book/01-radon.html") as (page, faults):
        figure = live_figure(page, "sinusoid")
        frame = figure.get_by_role("application")
        side = frame.bounding_box()["width"]
        frame.click(position={"x": side / 4, "y": 3 * side / 4})
        frame.press("ArrowRight")
        sinogram = redrawn(figure)[1][..., 0]
        offsets = sinogram @ (np.arange(185) - 92) / sinogram.sum(axis=1)
        theta = np.deg2rad(np.arange(0.5, 180))
        assert abs(offsets - (-30 * np.cos(theta) - 32 * np.sin(theta))).max() < 1.5

        figure = live_figure(page, "wedge")
        figure.get_by_label("Arc").fill("70")
        figure.get_by_label("Direction").fill("20")
        geometry = pu.Geometry(angles=np.arange(-14.5, 55))
        _, sinogram = phantoms.scan_fine_image(objects.bars(), geometry)
        expected = ((70 / 180 * pu.fbp(pu.Radon(geometry), sinogram)).clip(-0.3, 1) + 0.3) / 1.3
        _, spectrum, image = redrawn(figure)
        assert pu.relative_error(expected, image[..., 0]) < 0.03
        is_beige = spectrum[..., 0] > spectrum[..., 2]
        assert is_beige[20, 64] and is_beige[94, 94] and not is_beige[34, 94]
        assert faults == []


def test_the_live_bowties_are_the_package_s(browser, origin):
    with visiting(browser, origin, "html/book/06-cnn.html") as (page, faults):
        figure = live_figure(page, "bowtie")
        for arc in (60, 140):
            figure.get_by_label("Arc").fill(str(arc))
            radon = pu.Radon(pu.Geometry(64, np.arange(90.5 - arc / 2, 90 + arc / 2)))
            bank = pu.FilterBank.from_kernel(radon.kernel, pu.Wavelets(64, levels=1))
            filters = [radon.kernel, bank[3, 3]]
            for taps, colours in zip(filters, redrawn(figure), strict=True):
                redness = colours[..., 0] - colours[..., 2]
                large = abs(taps) > 1e-4 * abs(taps).max()
                assert np.array_equal((redness > 0)[large], (taps > 0)[large])
                assert abs(redness[abs(taps) < 1e-7 * abs(taps).max()]).max() < 0.02
        assert faults == []
