"""The record of a campaign's finished tasks, from which an interrupted run resumes."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from dipole_infer._support.cache import cache_folder, code_digest, digest_of
from dipole_infer._support.files import check_folder


class Journal:
    """An append-only file of results by task number. A torn or damaged line is simply redone.

    Its name is a digest of ``key`` and of the code, so only the very same campaign finds it.
    """

    def __init__(self, folder: Path | None, key: Any) -> None:
        if folder is not None:
            check_folder(folder, (), overwrite=True)
        elif (cache := cache_folder()) is not None:
            folder = cache / "campaigns"
        self._path = folder and folder / f"{digest_of([key, code_digest()])}.jsonl"

    def read(self) -> dict[int, Any]:
        """Return the results so far."""
        results: dict[int, Any] = {}
        if self._path is not None:
            with suppress(OSError), self._path.open("rb") as lines:
                for line in lines:
                    with suppress(ValueError, TypeError):
                        index, result, digest = json.loads(line)
                        if digest == digest_of([index, result]):
                            results[index] = result
        return results

    def add(self, index: int, result: Any) -> None:
        """Record a result. If that fails, the campaign goes on without it."""
        if self._path is not None:
            line = json.dumps([index, result, digest_of([index, result])])
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("ab", buffering=0) as file:
                    # The leading newline ends whatever a killed run left half written.
                    file.write(f"\n{line}".encode())

    def discard(self) -> None:
        """Delete the record of a finished campaign."""
        if self._path is not None:
            with suppress(OSError):
                self._path.unlink()
