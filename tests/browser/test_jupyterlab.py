"""The explorer in a real JupyterLab on loopback, driven through headless Chromium."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook
from selenium import webdriver
from selenium.common.exceptions import TimeoutException, WebDriverException
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

import feederlab as fl

PATIENCE = 45
OUTPUT = "*[contains(@class,'jp-OutputArea')]"
OFFLINE = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1400,1500",
]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture(scope="module")
def address(home):
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    cells = [new_code_cell("import feederlab as fl\nfl.explore('baran33')")]
    nbformat.write(new_notebook(cells=cells, metadata=kernel), home / "explore.ipynb")
    token = secrets.token_hex()
    folders = ("CONFIG_DIR", "DATA_DIR", "RUNTIME_DIR")
    env = os.environ | {f"JUPYTER_{name}": str(home / name.lower()) for name in folders}
    env |= {
        "JUPYTER_TOKEN": token,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}",
    }
    words = ["--no-browser", "--ip=127.0.0.1", "--port=0", "--allow-root", "--LabApp.news_url=None"]
    words += ["--LabApp.extension_manager=readonly"]
    words += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    with subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *words], cwd=home, env=env
    ) as server:
        try:
            [file] = WebDriverWait(None, PATIENCE).until(
                lambda _: [*home.glob("*/jpserver-*.json")]
            )
            time.sleep(0.5)
            port = json.loads(file.read_text())["port"]
            yield f"http://127.0.0.1:{port}/doc/tree/explore.ipynb?token={token}"
        finally:
            server.terminate()


class Page:
    def __init__(self, driver):
        self.driver = driver

    def until(self, condition):
        wait = WebDriverWait(self.driver, PATIENCE, 0.1, [WebDriverException])
        return wait.until(lambda _: condition())

    def find(self, selector, by="css selector"):
        return self.until(lambda: self.driver.find_element(by, selector))

    def shows(self, text):
        try:
            self.until(
                lambda: text in self.driver.find_element("css selector", ".jp-OutputArea").text
            )
        except TimeoutException:
            self.keep("failure")
            pytest.fail(f"no {text!r} in: {self.find('body').text[:2000]}")

    def press(self, label):
        path = f"//{OUTPUT}//*[self::button or self::li][normalize-space()='{label}']"
        self.until(lambda: self.driver.find_element("xpath", path).click() or True)

    def control(self, label, inside):
        return self.find(f"//label[normalize-space()='{label}']/..//{inside}", "xpath")

    def choose(self, label, option):
        self.until(
            lambda: Select(self.control(label, "select")).select_by_visible_text(option) or True
        )

    def type_in(self, label, text, inside="div[@contenteditable]"):
        box = self.control(label, inside)
        box.click()
        box.send_keys(Keys.CONTROL, "a")
        box.send_keys(text, Keys.ENTER)

    def rewind(self, label):
        handle = "div[contains(@class,'noUi-handle')]"
        self.until(lambda: self.control(label, handle).send_keys(Keys.HOME) or True)

    def diagram(self, script):
        code = f"const d = document.querySelector('.feederlab-diagram').diagram; return {script}"
        return self.until(lambda: [self.driver.execute_script(code)])[0]

    def point_at(self, place):
        """Move the pointer to a place on the canvas, which is a script's value."""
        self.until(lambda: self.diagram("d.state && !d.frame"))
        canvas, (x, y) = self.find(".feederlab-diagram canvas"), self.diagram(place)
        x, y = x + 1 - canvas.size["width"] / 2, y + 1 - canvas.size["height"] / 2
        return ActionChains(self.driver, 0).move_to_element_with_offset(canvas, round(x), round(y))

    def click_branch(self, row):
        self.point_at(f"d.marks.get({row})").click().perform()

    def upload(self, path):
        """A headless browser has no file dialog, so the widget's input is put on the page."""
        self.driver.execute_script(
            "HTMLInputElement.prototype.click = function () {document.body.prepend(this)}"
        )
        self.find(".widget-upload").click()
        box = self.find("body > input[type=file]")
        self.driver.execute_script("arguments[0].value = ''", box)
        box.send_keys(str(path))

    def keep(self, name):
        if folder := os.environ.get("FEEDERLAB_SCREENSHOTS"):
            self.driver.save_screenshot(f"{folder}/{name}.png")


@pytest.fixture(scope="module")
def page(address, home):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for word in (*OFFLINE, *as_root, f"--user-data-dir={home / 'profile'}"):
        options.add_argument(word)
    options.add_experimental_option(
        "prefs", {"download.default_directory": str(home / "downloads")}
    )
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        page = Page(driver)
        page.until(lambda: driver.get(address) or True)
        page.until(lambda: "| Idle" in page.find("body").text)
        page.until(lambda: page.find(".jp-Cell .cm-content").click() or True)
        ActionChains(driver).key_down(Keys.CONTROL).send_keys(Keys.ENTER).key_up(
            Keys.CONTROL
        ).perform()
        page.shows("202.68 kW lost")
        yield page
        page.keep("last")


def test_clicks_load_and_restoration(page):
    page.click_branch(34)
    page.shows("meshed")
    page.click_branch(7)
    page.shows("153.49 kW lost")
    page.type_in("Load ×", "2")
    page.shows("under its limit of 0.9 pu")
    page.keep("overloaded")
    page.press("Reset")
    page.shows("202.68 kW lost")
    page.press("trips")
    page.click_branch(6)
    page.shows("no supply;")
    page.press("Restore")
    page.shows("156.53 kW lost")
    page.keep("restored")
    page.press("Back")
    page.shows("Step 1 of 2: open 7")
    page.shows("no supply;")
    page.press("Next")
    page.shows("156.53 kW lost")
    for figures in ("no supply;", "202.68 kW lost"):
        page.press("Undo")
        page.shows(figures)
    page.press("switches")


def test_solving_comparing_and_exporting(page, home):
    page.press("Reset")
    page.press("Run")
    page.shows("139.55 kW lost")
    page.shows("Done")
    page.press("Export")
    page.press("Make links")
    page.find("a[download='result.json']").click()
    page.until((home / "downloads/result.json").exists)
    assert fl.load_result(home / "downloads/result.json").status == "optimal"
    page.press("Compare")
    page.find(
        "input[type=checkbox][title='yun'], label[title='yun'] input, span[title='yun']"
    ).click()
    page.find("//button[normalize-space()='Compare']", "xpath").click()
    page.shows("lower_bound_kw")
    page.keep("compared")


def test_cancelling_keeps_the_best_answer(page):
    page.choose("Case", "mantovani136")
    page.shows("320.36 kW lost")
    page.choose("Case", "baran33")
    page.shows("202.68 kW lost")
    page.press("Solve")
    page.choose("Method", "textbook")
    page.type_in("Seconds", "1000", "input")
    page.press("Run")
    page.shows("SCIP: ")
    page.press("Cancel")
    page.shows("Interrupted")


def test_an_uploaded_day_and_its_front(page, home):
    case = fl.load_case("standin_santos51").replace(
        name="<img src=x> $a$", storage=None, generators=None
    )
    case.branches["i_max_a"] = 100.0
    fl.write_workbook(case, home / "mine.xlsx")
    page.upload(home / "mine.xlsx")
    page.shows("<img src=x> $a$: ")
    page.choose("Study", "schedule_front")
    page.press("Run")
    page.shows("Switching cost")
    front = fl.schedule_front(case)
    page.rewind("Point")
    page.shows(f"{front[0].objective:.2f}")
    page.rewind("Period")
    page.shows(f"{front[0].schedule.flow('T1').loss_kw:.2f} kW lost")
    page.keep("front")


def test_a_map_zooms_and_every_switch_can_be_clicked(page, home):
    import pandapower.networks

    case = fl.load_case(pandapower.networks.mv_oberrhein()).replace(name="map")
    fl.write_workbook(case, home / "map.xlsx")
    page.upload(home / "map.xlsx")
    page.shows("map: 1,017.70 kW lost")
    page.until(lambda: page.diagram("d.marks.size") == case.branches.switchable.sum())
    assert page.diagram("[...d.marks].every(([row, [x, y]]) => d.at(x, y).branch === row)")
    page.keep("map")

    name = case.buses.index[40]
    page.find(".feederlab-diagram input").send_keys(case.buses.name.iloc[40], Keys.ENTER)
    page.until(lambda: page.diagram("d.view.zoom") > 1)
    page.point_at("d.points[40]").perform()
    assert page.find(".feederlab-card").text.startswith(("Branch", f"Bus {name}\n"))
    before = page.diagram("d.view.x")
    page.point_at("[20, 20]").click_and_hold().move_by_offset(60, 0).release().perform()
    assert page.diagram("d.view.x") == pytest.approx(before + 60)
    for colouring, legend in (("feeder", "feeder "), ("loading", "100% of the rating")):
        Select(page.find(".feederlab-diagram select")).select_by_visible_text(colouring)
        page.shows(legend)
        page.keep(colouring)


def test_a_report_reads_offline(page, home):
    report = fl.run_notebook("tutorial_4_restoration", home / "report", progress=False).report
    lab = page.driver.current_window_handle
    page.driver.switch_to.new_window()
    try:
        page.driver.get(report.as_uri())
        assert page.find("math[display=block]").size["width"] > 200
        assert "$" not in page.find("body").text
        assert "the hospital has supply" not in page.find("body").text
        page.keep("report")
        page.find("details.solution summary").click()
        assert "the hospital has supply" in page.find("body").text
        page.find("//button[.='+']", "xpath").click()
        assert page.diagram("d.view.zoom") == 2
        assert not page.driver.execute_script("return performance.getEntriesByType('resource')")
    finally:
        page.driver.close()
        page.driver.switch_to.window(lab)
