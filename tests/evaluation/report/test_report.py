"""The report, in Chromium."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

import closecall
from closecall import Crossing, run_campaign, time_to_collision

HOSTILE = "</script><img src=x onerror=alert(1)>{{7*7}}"
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    found = os.environ.get("CLOSECALL_TEST_BROWSER") or shutil.which("chromium")
    if not found:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("no chromium on PATH: install it, or set CLOSECALL_TEST_BROWSER")
    with sync_playwright() as playwright:
        arguments = [*FLAGS, "--host-resolver-rules=MAP * ~NOTFOUND"]
        yield playwright.chromium.launch(executable_path=found, args=arguments)


@pytest.fixture
def visit(browser):
    context, trouble = browser.new_context(offline=True), []

    def open_page(run):
        page = context.new_page()
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on("console", lambda line: line.type == "error" and trouble.append(line.text))
        page.on(
            "request", lambda sent: sent.url.endswith("report.html") or trouble.append(sent.url)
        )
        page.goto((run.path / "report.html").as_uri())
        return page

    yield open_page
    context.close()
    assert not trouble


def column(page, number):
    return page.locator(f"#failures td:nth-child({number})").all_inner_texts()


def test_the_player_draws_the_plan_and_what_the_planner_saw(visit, tmp_path):
    planner = f"{Path(__file__).parents[3]}/examples/any_scene.py:drive"
    quick = {"cases": 14, "hindsight": 0, "out": tmp_path}
    run = closecall.run_campaign("merge", planner, "random", sensor_range=4, **quick)
    case = run.scan("planner_views").filter(pl.col("seen").list.len() > 0).collect()["case"][-1]
    (page := visit(run)).wait_for_selector("#speed polyline")
    page.locator("#failures td:nth-child(1)").get_by_text(str(case), exact=True).click()
    page.wait_for_function(f"() => player.row.case === {case}")
    assert "Sensing was the cause" in page.inner_text("#about")
    count = """([step, colour]) => {
        play(false); seek(step ?? player.first);
        const canvas = byId("failure");
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const near = (at) => colour.every((value, n) => Math.abs(data[at + n] - value) < 70);
        return data.filter((_, at) => at % 4 === 0 && near(at)).length;
    }"""
    plan, seen, end = [0x5F, 0xF2, 0xC0], [0xFF, 0x5C, 0xE1], page.evaluate("player.row.steps")
    assert page.evaluate(count, [None, plan]) and page.evaluate("isUnseen(1, player.first)")
    assert page.evaluate(count, [end, seen]) > page.evaluate(count, [None, seen])


def test_the_answer_comes_first_and_the_table_sorts_and_filters(run, visit):
    page, failures = visit(run), run.failures
    text = page.inner_text("body")
    parts = [
        "Crashes",
        "A careful driver",
        "The ego's fault",
        "The worst",
        "95% interval",
        "What goes wrong",
        "--param d_idm=",
    ]
    assert [text.index(part) for part in parts] == sorted(text.index(part) for part in parts)
    page.wait_for_function(
        f"() => player.playing && player.row.case === {run.summary['worst_case']}"
    )
    assert (
        page.inner_text("#reason") == failures.filter(case=run.summary["worst_case"])["reason"][0]
    )
    assert column(page, 1) == [str(case) for case in failures["case"][:10]]
    page.click("#next")
    assert column(page, 1)[0] == str(failures["case"][10])
    for _ in range(2):
        page.click("#failures th:has-text('Time')")
    assert column(page, 5)[0] == f"{failures['steps'].max() / 10:.1f} s"
    page.select_option("#kind", "with_warning")
    assert page.inner_text("#shown").endswith(f"of {run.summary['answers']['with_warning']}")
    page.fill("#find", "nothing like this")
    expect(page.locator("#shown")).to_have_text("No failure matches")


def test_the_player_shows_what_was_stored(run, visit):
    page, row = visit(run), run.failures.filter(escaped_by="parameters").row(0, named=True)
    page.fill("#find", f"{row['case']} with")
    page.click("#failures tbody tr")
    expect(page.locator("#command")).to_have_text(
        f"closecall replay {run.path} --case {row['case']}"
    )
    expect(page.locator("#about")).to_contain_text("escapes with d_idm =")

    step = row["steps"] - 3
    for kind in ("failure", "escape"):
        cars = run.trajectory(row["case"], kind).filter("present", step=step)
        shapes = cars.select("x", "y", "heading", "speed", "length", "width").to_numpy()
        path = f"player.paths.{kind}"
        shown = page.evaluate(f"[0, 1, 2, 3].map((f) => {path}.value(f, 0, {step}))")
        assert shown == pytest.approx(shapes[0, :4], abs=0.006)
        ttc = min(10, time_to_collision(shapes[0], shapes[1:]).min())
        assert page.evaluate(f"{path}.ttc({step})") == pytest.approx(ttc, abs=0.006)
    assert page.locator("#speed polyline, #ttc polyline").count() == 4

    def pictures(at):
        page.locator("#scrubber").fill(str(at))
        return [
            page.evaluate(f"byId('{k}').getContext('2d').getImageData(0, 40, 400, 250).data.join()")
            for k in ("failure", "escape")
        ]

    before, after = pictures(row["rewound_to"] - 5), pictures(row["steps"])
    assert before[0] == before[1] != after[0] != after[1]
    assert page.inner_text("#clock") == f"{row['steps'] / 10:.1f} s"
    page.click("#play")
    page.wait_for_function("() => player.playing && player.step > player.first")


def test_users_text_stays_text(tmp_path, visit):
    def planner(seen):
        if seen.other_speed > 35:
            raise ValueError(HOSTILE)
        return 5

    planner.__qualname__ = HOSTILE
    page = visit(run_campaign("merge", planner, cases=30, out=tmp_path / "<b>'run"))
    assert (
        HOSTILE in page.inner_text("h1")
        and not page.locator("img[src=x], body b:text('run')").count()
    )
    page.select_option("#kind", "error")
    page.click("#failures tbody tr")
    expect(page.locator("#title")).to_contain_text(HOSTILE)
    expect(page.locator("#stage")).to_be_hidden()


def test_a_run_with_no_failure_reads_well(tmp_path, visit):
    text = visit(run_campaign(Crossing(vehicles=1), cases=1, out=tmp_path)).inner_text("body")
    assert "failed 0 of 1 tests" in text and "nothing to judge" in text
    assert not any(word in text for word in ("No escape", "nan", "Last escape"))


def test_thousands_of_failures_fit_in_10_mb(run, tmp_path, visit, monkeypatch):
    from closecall import Run
    from closecall.evaluation import report

    monkeypatch.setattr(report, "_plots", lambda run: [])
    monkeypatch.setattr(report.clips, "PLAYED", 600)
    copies = -(-3_000 // len(run.failures))
    offsets = pl.DataFrame({"offset": np.arange(copies) * 4_000})
    near = run.scan("trajectories").collect().filter(pl.col("step") < 200)
    for name, rows in (("cases", run.failures), ("trajectories", near)):
        many = offsets.join(rows, how="cross", maintain_order="left_right")
        many.with_columns(pl.col("case") + pl.col("offset")).write_parquet(
            tmp_path / f"{name}.parquet"
        )
    count = copies * len(run.failures)
    big = Run(tmp_path, run.summary | {"failures": count, "tests": count})

    full = report.clips.page_data(big)["clips"]
    assert len(full) == 600 and len(json.dumps(full)) * 5_000 / 600 < 9e6
    monkeypatch.setattr(report.clips, "CLIP_BYTES", 50_000)
    assert report.write_report(big).stat().st_size < 50_000 + 60 * count + 60_000
    page = visit(big)
    assert page.inner_text("#shown") == f"1–10 of {count:,}"
    page.click("#failures th:has-text('Case')")
    page.click("#failures tbody tr")
    expect(page.locator("#about")).to_contain_text("holds no motion")


def test_a_matrix_is_mapped_and_a_cell_opens_in_the_player(visit, tmp_path):
    rows = "CPNCO,10\nCPNCO,50\nCCRs,30\n"
    (table := tmp_path / "table.csv").write_text(f"test,ego_kmh\n{rows}")
    quick = {"cases_from": table, "hindsight": 0}
    page = visit(run_campaign("ncap", "hold-speed", out=tmp_path / "held", **quick))
    assert page.locator("#matrix h3").all_inner_texts() == ["CPNCO", "CCRs"]
    assert page.locator("#matrix td.both").all_inner_texts() == ["50"]
    assert page.locator("#matrix td.alone").all_inner_texts() == ["11", "30"]
    page.locator("#matrix td.alone button").last.click()
    expect(page.locator("#title")).to_contain_text("ase 2.")

    table.write_text("test,ego_kmh\nCCRs,30\nCCRs,40\n")
    page = visit(run_campaign("ncap", "fsm", out=tmp_path / "fsm", **quick))
    assert page.locator("#matrix td.passed").count() == 2
