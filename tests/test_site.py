"""The built book in headless Chromium, served on loopback with every other request blocked."""

import ast
import builtins
import doctest
import functools
import re
import shutil
import sys
import tempfile
import zipfile
from contextlib import contextmanager
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from tools import api, book, downloads, notebooks
from tools.browser import serving

pytestmark = pytest.mark.site

BUILD = book.ROOT / "_build"
PAGES = [page.name for page in book.pages()]
PHONE, DESKTOP = {"width": 375, "height": 740}, {"width": 1400, "height": 900}
SMALL_PHONE = {"width": 320, "height": 640}
TOUCH = {"has_touch": True, "is_mobile": True}
PATIENCE = 120_000  # Milliseconds: a long chapter's formulas take a while on a busy machine.
UNFOLD = """() => {
    document.querySelectorAll('article details').forEach(fold => fold.open = true);
    document.querySelectorAll('article .toggle-hidden > .admonition-title').forEach(t => t.click());
}"""
CLICK_LINK_TO_HERE = """() => {
    const link = Object.assign(document.createElement('a'), {href: location.href});
    document.body.appendChild(link).click();
}"""
FAULTS = r"""async () => {
    const all = selector => [...document.querySelectorAll(selector)], faults = [];
    for (const formula of all('span.math, div.math'))
        if (!formula.querySelector('mjx-container'))
            faults.push('formula not rendered: ' + formula.textContent);
    for (const error of all('mjx-merror')) faults.push('formula error: ' + error.textContent);
    for (const image of all('img')) {
        await image.decode().catch(() => faults.push('broken image: ' + image.src.slice(0, 99)));
        if (image.closest('article') && /^$|\.png$/.test(image.alt))
            faults.push('no alt text: ' + image.src.slice(0, 99));
    }
    const prose = document.querySelector('article').cloneNode(true);
    prose.querySelectorAll('pre, code, .math, mjx-container, .sig').forEach(part => part.remove());
    for (const raw of prose.textContent.match(/.{0,30}(\$|`|\{(eq|ref|numref)\}).{0,30}/g) ?? [])
        faults.push('raw markup: ' + raw);
    for (const box of all('article mjx-container')) {
        const edge = box.getBoundingClientRect().right, scrolls = box.closest('table');
        if (!scrolls && edge > document.documentElement.clientWidth)
            faults.push('formula cut off: ' + box.textContent.slice(0, 60));
    }
    const root = document.documentElement;
    for (const box of [root, ...all('.bd-article-container, article')])
        if (box.scrollWidth > box.clientWidth + 1)
            faults.push(`sideways scrolling: ${box.scrollWidth} px in ${box.clientWidth}`);
    return faults;
}"""


@contextmanager
def visiting(browser, origin, path, viewport=PHONE, **options):
    """Yield the page with its formulas typeset, and a list of what goes wrong on it."""
    faults = []

    def block(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    with browser.new_context(viewport=viewport, **options) as context:
        context.set_default_timeout(PATIENCE)
        context.route(re.compile(f"^(?!{re.escape(origin)})"), block)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(f"script error: {error}"))
        page.on("response", lambda got: got.status < 400 or faults.append(f"missing: {got.url}"))
        page.goto(origin + path)
        page.evaluate("async () => { await window.MathJax?.startup?.promise }")
        yield page, faults


@functools.cache
def ids(path):
    return set(re.findall(r'\sid="([^"]+)"', path.read_text("utf-8")))


def broken_links(page, origin, folder):
    for link in sorted(set(page.evaluate("[...document.links].map(link => link.href)"))):
        if link.startswith(origin):
            parts = urlsplit(link)
            target, fragment = folder / unquote(parts.path[1:]), unquote(parts.fragment)
            if not target.is_file() or (fragment and fragment not in ids(target)):
                yield f"broken link: {link}"


def inspect(browser, origin, folder, path):
    with visiting(browser, origin, path, SMALL_PHONE) as (page, faults):
        page.evaluate(UNFOLD)
        return [*page.evaluate(FAULTS), *broken_links(page, origin, folder), *faults]


def html(name):
    return (BUILD / "html" / "book" / f"{name}.html").read_text("utf-8")


@functools.cache
def soup(name):
    return BeautifulSoup(html(name), "html.parser").article


def reference_pages():
    return [soup(f"api/{name}") for name in api.modules()]


def swipe(target, right=0, down=0):
    """Put a finger on the target, left of its middle, and move it by so many pixels."""
    target.evaluate("box => box.scrollIntoView({block: 'center', behavior: 'instant'})")
    box, screen = target.bounding_box(), target.page.context.new_cdp_session(target.page)
    x, y = box["x"] + 0.3 * box["width"], box["y"] + box["height"] / 2
    before = target.page.evaluate("scrollY")
    for step, kind in enumerate(["touchStart", *["touchMove"] * 5]):
        finger = {"x": x + right * step / 5, "y": y + down * step / 5}
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [finger]})
    target.page.wait_for_timeout(200)  # A finger that lifts while it moves would fling the page.
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    return target.page.evaluate("scrollY") - before


@pytest.mark.parametrize("name", PAGES)
def test_page_has_no_fault_on_a_phone(browser, origin, name):
    faults = inspect(browser, origin, BUILD, f"html/book/{name}.html")
    assert not faults, "\n".join(faults)


def test_the_pages_outside_the_contents_have_no_fault_on_a_phone(browser, origin):
    names = ["genindex", "py-modindex", "_modules/index", "_modules/psido_utils/geometry"]
    names += [f"book/api/{module}" for module in api.modules()]
    with visiting(browser, origin, "html/search.html", SMALL_PHONE) as (page, faults):
        for name in names:
            page.goto(f"{origin}html/{name}.html")
            found = [*page.evaluate(FAULTS), *broken_links(page, origin, BUILD)]
            faults += [f"{name}: {fault}" for fault in found]
    assert not faults, "\n".join(faults)


def test_each_kind_of_fault_is_found(browser, origin, tmp_path):
    shutil.copytree(BUILD / "html" / "_static" / "mathjax", tmp_path / "mathjax")
    configuration = re.search(r"<script>window.MathJax = .*?</script>", html("04-ista"))[0]
    with serving(tmp_path) as address, serving(tmp_path) as elsewhere:
        (tmp_path / "bad.html").write_text(
            rf"""<!doctype html>{configuration}<script src="mathjax/tex-chtml.js"></script>
            <article><span class="math">\(\nosuchcommand\)</span> <span class="math">x</span>
            <span class="math">\(\hspace{{900px}}x\)</span>
            $y$ <img src="none.png"> <a href="#nowhere">link</a> <p style="width:900px">wide</p>
            <script src="{elsewhere}far.js"></script> <script>undefined.thing</script></article>"""
        )
        faults = inspect(browser, address, tmp_path, "bad.html")
    assert {fault.partition(":")[0] for fault in faults} == {
        "broken image",
        "broken link",
        "formula cut off",
        "formula error",
        "formula not rendered",
        "missing",
        "no alt text",
        "outside request",
        "raw markup",
        "script error",
        "sideways scrolling",
    }


def first_page_with(text):
    """We pass over pages with live figures, since these replace their static sliders."""
    plain = (name for name in PAGES if "tag_live-" not in html(name))
    return next(f"html/book/{name}.html" for name in plain if text in html(name))


def test_a_slider_changes_its_picture(browser, origin):
    with visiting(browser, origin, first_page_with('class="psido-slider"')) as (page, faults):
        slider = page.locator(".psido-slider:visible").first
        frames, control = slider.locator("img"), slider.locator("input")
        control.press("Home")
        caption = slider.locator("output").inner_text()
        control.press("ArrowRight")
        expect(frames.nth(0)).to_be_hidden()
        expect(frames.nth(1)).to_be_visible()
        expect(slider.locator("output")).not_to_have_text(caption)
        assert frames.nth(0).get_attribute("src") != frames.nth(1).get_attribute("src")
        assert not faults


def test_a_wide_formula_scrolls_in_its_own_box(browser, origin):
    scroll = """() => [...document.querySelectorAll('div.math mjx-container')].map(box => {
        box.scrollLeft = 9999;
        return [box.scrollWidth - box.clientWidth, box.scrollLeft];
    })"""
    narrow = {"width": 300, "height": 600}
    with visiting(browser, origin, "html/book/convex-analysis.html", narrow) as (page, _):
        wide = [(hidden, moved) for hidden, moved in page.evaluate(scroll) if hidden > 5]
        assert wide and all(abs(hidden - moved) <= 1 for hidden, moved in wide)


@pytest.mark.parametrize("kind", ["solution", "psido-proof"])
def test_a_fold_opens(browser, origin, kind):
    with visiting(browser, origin, first_page_with(f"{kind} dropdown")) as (page, faults):
        fold = page.locator(f"div.{kind}.dropdown").first
        content = fold.locator(":scope > :not(.admonition-title)").first
        expect(content).to_be_hidden()
        below_title = "folds => folds.map(f => f.offsetHeight - f.firstElementChild.offsetHeight)"
        assert max(page.locator("div.toggle-hidden").evaluate_all(below_title)) < 10
        fold.locator(".admonition-title").first.click()
        expect(content).to_be_visible()
        assert not faults


def test_a_link_opens_the_folds_round_its_target(browser, origin):
    name = next(name for name in PAGES if soup(name).select(".dropdown[id]"))
    first = soup(name).select(".dropdown[id]")[0]["id"]
    with visiting(browser, origin, f"html/book/{name}.html#{first}") as (page, faults):
        expect(page.locator(f"[id='{first}'] section p").first).to_be_visible()

        # No label of the book need lie inside a fold, so we make one.
        paragraph = page.locator("div.toggle-hidden > p:not(.admonition-title)").last
        paragraph.evaluate("text => { text.id = 'inside'; location.hash = 'inside' }")
        target = page.locator("#inside")
        fold = page.locator(".dropdown", has=target).first
        expect(target).to_be_in_viewport()
        expect(target).to_be_visible()
        fold.locator(".admonition-title").first.click()
        expect(target).to_be_hidden()
        page.evaluate(CLICK_LINK_TO_HERE)
        expect(target).to_be_visible()

        closed = page.locator("div.toggle-hidden").last.get_attribute("id")
        page.evaluate("id => location.hash = id", closed)
        expect(page.locator(f"[id='{closed}']")).not_to_have_class(re.compile("toggle-hidden"))
        assert not faults


def test_a_tap_enlarges_a_figure(browser, origin):
    with visiting(browser, origin, first_page_with("<figure"), **TOUCH) as (page, faults):
        picture, enlarged = page.locator("figure img:visible").first, page.locator("dialog img")
        picture.tap()
        assert enlarged.get_attribute("src") == picture.evaluate("picture => picture.src")
        assert enlarged.bounding_box()["width"] > 2 * PHONE["width"]
        page.locator("dialog[open]").evaluate("view => view.scrollLeft = 9999")
        assert enlarged.bounding_box()["x"] < -PHONE["width"]
        page.get_by_role("button", name="Close", exact=True).tap()
        expect(enlarged).to_have_count(0)
        assert not faults


def test_a_finger_scrolls_past_a_slider_or_moves_it(browser, origin):
    with visiting(browser, origin, first_page_with('class="psido-slider"'), **TOUCH) as (page, _):
        slider = page.locator(".psido-slider:visible").first
        control = slider.locator("input")
        control.press("End")
        last = control.input_value()
        assert swipe(control, down=-100) > 50 and control.input_value() == last
        assert swipe(control, right=-60) == 0 and control.input_value() == "0"
        expect(slider.locator("img").first).to_be_visible()


def test_a_drawer_opens_on_a_phone_and_closes_after_a_link(browser, origin):
    with visiting(browser, origin, "html/book/index.html") as (page, faults):
        page.locator(".secondary-toggle:visible").click()
        page.locator("dialog[open] a[href^='#']:visible").last.click()
        expect(page.locator("dialog[open]")).to_have_count(0)
        expect(page.locator(":target > h2")).to_be_in_viewport()
        page.locator(".primary-toggle:visible").click()
        page.locator("a[href='bibliography.html']:visible").first.click()
        page.wait_for_url("**/bibliography.html")
        assert not faults


def test_a_citation_marks_its_entry(browser, origin):
    link = soup("index").select("a[href^='bibliography.html#']")[0]["href"]
    with visiting(browser, origin, f"html/book/{link}") as (page, _):
        grounds = page.locator("div.citation").evaluate_all(
            "all => all.filter(one => getComputedStyle(one).backgroundColor != 'rgba(0, 0, 0, 0)')"
            ".map(one => one.id)"
        )
        assert grounds == [link.partition("#")[2]]


def hits(page, query):
    """The pages that a query finds, best first."""
    found = page.evaluate("query => Search._performSearch(...Search._parseQuery(query))", query)
    return [name.removeprefix("book/") for name, *_ in reversed(found)]


def test_search_puts_the_book_first_however_a_word_is_spelled(browser, origin):
    with visiting(browser, origin, "html/search.html", DESKTOP) as (page, faults):
        found = hits(page, "PsiDONet")
        assert set(found[:5]) <= set(PAGES) and sum(name[0].isdigit() for name in found[:5]) >= 3
        assert len(set(found[:5])) == 5 and "api/networks" in found
        for ours, other in [
            ("ΨDONet", "Psi-DONet"),
            ("regularisation", "regularization"),
            ("minimiser", "Minimizer"),
            ("grey centre", "gray center"),
            ("neighbouring", "neighboring"),
        ]:
            assert hits(page, ours) == hits(page, other) != [], other
        assert hits(page, "soft_threshold")[0].startswith("api/")
        assert not faults


def test_search_shows_excerpts_with_their_formulas_set(browser, origin):
    with visiting(browser, origin, "html/search.html", DESKTOP) as (page, faults):
        box = page.locator("input[name=q]:visible").first
        box.fill("subgradient")
        box.press("Enter")
        expect(page.locator(".search-summary")).to_contain_text("finished", timeout=PATIENCE)
        expect(page.locator("ul.search a[href*='convex-analysis.html']")).to_be_visible()
        page.wait_for_load_state("networkidle")
        page.evaluate("async () => { await MathJax.startup.promise }")
        assert page.locator("p.context mjx-container").count() > 0
        assert page.locator("p.context .highlighted").count() > 0
        assert "\\" not in page.locator("ul.search").inner_text()
        assert page.locator("mjx-merror").count() == 0 and not faults


def test_each_example_of_the_reference_imports_what_it_uses():
    blocks = [block for page in reference_pages() for block in page.select("div.doctest")]
    assert len(blocks) > 20
    for entry in {block.parent for block in blocks}:
        text = "\n".join(part.text for part in entry.find_all(class_="doctest", recursive=False))
        source = "".join(one.source for one in doctest.DocTestParser().get_examples(text))
        known = dict(vars(builtins))
        exec("\n".join(re.findall(r"^(?:from|import) .*", source, re.MULTILINE)), known)
        nodes = list(ast.walk(ast.parse(source)))
        names = [node for node in nodes if isinstance(node, ast.Name)]
        made = {name.id for name in names if isinstance(name.ctx, ast.Store)}
        made |= {node.arg for node in nodes if isinstance(node, ast.arg)}
        made |= {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        assert {name.id for name in names} <= made | set(known), source


def test_the_reference_has_calls_and_describes_each_parameter_once():
    assert "psido_utils.radon.Radon.__call__" in ids(BUILD / "html/book/api/radon.html")
    listings = [one for page in reference_pages() for one in page.select("dl.field-list ul")]
    assert listings
    for listing in listings:
        descriptions = [item.text.partition("–")[2].strip() for item in listing.select("li")]
        described = [text for text in descriptions if len(text) > 25]  # "In degrees." may recur.
        assert len(set(described)) == len(described), listing.text


def test_each_page_counts_its_own_figures_and_exercises():
    for page in book.pages():
        for kind in ("Fig.", "Exercise"):
            numbers = re.findall(rf'"caption-number">{kind} (\S+) *<', html(page.name))
            expected = [f"{page.prefix}.{k + 1}".lstrip(".") for k in range(len(numbers))]
            assert numbers == expected, page.name


def test_the_front_page_leads_to_the_pdf_and_the_source():
    offers = soup("index").select(".psido-downloads")[0]
    links = {link["href"].removeprefix("../") for link in offers.select("a")}
    assert downloads.PDF in links or "make pdf" in offers.text
    assert (downloads.SOURCE in links) == (book.repository() is None)


def test_buttons_lead_to_the_notebooks():
    repository = book.repository()
    for page in filter(lambda page: page.has_notebook, book.pages()):
        text, notebook = html(page.name), f"notebooks/{page.name}.ipynb"
        header = text[: text.index("<article")]
        assert f'href="../_sources/book/{page.name}.ipynb"' in header
        if repository:
            assert repository.colab(notebook) in header and repository.binder(notebook) in header
        else:
            assert f'href="../{downloads.WHEEL}"' in header
            assert re.findall(r'href="https?:[^"]*', header) == []


@pytest.mark.parametrize("name", [page.name for page in book.pages() if page.has_notebook])
def test_a_downloaded_notebook_has_its_figures_and_the_site_has_no_check(name):
    notebook = nbformat.read(BUILD / "html" / "_sources" / "book" / f"{name}.ipynb", as_version=4)
    nbformat.validate(notebook)
    drawn = sum(
        "image/png" in out.get("data", {})
        for cell in notebook.cells
        for out in cell.get("outputs", [])
    )
    assert drawn >= len(re.findall(r'<img [^>]*src="../_images/\w{64}.png"', html(name))) > 0
    assert "tag_check" not in html(name)


def test_the_archives_have_every_notebook_and_figure():
    with zipfile.ZipFile(BUILD / "html" / downloads.NOTEBOOKS) as archive:
        names = {name.removeprefix("notebooks/") for name in archive.namelist()}
    expected = {f"{page.name}.ipynb" for page in book.pages() if page.has_notebook}
    assert names == expected | {downloads.WHEEL.removeprefix("downloads/")}
    with zipfile.ZipFile(BUILD / "html" / downloads.FIGURES) as archive:
        files = "\n".join(archive.namelist())
    for name, label in notebooks.export()[2].labels.items():
        if label.kind == "Fig." and label.page.has_notebook:
            figure = re.search(rf'id="{name}".*?</figure>', html(label.page.name), re.S)[0]
            assert "<img" not in figure or f"{label.page.name}/{label.number}-" in files, name


def test_the_site_names_no_folder_of_the_machine_that_built_it():
    folders = [f"{book.ROOT}/", f"{sys.prefix}/lib/", f"{tempfile.gettempdir()}/tmp"]
    found = [
        f"{path.name}: {folder}"
        for path in (BUILD / "html").rglob("*")
        if path.suffix in (".html", ".ipynb", ".js", ".json", ".log", ".md")
        for folder in folders
        if folder.encode() in path.read_bytes()
    ]
    assert found == []


def test_notebooks_number_things_as_the_site_does():
    labels = notebooks.export()[2].labels
    numbered = {name: label for name, label in labels.items() if label.kind != "Section"}
    assert numbered
    for name, label in numbered.items():
        if label.kind == "Equation":
            pattern, expected = rf'id="equation-{name}".*?"eqno">\((.*?)\)', label.number
        else:
            pattern = rf'id="{name}".*?"caption-number">(.*?) *<'
            expected = f"{label.kind} {label.number}"
        assert re.search(pattern, html(label.page.name), re.S | re.I)[1] == expected, name
