import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest

import dipole_infer
from support import catalogue_of

HOSTILE = r"<script>x</script> $\bad{ 100% a_b & c"
PROBE = """<iframe src="report.html" style="width: 375px; height: 700px"></iframe>
<pre></pre><script>
onload = () => {
  const page = frames[0].document, top = (query) => page.querySelector(query).offsetTop;
  document.querySelector("pre").textContent = JSON.stringify({
    images: [...page.images].map((image) => image.naturalWidth),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    order: [".verdict", ".warnings", "figure"].map(top),
    scripts: page.scripts.length,
    fetched: frames[0].performance.getEntriesByType("resource").length,
  });
};
</script>"""


@pytest.fixture(scope="module")
def hostile_fit():
    mock = dipole_infer.simulate(events={"bbh": 20_000, "bns": 20_000}, seed=0)
    chunks = [replace(c, population=HOSTILE) if c.population == "bns" else c for c in mock]
    model = dipole_infer.load_model().replace(hypotheses={HOSTILE + "\x1b[2J": {"speed": 0.002}})
    return dipole_infer.fit(catalogue_of(*chunks), model=model)


@pytest.fixture(scope="module")
def folder(hostile_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    hostile_fit.save(folder)
    return folder


def test_text_from_files_stays_text(hostile_fit, folder):
    for page in ((folder / "report.html").read_text(), hostile_fit._repr_html_()):
        assert "<script" not in page
        assert "&lt;script&gt;x" in page
    assert "\x1b" not in repr(hostile_fit)
    latex = hostile_fit.to_latex()
    assert r"\$\textbackslash{}bad\{ 100\% a\_b \& c" in latex
    assert {
        len(re.findall(r"(?<!\\)&", row)) for row in latex.splitlines() if row.endswith(r"\\")
    } == {1}


def test_the_page_has_the_call_that_repeats_it(agn_fit):
    fit = dipole_infer.fit(agn_fit.measurement, model="et-2ce", alpha_sigma=0.1, seed=4)
    again = eval(
        fit.summary["provenance"]["command"],
        {"dipole_infer": dipole_infer, "source": fit.measurement},
    )
    assert again.summary == fit.summary


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not on PATH")
def test_the_page_in_a_browser_the_width_of_a_phone(folder, tmp_path):
    (folder / "probe.html").write_text(PROBE)
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update",
        "--allow-file-access-from-files", f"--user-data-dir={tmp_path}", "--dump-dom",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]  # fmt: skip
    result = subprocess.run(
        ["chromium", *flags, (folder / "probe.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=180,
        check=True,
    )
    seen = json.loads(re.search(r"<pre>(.+)</pre>", result.stdout)[1])
    assert len(seen["images"]) == 6
    assert min(seen["images"]) > 800
    assert seen["order"] == sorted(seen["order"])
    assert (seen["overflow"], seen["scripts"], seen["fetched"]) == (0, 0, 0)
