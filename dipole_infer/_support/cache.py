"""The cache in the user's cache folder. It only ever saves time: any failure is a miss."""

import hashlib
import json
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer._support.files import write_text

_remembered: dict[str, Any] = {}


def cache_folder() -> Path | None:
    """Return the folder that DIPOLE_INFER_CACHE names, or the default, or None if it is "off"."""
    setting = os.environ.get("DIPOLE_INFER_CACHE", "")
    if setting.lower() in ("off", "0"):
        return None
    if setting:
        return Path(setting)
    import platformdirs

    return platformdirs.user_cache_path("dipole-infer")


@cache
def code_digest() -> str:
    """Identify the code behind a value: this package's source and its numerical libraries."""
    import scipy

    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def digest_of(value: Any) -> str:
    """Hash a JSON-ready value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def cached(kind: str, key: Any, compute: Callable[[], Any]) -> Any:
    """Return ``compute()``, a JSON-ready value that depends only on ``key`` and on the code."""
    name = f"{kind}-{digest_of([key, code_digest()])}.json"
    if name in _remembered:
        return _remembered[name]
    folder = cache_folder()
    value = None if folder is None else _read(folder / name)
    if value is None:
        value = compute()
        if folder is not None:
            with suppress(InputError):
                entry = json.dumps({"digest": digest_of(value), "value": value})
                write_text(folder / name, entry, overwrite=True)
    _remembered[name] = value
    return value


def _read(path: Path) -> Any:
    with suppress(OSError, ValueError, KeyError, TypeError):
        entry = json.loads(path.read_text(encoding="utf-8"))
        if entry["digest"] == digest_of(entry["value"]):
            return entry["value"]
    return None


def cache_compiled_code() -> None:
    """Turn on JAX's persistent cache, which keys on the program, the compiler and the processor.

    It is a setting of the whole process, so only processes that are ours call this: the command
    line and the workers of a campaign.
    """
    folder = cache_folder()
    if folder is None or "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder / "jax")
    show = warnings.showwarning

    def mend(message: Warning | str, *details: Any) -> None:
        if "persistent compilation cache" not in str(message):
            show(message, *details)
        elif str(message).startswith("Error reading"):
            # JAX recompiles, but never replaces an entry, so a damaged one would stay for ever.
            for entry in (folder / "jax").glob("*"):
                with suppress(OSError):
                    entry.unlink()

    warnings.showwarning = mend  # type: ignore[assignment]
