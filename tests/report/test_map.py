"""Working in the report's map, with a mouse, with fingers and on paper."""

import io
import itertools
import re

import pytest
from helpers import EVIL, LINE, add, example, fire, group, hazen_williams, load, solve, streets
from report_pages import labels, on_screen, picture, tip

import inpdesign

LAPTOP = {"viewport": {"width": 1366, "height": 650}}
PHONE = {"viewport": {"width": 390, "height": 700}, "has_touch": True, "is_mobile": True}


def street_plan(folder, count):
    """Streets in a comb, each with a hydrant that fails. The last lies far from the town."""
    places = [" R -200 0", " H -100 0"]
    for k in range(count):
        far = 30 * (k == count - 1) + 1
        places += [f" S{k} {100 * k} 0", f" E{k} {100 * k} {300 * far}"]
    network = add(streets(*range(300, 300 + 5 * count, 5)), "[COORDINATES]\n" + "\n".join(places))
    return load(folder, network, group("keep", "duplicate", ids=["P*"]) + fire("10 L/s", '"E*"'))


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return solve(street_plan(tmp_path_factory.mktemp("town"), 60))


def box_of(page, selector="#map"):
    box = page.locator(selector).bounding_box()
    return box["x"], box["y"], box["x"] + box["width"], box["y"] + box["height"]


def middle_of_map(page):
    left, top, right, bottom = box_of(page)
    return (left + right) / 2, (top + bottom) / 2


def find(page, text):
    page.fill("#find", text)
    page.press("#find", "Enter")


def highlighted(page):
    """Return the number of yellow pixels."""
    return page.evaluate("""() => {
        const { canvas, pen } = shown.map, { width, height } = canvas;
        const copy = new OffscreenCanvas(width, height).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        const pixels = new Uint32Array(copy.getImageData(0, 0, width, height).data.buffer);
        return pixels.filter((pixel) => pixel === 0xff00d5ff).length;
    }""")


def test_a_search_centres_marks_and_labels_a_junction_or_a_pipe(open_report, town):
    page = open_report(town)
    assert not highlighted(page)
    find(page, "e17")
    assert on_screen(page, "E17") == pytest.approx(middle_of_map(page), abs=1)
    assert tip(page)[0] == "junction E17" and highlighted(page)
    find(page, "P41")
    ends = zip(on_screen(page, "S41"), on_screen(page, "E41"), strict=True)
    assert [sum(pair) / 2 for pair in ends] == pytest.approx(middle_of_map(page), abs=1)
    assert tip(page)[0] == "pipe P41: keep" and highlighted(page)
    assert labels(page)[0][0] == "P41"
    find(page, "no such thing")
    assert "No pipe" in page.evaluate("document.getElementById('find').validationMessage")


def test_ids_in_tables_and_sentences_lead_to_the_map(open_report):
    """In Hanoi, nodes and pipes have the same numbers as IDs."""
    result = solve(example("hanoi"), max_evaluations=50)
    page = open_report(result)
    row = page.locator("#works tbody tr").nth(11).locator("a")
    for link, expected in zip(
        row.all(), ("pipe 12: size", "junction 12", "junction 13"), strict=True
    ):
        link.click()
        assert tip(page)[0] == expected and box_of(page)[1] > 0
    sentence = page.locator("h3:text('Tightest limits') + ul li")
    assert sentence.locator("a").count() == 1
    sentence.locator("a").click()
    tightest = result.nodes.sort_values("margin_m")["node"].iloc[0]
    assert tip(page)[0] == f"junction {tightest}"


def test_a_link_to_the_map_keeps_users_text_as_text(open_report, hostile):
    page = open_report(hostile)
    page.locator("#works a", has_text=EVIL).first.click()
    assert tip(page)[0] == f"junction {EVIL}" and not page.locator("img").count()


def test_a_failing_junction_gives_its_case_and_time(open_report):
    result = inpdesign.check(example("hillside"))
    page = open_report(result)
    node, _, case, time, pressure, *_ = page.locator("#failing-junctions td").all_inner_texts()
    page.locator("#map").scroll_into_view_if_needed()
    page.mouse.move(*on_screen(page, node))
    assert tip(page)[1] == f"pressure {float(pressure):g} m in case '{case}' at {time}"


def test_one_fire_of_a_sweep_can_be_shown_before_and_after(open_report, town):
    page = open_report(town)
    page.select_option("#state", "before")
    page.select_option("#case", label="fire at E3")
    page.locator("#map").scroll_into_view_if_needed()
    assert "input network, fire at E3" in page.inner_text("#legend")
    page.mouse.move(*on_screen(page, "E3"))
    losses = hazen_williams(0.01, 0.05, 315, 130) + hazen_williams(0.011, 0.4, 110, 130)
    pressure = re.match(r"pressure (\S+) m in case 'fire at E3'", tip(page)[1])[1]
    assert float(pressure) == pytest.approx(50 - losses, abs=0.1)
    page.mouse.move(*on_screen(page, "E4"))
    assert tip(page)[1] == "pressure 50 m in case 'fire at E3'"


def test_a_case_of_a_large_study_shows_its_worst_junctions(open_report, tmp_path, monkeypatch):
    monkeypatch.setattr("inpdesign.verdict.excerpt._IN_ALL_CASES", 1)
    page = open_report(inpdesign.check(street_plan(tmp_path, 20), workers=1))
    find(page, "fire at E7")
    assert page.evaluate("shown.map.dots.length") == 6
    # The junctions that are left out have no demand, so they only need a pressure of 0.
    assert "no dot: at least 50" in page.inner_text("#legend")
    page.locator("#map").scroll_into_view_if_needed()
    page.mouse.move(*on_screen(page, "E7"))
    assert tip(page)[2].endswith("below its minimum")


def test_the_first_view_has_every_failure(open_report, tmp_path):
    page = open_report(inpdesign.check(street_plan(tmp_path, 60)))
    left, top, right, bottom = box_of(page)
    places = [on_screen(page, f"E{k}") for k in range(60)]
    assert all(left < x < right and top < y < bottom for x, y in places)
    assert page.locator("#failing-junctions tbody tr").count() == 60


def test_on_a_laptop_the_first_screen_has_the_result_and_the_map_fits(open_report, town):
    page = open_report(town, unfolded=False, **LAPTOP)
    assert page.locator("#key-figures strong").all_inner_texts() == ["60 \u2192 0", "60", "26.9 km"]
    assert box_of(page, "#projects [data-project='2']")[3] < 650
    assert not page.is_visible("#works")
    page.click("#projects [data-project='5'] button")
    assert box_of(page, "#find")[1] >= 0 and box_of(page, "#legend")[3] <= 650
    assert highlighted(page) and labels(page)[0][0] == 5
    before, top = picture(page), page.evaluate("scrollY")
    page.mouse.move(*middle_of_map(page))
    page.mouse.wheel(0, -200)
    page.wait_for_function(f"scrollY < {top}")
    assert picture(page) == before


@pytest.mark.parametrize("device", [LAPTOP, PHONE])
def test_labels_never_overlap_or_cover_the_map(open_report, town, device):
    page = open_report(town, **device)
    for _ in range(6):
        boxes = [box for _, *box in labels(page)]
        for a, b in itertools.combinations(boxes, 2):
            assert a[2] < b[0] or b[2] < a[0] or a[3] < b[1] or b[3] < a[1]
        left, top, right, bottom = box_of(page)
        assert len(boxes) * 20 * 20 < 0.1 * (right - left) * (bottom - top)
        page.click("#zoom-in")


def touch(page, *steps):
    """Put fingers on the first points, move them through the others, and lift them."""
    session = page.context.new_cdp_session(page)
    for number, points in enumerate([*steps, []]):
        kind = "touchEnd" if not points else "touchMove" if number else "touchStart"
        fingers = [{"x": x, "y": y, "id": k} for k, (x, y) in enumerate(points)]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        picture(page)


def test_on_a_phone_a_tap_shows_details_a_pinch_zooms_and_a_swipe_scrolls(open_report, town):
    page = open_report(town, **PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.locator("#map").scroll_into_view_if_needed()
    x, y = on_screen(page, "E59")
    page.touchscreen.tap(x - 8, y + 8)
    assert tip(page)[0] == "junction E59"
    assert box_of(page, "#tip")[0] >= 0 and box_of(page, "#tip")[2] <= 390
    (x, y), zoom, top = (
        middle_of_map(page),
        page.evaluate("shown.view.zoom"),
        page.evaluate("scrollY"),
    )
    touch(page, *([(x, y - gap), (x, y + gap)] for gap in (30, 50, 70, 90)))
    assert page.evaluate("shown.view.zoom") == pytest.approx(3 * zoom)
    assert page.evaluate("[scrollY, visualViewport.scale]") == [top, 1]
    touch(page, *([(x, y + down)] for down in (0, 40, 80, 120)))
    page.wait_for_function(f"scrollY < {top}")


def test_a_print_has_the_folded_parts(open_report, town):
    page = open_report(town, unfolded=False)
    page.emulate_media(media="print")
    assert page.is_visible("#works") and page.is_visible("#criteria")


def test_a_table_has_its_headers_on_each_printed_page(open_report, town):
    pypdf = pytest.importorskip("pypdf")  # the tests under Wine have no browser, and no use for it
    page = open_report(town)
    header = page.inner_text("#works th:last-child")
    page.add_style_tag(content="main * { visibility: hidden } #works * { visibility: visible }")
    printed = pypdf.PdfReader(io.BytesIO(page.pdf(format="A5", landscape=True)))
    texts = [" ".join(sheet.extract_text().split()) for sheet in printed.pages]
    with_works = [text for text in texts if "duplicate" in text]
    assert len(with_works) > 1 and all(header in text for text in with_works)


def test_the_input_network_has_the_inputs_figures(open_report, tmp_path):
    network = add(LINE, "[COORDINATES]\n R 0 0\n A 100 0\n B 200 50")
    spec = group("keep", "size", ids=["P2"])
    page = open_report(solve(load(tmp_path, network, spec, limits='min_pressure = "41 m"')))
    find(page, "P2")
    assert "diameter 150 \u2192 200 mm" in tip(page) and "cost 55,000" in " ".join(tip(page))
    page.select_option("#state", "before")
    find(page, "P2")
    assert tip(page) == ["pipe P2", "diameter 150 mm", "length 500 m", "highest velocity 1.7 m/s"]


def test_a_size_keeps_its_colour_along_a_curve_and_the_focus_follows_the_keys(open_report):
    problem = example("two-loop")
    curve = inpdesign.tradeoff(problem, "resilience", 5, max_evaluations=1500, workers=1)
    page, colours = open_report(curve), set()
    page.locator(".point").first.click()
    for number in range(len(curve)):
        assert page.evaluate("document.activeElement.dataset.design") == str(number)
        keys = (
            "[...legend.querySelectorAll('span')].map(s => [s.innerText, s.firstChild.style.color])"
        )
        colours |= set(map(tuple, page.evaluate(keys)))
        page.keyboard.press("ArrowRight")
    sizes, different = map(set, zip(*colours, strict=True))
    assert len(sizes) == len(different) == len(colours) > 8
