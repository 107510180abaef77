"""The built book, and a browser to read it in."""

import contextlib
import functools
import os
import shutil
import subprocess
import sys
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[2]
BROWSER = next(
    filter(None, map(shutil.which, ["google-chrome", "chromium", "chromium-browser"])), None
)


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    def from_stored_outputs(repository=""):
        target = tmp_path_factory.mktemp("book")
        settings = {**os.environ, "BOOK_EXECUTE": "off", "BOOK_REPOSITORY": repository}
        command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
        options = [ROOT, "--path-output", target, "-W", "--keep-going", "-n", "-q"]
        subprocess.run([*command, *options], env=settings, check=True)
        return target / "_build" / "html"

    return from_stored_outputs


@pytest.fixture(scope="session")
def site(build):
    return build()


@pytest.fixture(scope="module")
def browser():
    if BROWSER is None:
        pytest.skip("the browser test needs Chromium or Chrome on the PATH")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=BROWSER) as launched,
    ):
        yield launched


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def visit(browser, site):
    server = ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(QuietHandler, directory=site))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    origin = f"http://127.0.0.1:{server.server_port}/"

    @contextlib.contextmanager
    def open_page(name, width=1280, height=900, **options):
        problems = []

        def gate(route):
            if route.request.url.startswith(origin):
                return route.continue_()
            problems.append(f"outside request: {route.request.url}")
            return route.abort()

        with browser.new_page(viewport={"width": width, "height": height}, **options) as page:
            page.route("**/*", gate)
            page.on("console", lambda m: m.type == "error" and problems.append(m.text))
            page.on("pageerror", lambda error: problems.append(str(error)))
            page.goto(origin + name)
            page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
            yield page
        assert problems == []

    yield open_page
    server.shutdown()
    server.server_close()
