import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import asdict, replace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import dipole_infer
from dipole_infer._support.messages import option
from dipole_infer.report import gallery, page
from dipole_infer.report.latex import latex_file
from dipole_infer.results.summary import Summary
from support import ROOT, catalogue_of, codes, drawn_measurement, run_python

HOSTILE = r"<script>x</script> $\bad{ 100% a_b & c é 星"
PROBE = """<iframe src="report.html" style="height: 700px"></iframe>
<pre></pre><script>
onload = () => {
  const page = frames[0].document, all = (query) => [...page.querySelectorAll(query)];
  const shown = all("table").filter((table) => !table.closest("details")).length;
  all("details").forEach((fold) => (fold.open = true));
  const cut = [320, 375, 650, 900].flatMap((width) => {
    document.querySelector("iframe").style.width = width + "px";
    const edge = page.documentElement.clientWidth;
    return all("td, th, img, li").filter(
      (cell) => cell.getBoundingClientRect().right > edge || cell.scrollWidth > cell.clientWidth + 1
    ).map((cell) => [width, cell.textContent]);
  });
  document.querySelector("pre").textContent = JSON.stringify({
    images: [...page.images].map((image) => image.naturalWidth),
    shown, cut,
    order: [".verdict", ".warnings", "table", "nav", "figure"].map((q) => all(q)[0].offsetTop),
    lost: all("nav a").filter((link) => !page.querySelector(link.hash)).length,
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
    views = hostile_fit._repr_html_(), hostile_fit.compare()._repr_html_()
    for view in ((folder / "report.html").read_text(), *views):
        assert "<script" not in view
        assert "&lt;script&gt;x" in view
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
    ]  # fmt: skip
    # The sandbox starts neither for root nor on Ubuntu's CI runners, and the page is our own.
    flags.append("--no-sandbox")
    result = subprocess.run(
        ["chromium", *flags, (folder / "probe.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=180,
        check=True,
    )
    seen = json.loads(re.search(r"<pre>(.+)</pre>", result.stdout)[1])
    assert len(seen["images"]) == 8
    assert min(seen["images"]) > 800
    assert seen["order"] == sorted(seen["order"])
    assert seen["cut"] == []
    assert (seen["shown"], seen["lost"], seen["scripts"], seen["fetched"]) == (1, 0, 0, 0)


def views(fit):
    """The terminal, the notebook and the page, each as one line of plain text."""
    pages = fit._repr_html_(), page.report_page(fit, {}).partition("</h1>")[2]
    texts = [repr(fit), *(html.unescape(re.sub("<[^>]+>", " ", text)) for text in pages)]
    return [" ".join(text.split()) for text in texts]


def test_a_mock_says_so_first_and_every_view_has_the_conditions(checked_fit):
    for view in views(checked_fit):
        assert view.startswith("Mock: simulated with v/c = 0.03 (8994 km/s)")
        assert "Real events arrive faster from ahead" in view
        assert "Cuts: bbh chirp_mass > 20." in view
        assert "The mask leaves 82.6" in view  # 1 - sin(10 degrees)
        assert "Velocity in shells" in view
    patch = checked_fit.summary["checks"]["odd_structure"]["worst_patch"]
    assert f"has {patch['events']:,} events against {patch['opposite']:,}" in view
    for words in ("Simulated events", "real events need full", r"chirp\_mass $>$ 20", "0.826"):
        assert words in checked_fit.to_latex()


@pytest.mark.parametrize(
    ("inputs", "opening"),
    [
        ([{"real": True}], None),
        ([{"metadata": {"simulator": "theirs", "velocity": "fast"}}], None),
        ([{"kinematics": "full"}], "Mock: these events are simulated. The inputs record no"),
        ([{"kinematics": "full"}, {"real": True}], "Mock: some of these events"),
    ],
)
def test_only_a_recorded_truth_is_quoted(agn_fit, inputs, opening):
    summary = agn_fit.to_dict()
    summary["provenance"]["inputs"] = inputs
    assert repr(replace(agn_fit, summary=summary)).startswith(opening or "750,000 bbh")


def test_a_prior_dominated_fit_leads_with_what_the_events_measure(small_fit):
    error = f"{small_fit.summary['best_fit']['sd'][0]:.2g}"
    terminal, *with_folds = views(small_fit)
    for view in with_folds:
        order = ["Isotropy p =", error + " ", "--intrinsic-only", "repeats the prior", "Speed (km"]
        start = view.index("What the events measure")
        places = [view.index(words, start) for words in order]
        assert places == sorted(places)
        assert view.count("agn-intrinsic") == 1  # one table of hypotheses
    for view in (terminal, small_fit.to_latex()):
        assert error in view
        assert not re.search(r"Speed|km\\|Direction|RA|catwise|alpha", view)
    assert "--intrinsic-only" in terminal


def test_hypotheses_that_the_data_can_touch_are_shown_though_a_prior_dominates():
    counts = drawn_measurement(1e6, [0.006, 0, 0], 0).select("count")
    fit = dipole_infer.fit(counts, intrinsic=True)
    assert "prior-dominated" in codes(fit.warnings)
    assert all("catwise" in view for view in (repr(fit), fit.to_latex()))
    assert "mostly its prior" not in repr(fit)


def test_a_density_dipole_leads_with_its_limit(density_fit):
    limit = f"{density_fit.summary['intrinsic']['amplitude']['limit90']:.2f}"
    for view in views(density_fit):
        assert f"Upper limit on |D| {limit} " in view
        assert "The velocity is fixed, at 370 km/s" in view
        assert "Without any one event, the 90% limit on |D| lies between" in view
        assert "Speed (km/s)" not in view
    latex = density_fit.to_latex()
    assert f"$|D|$ & $< {limit}$ (90" in latex
    assert all(words in latex for words in ("$D_z$", "RA, Dec", "dipole / isotropic"))
    assert "catwise" not in latex + repr(density_fit)


@pytest.mark.long
def test_a_gaussian_density_dipole_is_in_the_table_and_is_called_its_prior(small_fit):
    fit = dipole_infer.fit(small_fit.measurement, intrinsic=True)
    assert all(words in fit.to_latex() for words in ("$D_x$", r"\pm 0.02$ on each", "dominates"))
    assert "which is mostly its prior, of 0.02" in repr(fit)


def test_a_blocking_warning_comes_first_and_marks_the_velocity(agn_fit):
    advice = f"Try {option('--max-beta')}."
    doubts = [asdict(dipole_infer.Notice(code, advice)) for code in ("rows-dropped", "poor-fit")]
    fit = replace(agn_fit, summary=agn_fit.summary | {"warnings": doubts})
    terminal, notebook, report = views(fit)
    assert all(
        "may be an artefact" in view for view in (terminal, notebook, report, fit.to_latex())
    )
    assert "poor-fit (forbids a claim) : Try `max_beta`. rows-dropped" in notebook
    assert "poor-fit (forbids a claim) : Try --max-beta. rows-dropped" in report
    assert "artefact" not in agn_fit.to_latex()


def test_a_null_result_is_an_upper_limit(agn_fit):
    fit = dipole_infer.fit(drawn_measurement(1e5, [0, 0, 0], 0))
    limit = round(299792.458 * np.quantile(fit.groups["posterior"]["beta"], 0.95))
    assert f"Upper limit (km/s) {limit} " in views(fit)[0]
    assert f"$< {limit}$" in fit.to_latex()
    assert "limit" not in repr(agn_fit)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
@pytest.mark.parametrize("fixture", ["checked_fit", "density_fit"])
def test_the_latex_compiles_alone_and_within_a_column(hostile_fit, request, fixture, tmp_path):
    fit = request.getfixturevalue(fixture)
    (tmp_path / "hostile.tex").write_text(latex_file(Summary.of(hostile_fit.summary)))
    (tmp_path / "summary.tex").write_text(latex_file(Summary.of(fit.summary)))
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\setbox0\hbox{\footnotesize\input{summary}}"
        r"\typeout{WIDTH \the\wd0}\box0\end{document}"
    )
    for name in ("hostile", "paper"):
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", name]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout
        assert (tmp_path / f"{name}.pdf").exists()
    assert 100 < float(re.search(r"WIDTH ([\d.]+)pt", result.stdout)[1]) < 240


def test_an_export_draws_each_figure_once(tmp_path, monkeypatch):
    drawn = []

    def blank(name):
        return lambda _: drawn.append(name) or Figure((1, 1))

    for name, plot in list(gallery.PLOTS.items()):
        monkeypatch.setitem(gallery.PLOTS, name, plot._replace(draw=blank(name)))
    old = dipole_infer.load(ROOT / "tests/data/format-1")
    text = page.export_files(old, tmp_path, overwrite=False)
    absent = {"events", "shells", "hosts", "amplitude", "bayes-factors"}  # inconclusive evidence
    assert sorted(drawn) == sorted(gallery.PLOTS.keys() - absent)
    assert text.count("<img") == len(list(tmp_path.glob("*.pdf"))) == len(drawn)


@pytest.mark.long
def test_the_corner_plot_needs_no_writable_cache_folder(saved_fit, tmp_path):
    (tmp_path / "file").touch()
    script = (
        "import sys, dipole_infer; "
        "print(len(dipole_infer.plot_corner(dipole_infer.load(sys.argv[1]), "
        "variables=['ra', 'dec']).axes) > 0)"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file" / "cache")}
    environment["MPLCONFIGDIR"] = matplotlib.get_cachedir()  # or it would list the fonts again
    result = run_python("-c", script, saved_fit, env=environment)
    assert result.stdout == "True\n", result.stderr
