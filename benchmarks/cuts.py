"""Cut catalogues: the recovered speed for each kind of cut, and the width of the pulls.

Usage: PYTHONPATH=tests python benchmarks/cuts.py [speeds|pulls]
"""

import sys

import dipole_infer
from cut_catalogues import BETA, CASES, best_fit, held, pulls, speed_ratio


def speeds() -> None:
    print(
        "| Kept | Found | Declared | Undeclared | Optimal weights | Information |\n"
        "|---|---|---|---|---|---|"
    )
    for population in ("bbh", "bns"):
        mock = dipole_infer.simulate(events={population: 8e6}, velocity=BETA, seed=0)
        whole, truth = held(mock), mock.scenario.velocity
        for _, cuts, keep in (case for case in CASES if case[0] == population):
            cut = held(chunk.select(keep(chunk)) for chunk in whole)
            declared, found = dipole_infer.measure(whole, cuts=cuts), dipole_infer.measure(cut)
            results = (declared, found, dipole_infer.measure(cut, weights="optimal"))
            ratios = " | ".join("{:.3f} ± {:.3f}".format(*speed_ratio(m, truth)) for m in results)
            information = 3 / (found.events * best_fit(found)[1][0, 0])
            edges = ", ".join(map(str, found.populations[population].cuts))
            print(
                f"| {population} {', '.join(cuts)} | {edges} | {ratios} | {information:.2f} |",
                flush=True,
            )


def main() -> None:
    if sys.argv[1:] != ["pulls"]:
        speeds()
    if sys.argv[1:] != ["speeds"]:
        for kept in (1.1e4, 1e6):  # just too many for sign flips, which would take all the time
            found = pulls(kept, 200)
            print(
                f"{kept:g} events with chirp_mass > 20: pulls of width {found.std():.3f} ± "
                f"{(2 * found.size) ** -0.5:.3f}, "
                f"means {found.mean(axis=0).round(2)} ± {200**-0.5:.2f}"
            )


if __name__ == "__main__":
    main()
