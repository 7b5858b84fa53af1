"""Speed and memory, as ratios measured in one run. It needs a quiet machine and 6 GB of disk."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax.monitoring
import numpy as np

import dipole_infer
from dipole_infer.physics import sky

COMMAND = str(Path(sys.executable).with_name("dipole-infer"))
RIVALS = str(Path(__file__).with_name("rivals.py"))


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def run(*words: object) -> Run:
    """Run a whole process."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(
            list(map(str, words)), stdout=subprocess.PIPE, stderr=errors, text=True
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(errors.read())
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(time.perf_counter() - start, peak / 1e9, output)


def median_time(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def row(work: str, measured: str, value: float, target: float, *, at_least: bool = False) -> None:
    met = value >= target if at_least else value <= target
    wanted = f"{'at least' if at_least else 'at most'} {target:g}"
    print(
        f"| {work} | {measured} | {value:.2f} | {wanted}{'' if met else ': MISSED'} |", flush=True
    )


def mix(events: float) -> dict[str, int]:
    return {"bbh": round(events * 3 / 7), "bns": round(events * 4 / 7)}


def simulate(events: float, path: Path) -> Run:
    counts = [f"{name}={count}" for name, count in mix(events).items()]
    return run(
        COMMAND, "simulate", "--events", *counts, "--velocity", "agn", "--seed", 1, "--out", path
    )


def fit(path: Path, *flags: str) -> Run:
    out = path.parent / "run"
    return run(COMMAND, "fit", path, "--out", out, "--no-report", "--overwrite", *flags)


def start_up() -> None:
    baseline = median_time(lambda: run(sys.executable, "-c", "import numpy"), 15)
    for flag in ("--help", "--version"):
        seconds = median_time(lambda flag=flag: run(COMMAND, flag), 15)
        row(
            f"`{flag}`, over importing NumPy",
            f"{seconds:.2f} s, {baseline:.2f} s",
            seconds / baseline,
            3,
        )


def reports(path: Path) -> None:
    folder = path.parent / "reported"
    works = (
        lambda: run(sys.executable, "-c", "import jax, numpyro, arviz"),
        lambda: run(COMMAND, "fit", path, "--out", folder, "--overwrite"),
        lambda: run(COMMAND, "report", folder),
        lambda: run(COMMAND, "report", folder, "--export", folder / "paper", "--overwrite"),
    )
    # In turns, so that a slow spell of the machine falls on all.
    times = [[median_time(work, 1) for work in works] for _ in range(5)]
    baseline, whole, alone, exported = np.median(times, axis=0)
    row("That fit with its report", f"{whole:.1f} s, {baseline:.1f} s", whole / baseline, 2.2)
    print(f"| `report --export`; the page alone | {exported:.1f} s; {alone:.1f} s | | |")


def whole_fits(path: Path) -> None:
    def first_ever() -> None:
        os.environ["DIPOLE_INFER_CACHE"] = tempfile.mkdtemp(dir=path.parent)
        fit(path)

    baseline = median_time(lambda: run(sys.executable, "-c", "import jax, numpyro, arviz"))
    first, later = median_time(first_ever, 3), median_time(lambda: fit(path))
    label = "over importing JAX, NumPyro and ArviZ"
    row(
        f"First ever fit of 1e6 events, {label}",
        f"{first:.1f} s, {baseline:.1f} s",
        first / baseline,
        4.5,
    )
    row("The same fit, later", f"{later:.1f} s", later / baseline, 2)
    reports(path)
    forecast = median_time(lambda: run(COMMAND, "forecast"))
    row("A default forecast, over that fit", f"{forecast:.1f} s", forecast / later, 2)

    nested = run(sys.executable, RIVALS, "bilby", path)
    theirs, ours = (
        json.loads(nested.output.splitlines()[-1]),
        dipole_infer.load(path.parent / "run").summary,
    )
    row(
        "bilby with dynesty, over that fit",
        f"{nested.seconds:.0f} s",
        nested.seconds / later,
        8,
        at_least=True,
    )
    samples, beta = ours["diagnostics"]["min_ess"], ours["beta"]
    row(
        "Effective samples, over bilby's",
        f"{samples:.0f}, {theirs['samples']}",
        samples / theirs["samples"],
        1,
        at_least=True,
    )
    means = f"{beta['mean']:.5f} +- {beta['sd']:.5f}, {theirs['mean']:.5f} +- {theirs['sd']:.5f}"
    row(
        "v/c against bilby's, in sigma", means, abs(beta["mean"] - theirs["mean"]) / beta["sd"], 0.1
    )
    free = ours["hypotheses"]["free"]["ln_bayes"]
    evidences = f"{free:.2f}, {theirs['ln_bayes']:.2f} +- {theirs['ln_bayes_error']:.2f}"
    row(
        "ln B against bilby's, in its errors",
        evidences,
        abs(free - theirs["ln_bayes"]) / theirs["ln_bayes_error"],
        3,
    )


def further_fits(path: Path) -> None:
    stock = json.loads(run(sys.executable, RIVALS, "stock", path).output)["seconds"]
    mocks = [dipole_infer.simulate(events=mix(1e6), velocity="agn", seed=seed) for seed in range(6)]
    catalogues = [
        dipole_infer.Catalogue(lambda _, chunks=tuple(mock): iter(chunks)) for mock in mocks
    ]
    dipole_infer.fit(catalogues.pop())
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    seconds = median_time(lambda: dipole_infer.fit(catalogues.pop()))
    row(
        "A stock `MCMC.run`, over a further fit of 1e6 new events",
        f"{stock:.1f} s, {seconds:.2f} s",
        stock / seconds,
        20,
        at_least=True,
    )
    row("Compilations in those further fits", "", sum("compile" in name for name in events), 0)


def event_work() -> None:
    mock = dipole_infer.simulate(events=mix(1e7), velocity="agn", seed=1)
    chunks = list(mock)
    order = np.random.default_rng(0).permutation(sum(map(len, chunks)))
    ra, dec = sky.angles(np.hstack([chunk.direction for chunk in chunks])[:, order])
    table = {"ra": ra, "dec": dec}
    table["population"] = np.concatenate(
        [np.full(len(chunk), chunk.population) for chunk in chunks]
    )[order]
    for column, name in (("luminosity_distance", "distance"), ("chirp_mass", "chirp_mass")):
        table[column] = np.concatenate([getattr(chunk, name) for chunk in chunks])[order]
    works = (
        lambda: (np.sin(ra), np.cos(ra), np.sin(dec), np.cos(dec)),
        lambda: dipole_infer.measure(table),
    )
    # In turns, so that a slow spell of the machine falls on both.
    trig, seconds = np.median([[median_time(work, 1) for work in works] for _ in range(11)], axis=0)
    row(
        "1e7 events in memory to a Measurement, over trig",
        f"{seconds:.2f} s, {trig:.2f} s",
        seconds / trig,
        2.5,
    )
    selections = mock.scenario.model.selections()
    sources = sum(count / selections[name].detected_fraction() for name, count in mix(1e7).items())
    each = median_time(lambda: sum(map(len, mock)), 3) / sources
    row("Simulation per source, over trig", f"{1e9 * each:.0f} ns", each / (trig / len(ra)), 4)


def optimal_weights(folder: Path) -> None:
    simulate(1e7, path := folder / "weighed.parquet")
    fit(path, "--weights", "optimal")  # compiles its own sampler, and tabulates the threshold
    times = [
        [fit(path, "--weights", kind).seconds for kind in ("optimal", "paper")] for _ in range(3)
    ]
    optimal, paper = np.median(times, axis=0)
    measured = f"{optimal:.1f} s, {paper:.1f} s"
    row(
        "A fit of 1e7 events with optimal weights, over the paper's", measured, optimal / paper, 2.5
    )
    path.unlink()


def user_tables(path: Path) -> None:
    """Time a table of 1e6 rows and 10,000 samples. ``path`` is the default fit's catalogue."""
    import pandas

    import own_tables

    folder, rows = path.parent, 1_000_000
    tables = {
        "sources": own_tables.sources(rows, 0),
        "detections": own_tables.detections(rows, 0, 100),
    }
    default_fit = median_time(lambda: fit(path), 3)

    def mock(events: float, *words: object) -> Run:
        out = ("--out", folder / "drawn.parquet", "--overwrite")
        return run(COMMAND, "simulate", "--events", f"bns={events}", "--seed", 1, *out, *words)

    def each_event(*words: object) -> tuple[float, float]:
        small, large = mock(2e6, *words), mock(2e7, *words)
        return (large.seconds - small.seconds) / 1.8e7, large.gigabytes / small.gigabytes

    def first_forecast(label: str, *words: object) -> None:
        cache = os.environ["DIPOLE_INFER_CACHE"]
        os.environ["DIPOLE_INFER_CACHE"] = "off"
        seconds = median_time(lambda: run(COMMAND, "forecast", *words), 3)
        os.environ["DIPOLE_INFER_CACHE"] = cache
        times = f"{seconds:.1f} s, {default_fit:.1f} s"
        row(f"A first forecast from {label}, over a default fit", times, seconds / default_fit, 3)

    idealised, _ = each_event("--kinematics", "full")
    for kind, table in tables.items():
        pandas.DataFrame(table).to_parquet(file := folder / f"{kind}.parquet")
        seconds, growth = each_event("--catalogue", file)
        times = f"{1e9 * seconds:.0f} ns, {1e9 * idealised:.0f} ns"
        row(f"An event from 1e6 {kind}, over an idealised one", times, seconds / idealised, 2)
        row("Its peak memory for 2e7 events, over that for 2e6", "", growth, 1.2)
        first_forecast("that table", "--catalogue", file, "--catalogue-years", 7)

    centre = {"alpha": 3.4, "beta": 1.1, "mmin": 5.1, "mmax": 87, "delta_m": 4.8, "lamb": 2.7}
    centre |= {"mpp": 34, "sigpp": 3.6, "lam": 0.03, "rate": 17}
    factors = np.random.default_rng(0).lognormal(0, 0.1, (10_000, len(centre)))
    samples = pandas.DataFrame(factors * list(centre.values()), columns=list(centre))
    samples.to_csv(folder / "samples.csv", index=False)
    network = run(COMMAND, "models", "et-2ce").output.split("[populations.")[0]
    (folder / "mine.toml").write_text(f'{network}[populations.bbh]\nhyperposterior = "samples.csv"')
    first_forecast("10,000 samples", "--model", folder / "mine.toml")


def hosts(path: Path) -> None:
    """Time 1,500 hosts beside the default fit's catalogue, and 10,000 alone."""
    files = {count: path.parent / f"hosts-{count}.csv" for count in (1500, 10_000)}
    for count, file in files.items():
        # In another process, since a child's peak memory starts from its parent's.
        script = (
            f"import hosts_support as h; h.mock_hosts({count}, z_max=0.3).to_csv({str(file)!r})"
        )
        run(sys.executable, "-c", script)
    flags = ("--hosts", str(files[1500]))
    fit(path, *flags)  # compiles the sampler for three more rows
    times = [[fit(path, *words).seconds for words in (flags, ())] for _ in range(5)]
    both, default = np.median(times, axis=0)
    added = f"{both - default:.1f} s, {default:.1f} s"
    row("What 1,500 hosts add, over a default fit", added, both / default - 1, 1)

    script = (
        "import time, numpy, scipy.linalg; matrix = numpy.eye(10_000) + 1; "
        "start = time.perf_counter(); scipy.linalg.cholesky(matrix.T, overwrite_a=True, "
        "check_finite=False); print(time.perf_counter() - start)"
    )
    cholesky = np.median([float(run(sys.executable, "-c", script).output) for _ in range(3)])
    out = ("--out", path.parent / "run", "--no-report", "--overwrite")
    large = run(COMMAND, "fit", "--hosts", files[10_000], *out)
    measured = f"{large.seconds:.1f} s, {cholesky:.1f} s"
    row(
        "A fit of 10,000 hosts, over a Cholesky of that size",
        measured,
        large.seconds / cholesky,
        10,
    )
    row("Its peak GB", "", large.gigabytes, 4)


def large_files(folder: Path) -> None:
    runs = {}
    for events in (1e7, 1e8):
        path = folder / "large.parquet"
        runs[events] = simulate(events, path), fit(path)
        path.unlink()
    for work, small, large in zip(("Simulating", "Fitting"), runs[1e7], runs[1e8], strict=True):
        row(f"{work} a file of 1e8 events, peak GB", "", large.gigabytes, 1.5)
        times = f"{large.seconds:.1f} s, {small.seconds:.1f} s"
        row("Its time per event, over that at 1e7", times, large.seconds / small.seconds / 10, 1.3)


def main() -> None:
    # An installed package has its bytecode; so should a checkout that is being timed.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print("| Work | Measured | Figure | Target |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "events.parquet"
        simulate(1e6, path)
        start_up()
        whole_fits(path)
        # Before this process grows: a child's peak memory starts from its parent's.
        large_files(path.parent)
        hosts(path)
        optimal_weights(path.parent)
        user_tables(path)
        further_fits(path)
        event_work()


if __name__ == "__main__":
    main()
