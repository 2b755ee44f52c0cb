"""The report in a real browser."""

import json
import re

import pytest
from helpers import (
    EVIL,
    EXAMPLES,
    KEEP,
    LINE,
    LOOP,
    add,
    example,
    fire,
    group,
    load,
    solve,
    streets,
)
from report_pages import column, labels, picture

import inpdesign


def test_the_pages_totals_are_those_of_result_json(open_report, hillside, tmp_path):
    page = open_report(hillside)
    cost = json.loads((tmp_path / "out" / "result.json").read_text())["cost"]
    assert page.inner_text("#cost") == f"{cost:,.0f} EUR"
    for table in ("#quantities", "#works"):
        *rows, total = (
            float(text.replace(",", ""))
            for text in page.locator(f"{table} td:last-child").all_inner_texts()
        )
        assert sum(rows) == total == cost
    assert page.locator("#cases tbody tr").count() == 5 and page.locator("#day svg").count() == 2


def test_every_map_control_works(open_report, hillside):
    page, seen = open_report(hillside), set()
    for control, value in (
        *(("#layer", layer) for layer in ("diameter", "action", "fire", "margin", "velocity")),
        ("#case", "1"),
        ("#state", "before"),
    ):
        page.select_option(control, value)
        seen.add(picture(page))
    fitted = picture(page)
    page.click("#zoom-in")
    seen.add(picture(page))
    page.hover("#map")
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    page.wait_for_timeout(200)
    seen.add(picture(page))
    page.mouse.down()
    page.hover("#map", position={"x": 100, "y": 100})
    page.mouse.up()
    seen.add(picture(page))
    page.click("#reset")
    assert len(seen) == 10 and picture(page) == fitted


@pytest.mark.slow
def test_a_sweep_is_summed_up_and_the_page_stays_small(open_report, tmp_path):
    from generate import generate

    spec = generate(tmp_path, pipes=500, loops=0.3)
    with spec.open("a") as file:
        file.write(
            '[[pipes]]\nactions = ["keep", "size"]\n[[cases]]\nname = "out"\noutage.ids = "*"\n'
        )
        for flow in (10, 20, 30, 400_000):
            file.write(
                f'[[cases]]\nname = "{flow}"\nfire = {{ flow = "{flow} L/s", nodes = "J*" }}\n'
            )
    result = inpdesign.check(inpdesign.load(spec))
    page, record = open_report(result), result.to_dict()
    assert (
        len(record["cases"]) > 1900
        and page.locator("table:not(#failing-junctions) tbody tr").count() < 130
    )
    assert (tmp_path / "out" / "report.html").stat().st_size < 600 * len(record["cases"]) + 400_000
    worst = record["sweeps"][-1]
    assert f"{worst['failed_after']} of {worst['cases']}" in page.inner_text("#sweeps")
    assert worst["failed_after"] and worst["worst_after"] in page.inner_text("#sweeps")
    assert record["essential_pipes"][0]["pipe"] in page.inner_text("#essential")


def test_hovering_shows_users_text_as_text(open_report, hostile):
    page = open_report(hostile)
    box, tips = page.locator("#map").bounding_box(), set()
    for y in range(20, int(box["height"]), 40):
        page.hover("#map", position={"x": box["width"] / 2 + (box["height"] - 60) * 0.75, "y": y})
        tips.add(page.text_content("#tip").split("\n")[0])
    assert "pipe </script>: size" in tips
    assert EVIL in page.inner_text("#works") and page.locator("img").count() == 0


@pytest.mark.parametrize("trouble", ["", "\n Trials 1\n Accuracy 0.00001"])
def test_an_infeasible_run_says_so_on_top(open_report, tmp_path, trouble):
    page = open_report(
        solve(load(tmp_path, LOOP.replace("LPS", "LPS" + trouble), limits='min_pressure = "47 m"'))
    )
    assert "Not feasible" in page.inner_text(
        "#verdict"
    ) and "Why it is not feasible" in page.inner_text("main")


def test_nothing_is_wider_than_a_printed_page(open_report, hillside):
    page = open_report(hillside)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 960})  # A4 within its margins; Letter is wider
    assert page.evaluate("document.documentElement.scrollWidth") <= 680


def test_projects_stand_near_the_top_and_on_the_map_in_print_too(open_report, tmp_path):
    network = add(
        LOOP, "[JUNCTIONS]\n D 12 0\n[PIPES]\n P5 B D 900 50 100\n[COORDINATES]\n D 2000 400"
    )
    spec = group("keep", "size", ids=["P3", "P5"]) + fire("8 L/s", '"D"')
    result = solve(load(tmp_path, network, spec, limits='min_pressure = "15 m"'))
    page = open_report(result)
    assert page.locator("h2").all_inner_texts()[:2] == ["Projects", "Map"]
    last = page.locator("#projects tr").last.locator("td").all_inner_texts()
    assert (last[0], *last[-2:]) == ("2", f"{result.cost:,.0f}", "0")
    page.emulate_media(media="print")
    assert [text for text, *_ in labels(page)][:2] == [1, 2]
    page.emulate_media(media="screen")
    whole = picture(page)
    page.click("#projects button")
    assert picture(page) != whole


def test_a_scheme_still_to_be_laid_shows_no_figures_of_its_placeholders(open_report):
    page = open_report(solve(example("rural")))
    assert "e+" not in page.inner_text("main") and not page.locator("#projects").count()
    for row in page.locator("#quantities tr").all()[1:-1]:
        cells = row.locator("td").all_inner_texts()[-3:]
        length, rate, cost = (float(own.replace(",", "")) for own in cells)
        assert length * rate == pytest.approx(cost, abs=0.2)
    page.select_option("#layer", "rating")
    assert page.inner_text("#legend").split()[-4:] == ["64", "102", "128", "163"]


def test_picking_a_point_of_a_curve_shows_that_design(open_report, tmp_path):
    network = streets(300, 500, 400, hydrants={1: 3}).replace("P1 ", f"{EVIL} ")
    problem = load(tmp_path, network, group("keep", "duplicate") + fire("10 L/s", '"E*"'))
    found = inpdesign.tradeoff(problem, max_evaluations=300, workers=1)
    page, pictures = open_report(found), set()
    assert page.locator(".point").count() == len(found) == 5
    knee = page.locator(".point").nth(found.knee)
    assert knee.get_attribute("cx") == page.get_attribute("#knee", "cx")
    assert "picked" in knee.get_attribute("class") and EVIL[:27] in page.inner_text("#works")
    for row in found.front.itertuples():
        page.locator(".point").nth(row.Index).click()
        costs = page.locator("#works td:last-child").all_inner_texts()
        assert sum(float(own.replace(",", "")) for own in costs) == row.cost
        assert page.locator("#failures li").count() == (row.shortfall or 1)
        assert page.get_attribute("#file", "href") == row.file
        pictures.add(picture(page))
    assert len(pictures) == 5 and "Nothing fails" in page.inner_text("#limits-title")
    page.keyboard.press("ArrowLeft")
    assert page.inner_text("#picked") == "Design 4: 1 failure for 40,000"


def test_a_tooltip_gives_the_pressure_and_the_margin_of_one_case(open_report, tmp_path):
    """With no demand, B stands 50 m below the reservoir."""
    night = '[[cases]]\nname = "night"\ndemand_multiplier = 0\nlimits.max_pressure = "46 m"'
    network = add(LINE, "[COORDINATES]\n R 0 0\n A 100 0\n B 50 0")
    page = open_report(inpdesign.check(load(tmp_path, network, KEEP + night)))
    box = page.locator("#map").bounding_box()
    page.hover("#map", position={"x": box["width"] / 2, "y": box["height"] / 2})
    assert page.text_content("#tip").split("\n") == [
        "junction B",
        "pressure 50 m in case 'night'",
        "margin -4 m: above its maximum",
    ]


def test_the_map_steps_through_the_years(open_report):
    spec = EXAMPLES / "stages" / "renewal.toml"
    result = solve(inpdesign.load(spec), max_evaluations=60)
    page, pictures = open_report(result), set()
    assert (result.stages["cost"] > 0).all()
    for number, year in enumerate(result.stages["year"]):
        page.fill("#year", str(number))
        pictures.add(picture(page))
        assert page.inner_text("#legend").count("built in") == number + 1
        assert f"built in {year}" in page.inner_text("#legend")
    assert len(pictures) == 3
    costs = page.locator("#stages tbody td:nth-child(3)").all_inner_texts()
    assert costs == [f"{cost:,.0f}" for cost in [*result.stages["cost"], result.cost]]


@pytest.fixture(scope="module")
def hanoi():
    return solve(example("hanoi"), max_evaluations=50)


def test_the_schedule_can_be_sorted_and_filtered(open_report, hanoi):
    page, costs = open_report(hanoi), sorted(hanoi.pipes["cost"])
    last = page.locator("#works thead th").count()
    for expected in costs[::-1], costs:
        page.click("#works th:last-child .sort")
        assert column(page, "#works", last) == [f"{cost:,.2f}" for cost in expected]
        assert page.locator("#works tbody tr").last.inner_text().startswith("Total")
    page.press("#works th:first-child .sort", "Enter")
    assert column(page, "#works", 1) == [str(number) for number in range(1, 35)]
    page.locator(".filter:has(+ .scroll > #works) input").fill("3,500.0")
    assert column(page, "#works", 1) == ["12"]
    page.emulate_media(media="print")
    assert len(column(page, "#works", 1)) == 34


@pytest.mark.parametrize(("media", "width"), [("print", 680), ("screen", 360)])
def test_long_ids_fit_a_sheet_of_a4_and_a_phone(open_report, tmp_path, media, width):
    network = LOOP
    for name in "P1", "P2", "P3", "P4", "A", "B", "C":
        network = re.sub(rf"(?<= ){name}(?= )", name.ljust(30, "W"), network)
    page = open_report(solve(load(tmp_path, network, group("size") + fire("5 L/s"))))
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_the_map_of_a_comparison_shows_whose_work_it_is(open_report, tmp_path):
    problem = load(tmp_path, LINE, KEEP)
    paths = tmp_path / "a.inp", tmp_path / "b.inp"
    paths[0].write_text(LINE.replace("1000 200", "1000 250"))
    paths[1].write_text(LINE.replace("500 150", "500 200"))
    page = open_report(inpdesign.compare(problem, paths))
    assert page.locator("#legend span").all_inner_texts() == ["only in a.inp", "only in b.inp"]
    assert column(page, "#differences", 1) == ["pipe P1", "pipe P2", "The same in all"]


def test_a_check_of_todays_network_is_an_assessment_with_all_its_failures(open_report):
    result = inpdesign.check(example("hillside"))
    page, nodes = open_report(result), result.nodes.sort_values("margin_m", kind="stable")
    text = page.inner_text("main")
    assert "Assessment of the network as it stands" in text and "Does not meet the limits" in text
    assert not any(words in text for words in ("Do not build", "Bill of quantities", "0 EUR\n"))
    failing = nodes[nodes["margin_m"] < 0]
    assert len(failing) > 1 and column(page, "#failing-junctions", 1) == failing["node"].tolist()
    assert column(page, "#failing-junctions", 3) == failing["worst_case"].tolist()
