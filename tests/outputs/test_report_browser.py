"""The page in headless Chromium, from a local file."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from proofs import DIGEST, off_centre
from sample_results import breach, chain, checked, refuted_step, stated

from ddcbc_verify.outputs.report import render

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")

FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync"
NAME = "<img src=x onerror=alert(1)>" + "W" * 80

# The report forbids scripts, so it is measured from a page that frames it.
MEASURE = """<script>
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
  const cut = label => {
    const inner = label.getBoundingClientRect(), outer = label.ownerSVGElement.getBoundingClientRect();
    return inner.left < outer.left - 2 || inner.right > outer.right + 2 || inner.bottom > outer.bottom + 2;
  };
  return {
    heading: page.querySelector("h1").textContent,
    active: all("script, img, link, iframe").length,
    requests: frame.contentWindow.performance.getEntriesByType("resource").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    styled: getComputedStyle(page.querySelector(".badge")).color == "rgb(255, 255, 255)",
    pictures: all("figure > svg").filter(svg => svg.getBBox().width > 200 && svg.clientHeight > 80).length,
    cut: all("svg text").filter(cut).map(label => label.textContent),
  };
}));
</script>"""


def browse(folder, text, *options):
    page = folder / "page.html"
    page.write_text(text, encoding="utf-8")
    sandbox = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER, *FLAGS.split(), *sandbox, f"--user-data-dir={folder / 'profile'}", *options, page.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout


def test_pages_show_their_pictures_and_fit_a_desk_and_a_phone(tmp_path):
    pictures = [(checked(off_centre()), 5), (stated("chain"), 3), (refuted_step(), 4), (chain(30), 4), (breach(), 2)]
    pages = [html.escape(render(replace(result, name=NAME), digest=DIGEST)) for result, _ in pictures]
    frames = "".join(f'<iframe width={width} srcdoc="{page}"></iframe>' for page in pages for width in (1100, 380))
    dumped = browse(tmp_path, f'<meta charset="utf-8">{MEASURE}<body>{frames}', "--dump-dom")
    measured = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dumped, re.DOTALL)[1]))
    sound = {"heading": NAME, "active": 0, "requests": 0, "overflow": 0, "styled": True, "cut": []}
    assert measured == [sound | {"pictures": count} for _, count in pictures for _ in range(2)]


def test_the_page_prints_on_a_few_sheets(tmp_path):
    browse(tmp_path, render(checked(off_centre())), f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "page.pdf").read_bytes())) <= 5
