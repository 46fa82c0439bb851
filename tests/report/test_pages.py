"""Drives report.html and the viewer in Chromium."""

import random
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from bench.report import files
from bench.report.page import render
from bench.store.writer import RunWriter
from tests.support.command import wait_until
from tests.support.listed import TESTS, stage_tests
from tests.support.staged import HOSTILE, scored, stage, stage_talk
from tests.support.sums import number_in, right_answer, run_sums

pytestmark = pytest.mark.slow

MIXED = {
    "x:1": ["correct", "wrong", "correct"],
    "x:2": ["correct"] * 3,
    "y:1": ["timeout", "a needle", "truncated"],
}


@pytest.fixture(params=["report.html", "viewer"])
def visit(request, page, viewer, tmp_path):
    """`visit(result)` opens a run's page, in each of its two forms."""

    def open_page(result):
        if request.param == "viewer":
            page.goto(f"{viewer}runs/{result.run_dir.name}")
        else:
            page.goto(shutil.copy(result.report_file, tmp_path / "alone.html").as_uri())

    return open_page


def cell(page, name):
    return page.locator(".problems").get_by_role("button", name=name)


def listed(page):
    return page.locator(".problem > span")


def test_a_run_shows_its_scores_curves_and_subsets_and_filters_its_grid(page, visit, tmp_path):
    visit(stage(tmp_path / "mixed", MIXED))
    expect(page.locator(".score").first).to_contain_text("pass@10.55695% interval 0.")
    expect(page.locator(".chart .point")).to_have_count(9)
    expect(page.get_by_text("1 reply was cut off: raise max_tokens.")).to_be_visible()
    expect(page.locator(".problems .cell")).to_have_text(list("✓✕✓✓✓✓T✕…"))
    page.get_by_role("button", name="Sometimes correct").click()
    expect(listed(page)).to_have_text(["x:1"])
    page.get_by_role("button", name="y", exact=True).click()
    expect(listed(page)).to_have_text(["y:1"])
    page.get_by_label("Subset", exact=True).select_option("All subsets")
    page.get_by_role("searchbox").fill("X:2")
    expect(listed(page)).to_have_text(["x:2"])
    page.reload()
    expect(listed(page)).to_have_text(["x:2"])
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_page_rounds_as_the_terminal_does(page, tmp_path):
    outcomes = {f"x:{number}": ["correct" if number < 9 else "wrong"] for number in range(16)}
    page.goto(stage(tmp_path / "tie", outcomes).report_file.as_uri())
    expect(page.locator(".score").first).to_contain_text("pass@10.56295% interval")
    values = [n / base for base in (32, 2000, 7) for n in range(-base, base + 1)]
    for places in (1, 2, 3, 4):
        written = page.evaluate(f"(all) => all.map((one) => fixed(one, {places}))", values)
        assert written == [f"{value:.{places}f}" for value in values]


def test_the_keyboard_reaches_every_attempt(page, visit, tmp_path):
    visit(stage(tmp_path / "mixed", MIXED))
    expect(listed(page)).to_have_count(3)
    page.get_by_label("Subset", exact=True).focus()
    for key in ("Tab", "ArrowDown", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    drawer = page.get_by_role("dialog")
    expect(drawer).to_contain_text("a needle")
    page.keyboard.press("k")
    expect(drawer).to_contain_text("Question x:2")
    page.keyboard.press("Escape")
    expect(cell(page, "x:2, repeat 0")).to_be_focused()


def test_each_test_is_listed_with_the_failures_first(page, visit, tmp_path):
    visit(stage_tests(tmp_path / "run", TESTS))
    cell(page, "repeat 0").click()
    drawer, listed = page.get_by_role("dialog"), page.locator(".tests li")
    expect(drawer).to_contain_text("the tests ran in the program's process")
    expect(drawer).to_contain_text("1 failed, 1 not run, 3,000 passed")
    expect(listed).to_have_count(20)
    expect(listed.first).to_contain_text("</script><script>window.hacked=1</script>")
    page.get_by_role("button", name="Show more").click()
    is_file = page.url.startswith("file:")
    expect(listed).to_have_count(200 if is_file else 520)
    expect(drawer).to_contain_text("2,802 more are left out here" if is_file else "2,482")
    assert page.evaluate("[window.hacked, document.images.length]") == [None, 0]


def test_the_page_names_what_is_left_out_and_the_packages(page, visit, tmp_path):
    result = stage(tmp_path / "run", scored("1101"))
    about = {"name": "abc", "python": "3.10.14", "packages": {"pandas": "2.2.3"}}
    with RunWriter(result.run_dir) as run:
        run.leave_out("staged", {("default", "p3"): HOSTILE})
        run.use_grading("staged", 1, {}, "1", None)
        run.record_environments("staged", [{"type": "docker", "environment": about}])
        run.update_benchmark("staged", report=None)
        files.write_files(run, run.result())
    visit(result)
    expect(page.locator(".note")).to_contain_text("With it counted as failed, pass@1 is 0.500")
    expect(page.locator(".card", has_text="cannot be graded")).to_contain_text("p3=cmd()")
    expect(listed(page)).to_have_text(["p0", "p1", "p2"])
    page.get_by_text("Python 3.10.14 and 1 package").click()
    expect(page.get_by_text("2.2.3")).to_be_visible()
    assert page.evaluate("[window.hacked, document.images.length]") == [None, 0]


def test_hostile_text_stays_text(page, visit, tmp_path):
    name = "<img src=x onerror=window.hacked=1></title>"
    visit(stage(tmp_path / "run", {name: [HOSTILE, f"```js\n{HOSTILE}\n```"]}, model_id=name))
    expect(page.locator("h1")).to_have_text(name)
    for repeat in (0, 1):
        cell(page, f"repeat {repeat}").click()
        for part in (HOSTILE[: HOSTILE.index("\x1b")], r"\x1b[2J", r"\x9b \x00 \ud800", r"\u202e"):
            expect(page.locator("details", has_text="Reply")).to_contain_text(part)
        assert page.evaluate("[window.hacked, document.images.length]") == [None, 0]
        page.keyboard.press("Escape")


def test_a_transcript_shows_calls_pictures_and_the_judge(page, visit, tmp_path):
    visit(stage_talk(tmp_path / "talk"))
    cell(page, "trip").click()
    expect(page.locator(".call")).to_have_text('→ look_up {"place": "fjord"}')
    expect(page.locator("[data-role=tool]")).to_contain_text("Found in Norway")
    expect(page.get_by_text("It names no city, so no.")).to_be_visible()
    expect(page.locator("dialog img")).to_have_js_property("naturalWidth", 1)
    expect(page.get_by_text("Not shown: http://127.0.0.1:9/far.png")).to_be_visible()


def test_real_code_is_highlighted_beside_its_failing_test(page, replayed):
    page.goto(replayed("llama3-70b-chat").report_file.as_uri())
    cell(page, "HumanEval/10,").click()
    expect(page.locator("dialog .fields").first).to_contain_text("expected'x'actual'xx'")
    expect(page.locator("dialog .keyword").first).to_have_text("def")
    page.reload()
    expect(page.get_by_role("dialog")).to_contain_text("HumanEval/10")


def test_the_theme_follows_the_system_and_can_be_changed(page, viewer):
    page.emulate_media(color_scheme="dark")
    page.goto(viewer)
    expect(page.get_by_text("No runs yet")).to_be_visible()
    expect(page.locator("body")).to_have_css("background-color", "rgb(17, 20, 24)")
    page.get_by_role("button", name="Light / dark").click()
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(246, 247, 249)")


def test_a_report_stays_bounded_keeps_lost_points_and_says_so(page, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "ATTEMPT_BYTES", 100_000)
    monkeypatch.setattr(files, "GRID_BYTES", 9_000)
    noise = random.Random(0)
    replies = {
        f"p{n}": [noise.randbytes(200).hex() if n % 5 == 0 else "correct"] for n in range(400)
    }
    result = stage(tmp_path / "big", replies)
    size_of_data = result.report_file.stat().st_size - len(render("", {}).encode())
    assert size_of_data < 100_000 + 9_000 + 5_000
    page.goto(result.report_file.as_uri())
    expect(page.locator(".note")).to_contain_text("of 400 problems and holds the text of")
    page.get_by_role("button", name="Next").click()
    cell(page, "p230,").click()
    expect(page.get_by_role("dialog")).to_contain_text(replies["p230"][0])


def test_only_the_report_shortens_a_long_reply(page, visit, tmp_path):
    visit(stage(tmp_path / "long", {"p": ["word " * 8000 + "middle " + "word " * 8000]}))
    cell(page, "p,").click()
    words = "50,007 characters are left out" if page.url.startswith("file:") else "middle"
    expect(page.locator("details", has_text="Reply")).to_contain_text(words)


def test_a_report_shows_its_scores_without_scripts(browser, tmp_path):
    page = browser.new_page(java_script_enabled=False)
    page.goto(stage(tmp_path / "run", scored("1110")).report_file.as_uri())
    expect(page.get_by_role("cell", name="0.750")).to_be_visible()


def test_the_viewer_lists_searches_and_compares_runs(page, viewer, tmp_path):
    stage(tmp_path / "old", MIXED)
    stage(tmp_path / "new", {**MIXED, "y:1": ["wrong", "correct"]})
    page.goto(viewer)
    page.get_by_role("searchbox").fill("old")
    expect(page.locator("tbody a")).to_have_text(["old"])
    page.get_by_label("Compare old").check()
    page.get_by_role("searchbox").fill("")
    page.get_by_label("Compare new").check()
    page.get_by_role("button", name="Compare").click()
    expect(page.locator(".verdict")).to_contain_text("cannot be told from noise")
    page.get_by_role("button", name="y:1").click()
    expect(page.locator(".side .verdict strong")).to_have_text(["Timeout", "Correct"])
    page.keyboard.press("Escape")
    page.get_by_role("link", name="A (old)").click()
    page.get_by_role("searchbox").fill("NEEDLE")
    expect(listed(page)).to_have_text(["y:1"])


def test_the_viewer_follows_a_run_in_progress(page, viewer, serve, tmp_path):
    release = threading.Event()
    endpoint = serve(
        lambda call: right_answer(call) if number_in(call) < 2 or release.wait() else ""
    )
    settings = {"limit": 3, "no_timestamp": True, "datasets": ["sums", "more_sums"]}
    with ThreadPoolExecutor() as background:
        try:
            running = background.submit(run_sums, endpoint, tmp_path / "live", **settings)
            wait_until(lambda: endpoint.calls)
            page.goto(f"{viewer}runs/live")
            expect(page.locator(".progress")).to_contain_text("4 of 6 attempts")
            page.get_by_role("button", name="more_sums").click()
            expect(page.locator(".benchmark h2")).to_have_text("more_sums")
            expect(cell(page, "2, repeat 0: Pending")).to_be_visible()
        finally:
            release.set()
    expect(page.locator(".badge")).to_have_text("complete")
    expect(cell(page, "2, repeat 0: Correct")).to_be_visible()
    assert running.result().status == "complete"
