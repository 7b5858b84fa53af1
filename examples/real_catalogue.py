"""Limit the anisotropy of real black-hole mergers: a folder with one posterior file for each event.

The 30 files of the 2-OGC release (github.com/gwastro/2-ogc, Nitz et al.) will do.

Usage: python real_catalogue.py POSTERIOR_FOLDER
"""

import sys

import dipole_infer

fit = dipole_infer.fit(sys.argv[1], population="bbh", model="lvk-o3", intrinsic_only=True)
print(*fit.summary["provenance"]["notes"], sep="\n")
for warning in fit.warnings:
    print(f"{warning.code}: {warning.message}")
print(fit)
