"""The course: its references, its pace, the exam's answers, and its pages in a browser."""

import io
import re
from decimal import Decimal
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
import pywt
from pypdf import PdfReader
from scipy import integrate, optimize, stats

import psido_utils as pu
from tools import book
from tools.course import handouts, slides
from tools.course.chapters import Chapters
from tools.course.text import SOURCE, Text

SITE = book.ROOT / "_build" / "html"
DECKS = sorted(path.stem for path in (SOURCE / "slides").glob("*.md"))
NUMBER = r"\d+(?:[.,]\d+)+|\d\d+"


@pytest.fixture(scope="module")
def chapters():
    return Chapters({})


@pytest.fixture(scope="module")
def term(chapters):
    return handouts.read_term(chapters)


def test_the_term_has_every_deck_at_the_pace_that_it_promises(term):
    assert [week.deck.name for week in term] == DECKS
    for week in term:
        deck = week.deck
        assert deck.words <= 2500, deck.name
        assert len(deck.slides) <= 18, deck.name
        assert sum(bool(slide.answer) for slide in deck.slides) == 2, deck.name
        assert all(slide.notes for slide in deck.slides), deck.name


def test_each_number_on_a_slide_stands_in_its_chapter(term):
    # The chapters check their own numbers. A question may make up an example.
    strangers = []
    for week in term:
        sources = slides.split((SOURCE / "slides" / f"{week.deck.name}.md").read_text("utf-8"))
        for source, slide in zip(sources, week.deck.slides, strict=True):
            if slide.section and not slide.answer:
                shown = re.sub(r"\{\w+\}`.*?`", "", source.partition("\nNotes: ")[0])
                known = re.findall(NUMBER, slide.section.page.path.read_text("utf-8"))
                strangers += [
                    (week.deck.name, n) for n in re.findall(NUMBER, shown) if n not in known
                ]
    assert not strangers


@pytest.mark.parametrize(
    "markup",
    [
        "{figure}`fig-nothing`",
        "{figure}`eq-tikhonov`",
        "{formula}`eq-nothing`",
        "{section}`01 Nothing`",
        "{section}`01 Regularisation` {table}`nothing`",
        "{prf:ref}`thm-nothing`",
    ],
)
def test_a_reference_to_nothing_stops_the_build(chapters, markup):
    with pytest.raises(LookupError, match=r"deck\.md: .*([Nn]othing|tikhonov)"):
        Text(SOURCE / "deck.md", chapters).html(markup)


def test_an_unknown_exercise_stops_the_build(chapters, term):
    with pytest.raises(LookupError, match="ex-nothing"):
        handouts.pages([handouts.Week(1, term[0].deck, ["ex-nothing"], [])], chapters)


def test_no_exercise_comes_before_its_chapter(chapters, term):
    taught = set()
    for week in term:
        taught |= {section.page for section in week.deck.sections}
        for label in week.in_class + week.at_home:
            assert chapters.index.labels[label].page in taught, label


def test_only_the_lecturers_pages_have_the_answers(chapters, term):
    pages = handouts.pages(term, chapters)
    assert "Ghosts" in pages["sheet-02"]
    assert "<code" in pages["sheet-02-solutions"]
    assert "<code" not in pages["sheet-02"]
    assert not any("assert np." in page for page in pages.values())
    assert "boxed" in pages["exam-marking"]
    assert "boxed" not in pages["exam"]
    assert pages["exam"].count("<strong>(") == len(exam_parts())


def exam_parts():
    questions = (SOURCE / "exam.md").read_text("utf-8").split("\n## ")[1:]
    return {
        question[0] + part[0]: part
        for question in questions
        for part in question.split("\n**(")[1:]
    }


def test_the_exams_marks_add_up():
    totals = dict.fromkeys("1234", 0)
    for name, part in exam_parts().items():
        offered, *steps = map(int, re.findall(r"\[(\d+)\]", part))
        assert sum(steps) == offered, name
        totals[name[0]] += offered
    assert set(totals.values()) == {25}


def least(function, start):
    options = {"xatol": 1e-10, "fatol": 1e-14}
    return optimize.minimize(function, start, method="Nelder-Mead", options=options)


def tomography_answers():
    gaussian = integrate.quad(lambda t: np.exp(-((t - 3) ** 2 + (5 - 4) ** 2) / 2), -20, 20)[0]
    R = pu.Radon(pu.Geometry(angles=np.arange(50, 131), size=64))
    x1, x2 = np.meshgrid(np.arange(64) - 31.5, 31.5 - np.arange(64))

    def gain(side):
        across = x2 * np.cos(np.radians(side)) - x1 * np.sin(np.radians(side))
        return np.linalg.norm(R(np.cos(across) * np.exp(-(x1**2 + x2**2) / 200)))

    ring = integrate.dblquad(lambda r, _: 2 * (1 / r) * r, *np.radians([50, 130]), 1, 3)[0]
    A, m = np.diag([2, 0.1]), np.array([2.2, 0.3])
    tikhonov = least(lambda u: np.sum((A @ u - m) ** 2) + 0.04 * u @ u, [1, 1]).x
    return {
        "1b": [gaussian],
        "1c": [side for side in (0, 30, 70) if gain(side) > gain(0) / 10],
        "1d": [ring],
        "1e": [*np.linalg.solve(A, m), *tikhonov],
    }


def ista_answers():
    signal = np.array([5.0, 5, 5, 1])
    levels = pywt.wavedec(signal, "haar")
    second_largest = np.sort(np.abs(np.concatenate(levels)))[-2]
    kept = [pywt.threshold(level, second_largest, "hard") for level in levels]
    K, b = np.array([[2.0, 1], [1, 2]]), np.array([5.0, 2])

    def ista(steps, lam=1, step=0.25):
        return pu.perturbed_ista(K.dot, b, lam=lam, step=step, iterations=steps)

    limit = ista(200)
    best = least(lambda log: 20**2 * np.exp(log[0]) + 0.4 + 0.01**2 / np.exp(log[0]), [-5])
    return {
        "2a": [*np.concatenate(levels), np.linalg.norm(pywt.waverec(kept, "haar") - signal)],
        "2d": [*ista(1), *ista(2), *limit],
        "2e": [
            min(lam for lam in np.arange(0, 9, 0.25) if not ista(9, lam).any()),
            optimize.brentq(lambda step: np.linalg.norm(np.eye(2) - step * K, 2) - 1, 0.1, 2),
        ],
        "4a": [
            np.linalg.norm(np.eye(2) - K / 4, 2),
            np.linalg.norm(ista(8) - limit) / np.linalg.norm(ista(7) - limit),
        ],
        "4b": [np.exp(best.x[0]), best.fun],
    }


def network_answers():
    details, sums = np.kron(np.eye(3), [1, -1]), np.kron(np.eye(3), [1, 1])
    blurred = [np.convolve(source[1], [1, 3, 1], "same") for source in (details, sums)]
    subbands = len(pu.Wavelets(16, levels=4).subbands)
    impulse = np.array([0, 1, 0])
    block = impulse - 0.5 * np.array([1, 4, 1]) + 0.2 * np.array([0, 5, -5])
    # An unknown that the data do not see attains the bound on the drift.
    drifts = [
        pu.perturbed_ista(lambda w: -0.002 * w, [0.0], lam=0, step=1, iterations=n, start=[1.0]) - 1
        for n in range(1, 150)
    ]
    gradient = optimize.approx_fprime(
        [1, 1], lambda x: ((x[0] + 2 * x[1] - 1) ** 2 + x[1] ** 2 + (x[0] - 2) ** 2) / 2
    )
    # On the line through the objects 0 and 2, the answers are x and x + 50 · 0.01.
    worst = least(lambda x: max(abs(x[0]), abs(x[0] + 50 * 0.01 - 2)), [0.1]).fun
    return {
        "3b": [*details @ blurred[0], *details @ blurred[1]],
        "3c": [subbands, 30 // 3 * (np.ones((subbands, subbands, 8, 8)).size + 3)],
        "3d": list((impulse - block) / 0.5),
        "3e": [np.sum(np.array(drifts) <= 1 / 4)],
        "4c": list(gradient),
        "4d": [
            pu.psnr(np.ones((8, 8)), np.full((8, 8), 0.95)),
            *(0.3 + np.round(stats.norm.interval(0.95), 2) * 2 / np.sqrt(100)),
        ],
        "4e": [worst],
    }


def test_every_boxed_answer_of_the_exam_is_right():
    computed = tomography_answers() | ista_answers() | network_answers()
    for name, part in exam_parts().items():
        boxed = re.findall(r"-?\d+\.?\d*", " ".join(re.findall(r"\\boxed\{(.*?)\}", part)))
        # Half a unit of the fourth significant digit, and whole numbers exactly.
        units = [min(0.5, 10.0 ** (Decimal(text).adjusted() - 3)) for text in boxed]
        for text, unit, value in zip(boxed, units, computed.pop(name, []), strict=True):
            assert float(text) == pytest.approx(value, abs=0.51 * unit), name
    assert not computed


FAULTS = r"""async box => {
    const all = selector => [...box.querySelectorAll(selector)], faults = [];
    for (const formula of all('.math'))
        if (!formula.querySelector('mjx-container') || formula.querySelector('mjx-merror'))
            faults.push('bad formula: ' + formula.textContent);
    for (const image of all('img')) {
        await image.decode().catch(() => faults.push('broken picture: ' + image.alt));
        if (!image.alt) faults.push('a picture has no alt text');
    }
    if (all('.missing').length) faults.push('an output is missing');
    const prose = box.cloneNode(true);
    prose.querySelectorAll('pre, code, .math').forEach(part => part.remove());
    return [...faults, ...prose.textContent.match(/.{0,30}(\$|`|\*\*|\{\w+\}).{0,30}/g) ?? []];
}"""
OVERFLOWS = """() => [...document.querySelectorAll('.slide')].flatMap((slide, index) => {
    Reveal.slide(index);
    const frame = slide.querySelector('.body').getBoundingClientRect(), faults = [];
    for (const part of slide.querySelectorAll('.body > *, pre, img, mjx-math')) {
        const box = part.getBoundingClientRect();
        if (box.bottom > frame.bottom + 1 || box.right > frame.right + 1)
            faults.push(`${part.localName} overflows`);
        if (part.localName == 'figure' && box.height < frame.height / 2)
            faults.push('the text leaves the figure no room');
    }
    return faults.map(fault => `slide ${index + 1}: ${fault}`);
})"""


@pytest.fixture
def page(browser):
    """The pages are opened as files, with no network, as on a lecture room's computer."""
    with browser.new_context(viewport={"width": 1280, "height": 720}, offline=True) as context:
        context.set_default_timeout(120_000)
        opened, faults = context.new_page(), []
        opened.on("pageerror", lambda error: faults.append(str(error)))
        opened.on("requestfailed", lambda request: faults.append(request.url))
        yield opened
        assert not faults


def faults_of(page):
    page.evaluate("async () => { await MathJax.startup.promise; await document.fonts.ready }")
    faults = page.locator("body > :is(.reveal, main)").evaluate(FAULTS)
    for link in map(urlsplit, set(page.evaluate("[...document.links].map(link => link.href)"))):
        target = book.ROOT / unquote(link.path)
        if link.scheme != "file" or link.fragment.startswith("/"):
            continue
        anchor = link.fragment and f'id="{unquote(link.fragment)}"'
        if not target.is_file() or anchor not in target.read_text("utf-8"):
            faults.append(f"broken link: {link.geturl()}")
    return faults


@pytest.mark.site
@pytest.mark.parametrize("name", DECKS)
def test_no_slide_overflows_or_is_broken(page, name):
    page.goto((SITE / "slides" / f"{name}.html").as_uri())
    page.wait_for_selector(".reveal.ready")
    assert not [*faults_of(page), *page.evaluate(OVERFLOWS)]


@pytest.mark.site
def test_a_deck_prints_one_slide_on_each_page(page, browser):
    if browser.browser_type.name != "chromium":
        pytest.skip("only Chromium prints without a dialogue")
    page.goto((SITE / "slides" / f"{DECKS[0]}.html").as_uri() + "?print-pdf")
    page.wait_for_selector(".pdf-page")
    printed = PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True))).pages
    titles = page.locator(".slide :is(h1, h2)").all_inner_texts()
    assert len(printed) == len(titles)
    assert titles[-1] in printed[-1].extract_text()


@pytest.mark.site
def test_no_handout_is_broken(page):
    paths = sorted((SITE / "course").glob("*.html"))
    assert len(paths) == 2 * len(DECKS) + 3
    for path in paths:
        page.goto(path.as_uri())
        assert not faults_of(page), path.name
