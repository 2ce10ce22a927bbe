"""How soon the report's map opens and the app shows an outage."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from installed import ROOT, make_network, measured
from sizes import sized


def ready(folder, size):
    workspace = make_network(ROOT, size, Path(folder, str(size)))
    print(f"{size:,} segments, with valves and a map: run {measured(ROOT, 'run', workspace)[0]:.1f} s")
    return workspace


def outage_seconds(page, workspace, size):
    with subprocess.Popen(
        [sys.executable, "-m", "heatrel", "app", workspace, "--no-browser"], stdout=subprocess.PIPE, text=True
    ) as app:
        try:
            page.goto(app.stdout.readline().strip())
            # The last 30 segments are ties, so the flows must be solved.
            page.fill("#map-search", f"S{size - 10}")
            started = time.perf_counter()
            page.press("#map-search", "Enter")
            page.wait_for_selector("#outage .reply :text('lose supply')")
            return time.perf_counter() - started
        finally:
            app.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        size = sized(20_000, 700)
        print(f"  outage in the app: {outage_seconds(page, ready(folder, size), size):.2f} s")
        report = next(ready(folder, sized(200_000, 800)).glob("runs/*/report.html"))
        started = time.perf_counter()
        page.goto(report.as_uri())
        page.wait_for_selector("#map-legend li")
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        print(f"  report: {report.stat().st_size / 1e6:.1f} MB, drawn after {time.perf_counter() - started:.1f} s")
