"""From the words on a command line to the values that the public functions take."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from dipole_infer._support.errors import InputError

_PAIR_FLAGS = ("--events", "--column", "--prior-odds")
_DIRECTION_FLAGS = ("--direction", "--intrinsic-direction")


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def repeat_list_flags(words: Sequence[str]) -> list[str]:
    """Turn ``--events a=1 b=2`` into ``--events a=1 --events b=2``; ``--years`` likewise."""
    result: list[str] = []
    for word in words:
        flag = result[-2] if len(result) > 1 else None
        if not word.startswith("-") and (
            (flag in _PAIR_FLAGS and "=" in word) or (flag == "--years" and _is_number(word))
        ):
            result.append(str(flag))
        result.append(word)
    return result


def spell_out_directions(words: Sequence[str]) -> list[str]:
    """Turn ``--direction cmb`` into the two angles that the flag otherwise takes."""
    result: list[str] = []
    for word in words:
        flag, _, value = word.partition("=")
        if flag in _DIRECTION_FLAGS and value.lower() == "cmb":
            result += [flag, *_cmb_angles()]
        elif word.lower() == "cmb" and result and result[-1] in _DIRECTION_FLAGS:
            result += _cmb_angles()
        else:
            result.append(word)
    return result


def _cmb_angles() -> list[str]:
    from dipole_infer.config.hypotheses import cmb_apex
    from dipole_infer.physics import sky

    return [repr(float(angle)) for angle in sky.degrees(cmb_apex().vector)]


def pairs(flag: str, words: Sequence[str] | None, example: str) -> dict[str, str]:
    """Split ``NAME=VALUE`` words."""
    result = {}
    for word in words or ():
        name, _, value = word.partition("=")
        if not name or not value or name in result:
            raise InputError(f"{flag} takes each name once, in the form {example}, not {word!r}.")
        result[name] = value
    return result


def numbers(flag: str, text: str) -> list[float]:
    """Read one number, or several with commas between."""
    if not all(map(_is_number, text.split(","))):
        raise InputError(f"{flag} takes numbers such as 3 or 1e5, not {text!r}.")
    return [float(word) for word in text.split(",")]


def number_pairs(flag: str, words: Sequence[str] | None, example: str) -> dict[str, float]:
    """Read ``NAME=NUMBER`` words."""
    result = pairs(flag, words, example)
    for value in result.values():
        if not _is_number(value):
            raise InputError(
                f"{flag} takes one number for each name, as in {example}, not {value!r}."
            )
    return {name: float(value) for name, value in result.items()}


def events(words: Sequence[str] | None) -> dict[str, float] | None:
    """Read ``--events POP=N``."""
    return {k.lower(): n for k, n in number_pairs("--events", words, "bns=1e5").items()} or None


def event_lists(words: Sequence[str] | None) -> list[dict[str, float]] | None:
    """Read ``--events POP=N,N,...``, as one mix of populations for each position in the lists."""
    lists = {
        k.lower(): numbers("--events", v) for k, v in pairs("--events", words, "bns=1e5").items()
    }
    if len({len(counts) for counts in lists.values()}) > 1:
        raise InputError(
            "--events needs as many counts for each population: bbh=1e5,1e6 bns=1e5,1e6."
        )
    if any(0 in counts[1:] and counts[0] < 1000 for counts in lists.values()):
        raise InputError("--events separates sizes with commas. Write 100000 or 1e5, not 100,000.")
    return [dict(zip(lists, mix, strict=True)) for mix in zip(*lists.values(), strict=True)] or None


def runs(words: Sequence[str]) -> list[Path] | dict[str, Path]:
    """Read folders, or ``NAME=FOLDER`` words. A folder that exists may have = in its own name."""
    if all("=" not in word or Path(word).exists() for word in words):
        return list(map(Path, words))
    named = pairs("With names, combine", words, "O3=run-a")
    return {name: Path(folder).expanduser() for name, folder in named.items()}


def velocity(word: str) -> str | float:
    """Read ``--velocity NAME|BETA``."""
    return float(word) if _is_number(word) else word


def names(text: str | None) -> list[str] | None:
    """Read a list with commas between."""
    return None if text is None else [name.strip() for name in text.split(",")]


def fit_options(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Pick, from all of a command's parameters, those that are fields of `FitOptions`."""
    from dipole_infer.config.options import FitOptions

    options = {f.name: parameters[f.name] for f in fields(FitOptions) if f.name in parameters}
    # A flag that can be repeated, and is not given, arrives as an empty tuple.
    options = {name: None if value == () else value for name, value in options.items()}
    if "estimators" in options:
        options["estimators"] = names(options["estimators"])
    return options


def reading(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Pick, from all of a command's parameters, the options of `read_catalogue` that were given."""
    keys = ("population", "sky", "mass_frame", "angles", "distance_unit", "analysis", "max_dropped")
    options = {key: parameters.get(key) for key in keys}
    options["measured_positions"] = parameters.get("measured_positions") or None
    options["columns"] = pairs("--column", parameters["column"], "ra=alpha") or None
    return {name: value for name, value in options.items() if value is not None}
