"""Headless Chromium, for the report."""

import json
import shutil

from selenium import webdriver

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")


class Browser:
    def __init__(self, width=1040, height=1000):
        options = webdriver.ChromeOptions()
        options.binary_location = CHROMIUM
        for flag in ("headless=new", "no-sandbox", "disable-gpu", "disable-dev-shm-usage"):
            options.add_argument(f"--{flag}")
        options.add_argument("--disable-background-networking")
        options.add_argument(f"--window-size={width},{height}")
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(DRIVER))
        self.run = self.driver.execute_script

    def open(self, path):
        self.complaints()
        self.driver.get(path.as_uri())

    def find(self, selector):
        return self.driver.find_elements("css selector", selector)

    def text(self, selector="body"):
        return "\n".join(element.text for element in self.find(selector))

    def traces(self, heading):
        """The lines of the chart whose heading starts so: for each name, all of its y values."""
        traces = self.run(
            "return [...document.querySelectorAll('figure h3')]"
            ".find((h) => h.textContent.startsWith(arguments[0])).closest('div:has(.plot), figure')"
            ".querySelector('.js-plotly-plot').data.map((trace) => [trace.name, trace.y])",
            heading,
        )
        values = {}
        for name, y in traces:
            values.setdefault(name, []).extend(value for value in y if value is not None)
        return values

    def complaints(self):
        """Since the last call: console messages, and requests for anything but the page."""
        found = [entry["message"] for entry in self.driver.get_log("browser")]
        for entry in self.driver.get_log("performance"):
            event = json.loads(entry["message"])["message"]
            if event["method"] == "Network.requestWillBeSent":
                url = event["params"]["request"]["url"]
                if event["params"].get("type") != "Document" and not url.startswith("data:"):
                    found.append(url)
        return found
