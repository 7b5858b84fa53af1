"""The ready-made model files. The package installs this folder as ``dipole_infer.models``."""
