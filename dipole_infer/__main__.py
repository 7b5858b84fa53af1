"""``python -m dipole_infer``."""

from dipole_infer.cli import main

main()
