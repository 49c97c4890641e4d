"""Reports in a real browser."""

import random
import shutil

import pytest
from playwright.sync_api import sync_playwright

import simcouple as sc
from support import need, wait_for

HOSTILE = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(2)>',
    "$\\frac{$",
    "{{ 7 * 7 }}",
    "</script><!--",
    "=1+1",
    "日本語 \x00",
]


@pytest.fixture(scope="module")
def browser():
    need(["chromium", "--version"], "Chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def opened(browser, tmp_path):
    """Any console message, dialog, broken image or request for another file fails the test."""
    page, trouble = browser.new_page(), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.on("request", lambda r: r.is_navigation_request() or trouble.append(r.url))

    def open_page(source):
        if not isinstance(source, type(tmp_path)):
            sc.report(source).save(source := tmp_path / "report.html")
        page.goto(source.as_uri())
        if page.locator("#sortable").count():
            page.wait_for_selector("#sortable td")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
        return page

    yield open_page
    page.close()
    assert trouble == []


def told(space, function, evaluations, **how):
    study = sc.Study(space, optimizer="random", evaluations=evaluations, **how)
    for trial in study.ask(evaluations):
        study.tell(trial, function(**trial.params))
    return study.result


def column(page, name):
    index = page.locator("#sortable th").all_inner_texts().index(name) + 1
    return page.locator(f"#sortable td:nth-child({index})").all_text_contents()


def test_the_table_sorts_by_number_and_pages_and_filters(opened):
    result = told({"x": sc.Real(0, 9)}, lambda x: None if x > 8 else 10**x - 5, 60)
    page = opened(result)
    losses = sorted(trial.loss for trial in result.trials if trial.ok)
    page.get_by_role("button", name="value").click()
    assert list(map(float, column(page, "value"))) == pytest.approx(losses[:25], 1e-5)
    page.get_by_role("button", name="Next").click()
    assert float(column(page, "value")[0]) == pytest.approx(losses[25], 1e-5)
    page.get_by_role("button", name="value").click()
    assert float(column(page, "value")[0]) == pytest.approx(losses[-1], 1e-5)
    page.get_by_label("Filter").fill("FAILED")
    assert column(page, "status") == ["failed"] * result.failed != []


def test_users_text_stays_text(opened):
    name, output = HOSTILE[:2]

    def simulate(**params):
        if params["x"] > 0.7:
            print(*HOSTILE[:5])
            raise ValueError(HOSTILE[1])
        return {output: params["x"] + HOSTILE.index(params[name]), HOSTILE[2]: 1}

    space = {name: sc.Choice(HOSTILE), "x": sc.Real(0, 1)}
    how = {"objectives": {output: "minimize"}, "optimizer": "lhs", "workers": 1}
    page = opened(sc.optimize(simulate, space, evaluations=21, **how))
    assert page.locator(".lead").inner_text().startswith(f"Best: {output} = ")
    assert " ".join(HOSTILE[:5]) in page.locator("pre").inner_text()
    assert set(column(page, name)) > set(HOSTILE[:6])
    assert page.locator("script").count() == 1


def test_a_study_of_49_parameters_and_one_of_a_single_trial(opened):
    space = {f"slot{i}": sc.Choice(["open", "shut"]) for i in range(49)}
    page = opened(told(space, lambda **slots: slots["slot7"] == "open", 16))
    assert page.locator("dd li").count() == 49
    assert "16 designs are few for 49 parameters" in page.inner_text("body")
    page = opened(told({"x": sc.Real(0, 1)}, lambda x: 2.5, 1))
    assert page.locator(".lead").inner_text() == "Best: value = 2.5"


def test_only_failures_are_grouped_by_cause_with_their_logs(project, opened):
    model = """
        def simulate(x):
            print("residual", x)
            raise ValueError(f"diverged at {x}") if x > 0.5 else OSError("no licence")
    """
    project.python_study(model)
    project.cli("run", "study.toml", status=1)
    project.cli("report", "study.toml")
    page = opened(project.folder / "study.html")
    assert page.locator(".lead").inner_text() == "No evaluation has succeeded yet."
    counts = [int(text.split()[0]) for text in page.locator("summary").all_inner_texts()]
    assert (len(counts), sum(counts)) == (2, 6)
    assert page.get_by_text("ValueError: diverged at …").count() == 1
    assert "residual 0." in page.locator("pre").first.inner_text()


def test_a_running_study(project, opened):
    model = """
        import os, time
        def simulate(x):
            with open("calls", "a") as calls:
                print(x, file=calls)
            time.sleep(100 * (len(open("calls").readlines()) > 3))
            return x
    """
    project.python_study(model)
    process = project.start("--workers", 1)
    wait_for(lambda: len(project.lines("calls")) == 4)
    project.cli("report", "study.toml", "-o", "now/so far.html")
    page = opened(project.folder / "now/so far.html")
    assert "still running" in page.inner_text("header")
    assert len(column(page, "x")) == 3
    assert process.poll() is None


def test_a_noisy_front_and_a_comparison(project, opened):
    def two(x, y):
        return {"a": x + random.Random(x).gauss(0, 0.01), "b": 1 - x + y}

    how = {"objectives": {"a": "minimize", "b": "maximize"}, "stochastic": True}
    page = opened(told({"x": sc.Real(0, 1), "y": sc.Real(0, 1)}, two, 20, **how))
    assert page.get_by_alt_text("front").count() == page.locator("tr.marked").count() == 1
    project.write(
        "c.toml",
        """
        [problems.bowl]
        simulator = { name = "benchmark", function = "sphere" }
        [optimizers]
        "<b>ea</b>" = "ea"
        random = "random"
        [run]
        evaluations = 12
        seeds = 4
        workers = 1
        """,
    )
    comparison = sc.compare(project.folder / "c.toml")
    project.cli("report", "c.toml")
    page = opened(project.folder / "c.html")
    assert page.locator("img").evaluate_all("all => all.map(i => i.alt)") == [
        "ranks",
        "convergence: bowl",
    ]
    assert "<b>ea</b>" in page.inner_text("table")
    curves = sc.report(comparison).figures["convergence: bowl"].axes[0].lines
    medians = [s.median for s in comparison.problems["bowl"].optimizers.values()]
    assert [curve.get_ydata()[-1] for curve in curves] == pytest.approx(medians)
    assert sc.report(comparison).frame.equals(sc.report(project.folder / "c.toml").frame)
