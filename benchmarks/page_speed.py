"""How soon the report's map opens and the app shows an outage, and how long the exports and questions take."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from whole_run import HEATREL, measured


def ready(folder, size):
    measured(
        "simulate", workspace := Path(folder, str(size)), "--segments", size, *(["--loops", 30] if size > 2000 else [])
    )
    print(f"{size:,} segments, with valves and a map: run {measured('run', workspace)[0]:.1f} s")
    return workspace


def outage_seconds(page, workspace):
    with subprocess.Popen([*HEATREL, "app", workspace, "--no-browser"], stdout=subprocess.PIPE, text=True) as app:
        try:
            page.goto(app.stdout.readline().strip())
            page.fill("#map-search", "S19990")  # a tie, so that the flows must be solved
            started = time.perf_counter()
            page.press("#map-search", "Enter")
            page.wait_for_selector("#outage .reply :text('lose supply')")
            return time.perf_counter() - started
        finally:
            app.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        page, town = (
            playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(),
            ready(folder, 1200),
        )
        for command, *rest in (
            ["export", "--format", "docx"],
            ["export"],
            ["show", "consumers"],
            ["path", "C1"],
            ["outage", "S12"],
        ):
            print(f"  {command} {' '.join(rest)}: {measured(command, town, *rest)[0]:.1f} s")
        print(f"  outage in the app: {outage_seconds(page, ready(folder, 20_000)):.2f} s")
        report, started = next(ready(folder, 200_000).glob("runs/*/report.html")), time.perf_counter()
        page.goto(report.as_uri())
        page.wait_for_selector("#map-legend li")
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        print(f"  report: {report.stat().st_size / 1e6:.1f} MB, drawn after {time.perf_counter() - started:.1f} s")
