"""Measure our motion through the Universe from gravitational-wave catalogues.

The estimators are those of Grimm et al. (2023), MNRAS 526, 4673 (arXiv:2309.00336,
doi:10.1093/mnras/stad3034), whose equations the docstrings cite as "the paper's".

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that importing
the package is quick and does not start JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
