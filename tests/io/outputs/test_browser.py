"""The live page in headless Chromium."""

import json
import os
import shutil
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from bsn_rx.lab.bench.browser import chromium_arguments, find_chromium
from tests.io.outputs.staging import Stage, staged_site

MARKUP = '<img src="x" onerror="document.title=1">$$x$$'
# The share of a plot's pixels that have colour. Bokeh draws on canvases within shadow roots.
COLOURED = """
const within = (node) => [...(node.shadowRoot ?? node).children].flatMap((c) => [c, ...within(c)]);
const plot = document.querySelectorAll(arguments[0])[arguments[1]];
const canvas = plot && within(plot).find((node) => node.tagName === "CANVAS");
if (!canvas?.width) return 0;
const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
let coloured = 0;
for (let at = 0; at < data.length; at += 4) coloured += Math.abs(data[at] - data[at + 2]) > 50;
return coloured / (data.length / 4);
"""


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    program, driver = find_chromium(), shutil.which("chromedriver")
    if not (program and driver):
        assert not os.environ.get("CI"), "CI needs chromium and chromedriver"
        pytest.skip("install chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for argument in chromium_arguments(tmp_path_factory.mktemp("chromium")):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING", "performance": "ALL"})
    # Given the driver's path, Selenium downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


class Browser:
    def __init__(self, driver, page, width):
        self.driver, self._page = driver, page
        screen = {"width": width, "height": 1600, "deviceScaleFactor": 1, "mobile": False}
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        driver.get("about:blank")
        for log in "browser", "performance":
            driver.get_log(log)
        page.patience_s = 3600  # the stage stands still while we look
        driver.get(page.url)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.driver.execute_script(script, selector)

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def coloured(self, selector, index):
        return self.driver.execute_script(COLOURED, selector, index)

    def until(self, condition):
        WebDriverWait(self.driver, 60, 0.2).until(lambda _: condition())

    def shows(self, selector, text):
        self.until(lambda: any(text in each for each in self.texts(selector)))

    def kept_to_itself(self):
        # Our own reading of the canvases draws a hint about speed.
        logged = [line["message"] for line in self.driver.get_log("browser")]
        assert not [message for message in logged if "willReadFrequently" not in message]
        events = [json.loads(e["message"])["message"] for e in self.driver.get_log("performance")]
        sent = [e for e in events if e["method"] == "Network.requestWillBeSent"]
        urls = {event["params"]["request"]["url"] for event in sent}
        assert f"{self._page.url}bokeh.min.js" in urls
        assert not [url for url in urls if not url.startswith((self._page.url, "data:"))]


def test_the_page_follows_a_run(chromium):
    stage = Stage(staged_site(60, 2, names=["pond", MARKUP], unit=MARKUP))
    with closing(stage.serve()) as page:
        browser = Browser(chromium, page, 1360)
        browser.shows("#headline", "Waiting for samples")
        stage.play(5)
        browser.shows("#headline", "Working")
        browser.shows("#cores td", "-12.0")
        noise = "#timeline-plots > div", 1
        browser.until(lambda: browser.coloured("#timeline-plots > div", 2) > 0.1)
        browser.until(lambda: browser.coloured("#spectrum-plots > div", 0) > 0.002)
        quiet = browser.coloured(*noise)

        stage.jammed = 3
        stage.play(5)
        browser.shows("#findings li", "Interference on subchannel 3")
        browser.until(lambda: browser.coloured(*noise) > quiet + 0.01)
        stage.move(dict.fromkeys(range(4, 61, 8), 0), MARKUP)
        stage.play(4)
        browser.shows("#reallocations h3", "8 tags leave subchannel 3")
        browser.shows("#reallocations p", "-5 dB before and 25 dB after")

        first_ids = "#tag-table td:first-child"
        for _ in "up", "down":
            browser.find("#tag-table th:nth-child(3) button").click()
        browser.until(lambda: browser.texts(first_ids)[:2] == ["60", "59"])
        browser.find("#next").click()
        browser.shows("#rows", "51 to 60 of 60")
        browser.find("#find").send_keys("<img")
        browser.until(lambda: browser.texts(first_ids) == ["2"])
        assert browser.texts("#tag-table td")[1:3] == [MARKUP, f"2.0 {MARKUP}"]

        browser.find("#tag-table tbody tr").click()
        browser.shows("#tag-title", f"Tag 2: {MARKUP}")
        assert browser.texts("#tag h3")[0] == f"Value: temperature ({MARKUP})"
        browser.until(lambda: browser.coloured("#tag-plots > div > div:last-child", 0) > 0.002)
        browser.until(lambda: browser.coloured("#tag-plots > div:last-child", 0) > 0)
        browser.find("#close").click()

        stage.end()
        browser.shows("#headline", "Run ended")
        assert not browser.texts("img")
        browser.kept_to_itself()


def test_a_phone_shows_why_nothing_decodes_and_notices_a_lost_server(chromium):
    stage = Stage(staged_site(2000, interval_s=60, timing="free"))
    stage.carrier, stage.mute = False, stage.ids
    with closing(stage.serve()) as page:
        stage.play(1)
        browser = Browser(chromium, page, 390)
        browser.shows("#headline", "Nothing is decoding")
        browser.shows("#findings li", "no carrier")
        chromium.execute_script("document.getElementById('map').scrollIntoView()")
        browser.shows("#rows", "1 to 50 of 2,000")
        widths = "const page = document.documentElement; return page.scrollWidth - page.clientWidth"
        assert chromium.execute_script(widths) == 0
        browser.kept_to_itself()
    browser.shows("#headline", "No answer")


def test_an_open_page_follows_later_runs_and_loads_anew_only_for_another_site(chromium):
    with closing(Stage(staged_site(3)).serve()) as page:
        browser = Browser(chromium, page, 1360)
        browser.shows("#rows", "1 to 3 of 3")
        browser.find("#find").send_keys("2")
    for tags, rows in (3, "1 to 1 of 1"), (5, "1 to 5 of 5"):
        stage = Stage(staged_site(tags))
        with closing(stage.serve(urlsplit(page.url).netloc)):
            stage.play(0.5)
            browser.shows("#tag-table td", "2.0 °C")
            browser.shows("#rows", rows)
