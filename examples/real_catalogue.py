"""Fit real black-hole mergers: a folder with one posterior file for each event.

The 30 files of the 2-OGC release (github.com/gwastro/2-ogc, Nitz et al.) will do.

Usage: python real_catalogue.py POSTERIOR_FOLDER
"""

import sys

import dipole_infer

fit = dipole_infer.fit(sys.argv[1], population="bbh", model="lvk-o3")
print(*fit.summary["provenance"]["notes"], sep="\n")
for warning in fit.warnings:
    print(f"{warning.code}: {warning.message}")
print(fit)

# With so few events the posterior is mostly the prior. The likelihood's own width says how far
# the data are from the CMB's v/c of 0.0012.
print("Error on v/c along x, y, z:", [f"{sd:.2f}" for sd in fit.summary["best_fit"]["sd"]])
