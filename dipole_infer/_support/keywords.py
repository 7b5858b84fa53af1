"""Messages are written with command-line flags. This respells them for Python's keywords."""

import re

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|nan|-?inf"
_PLACEHOLDERS = {"RA DEC": "(RA, DEC)", "FRACTION": "FRACTION", "DIR": '"DIR"', "LABEL": '"LABEL"'}
_TEXT = r"[^\s,;]*[^\s,;:.)]"  # up to a space, less the sentence's own punctuation
_QUOTED = r"""'[^']*'|"[^"]*\""""
# For each flag, the pattern of the values that messages put after it.
_VALUES = {
    "alpha-prior": "population|catalogue",
    "analysis": rf"{_TEXT}(?= applies| cannot apply)",
    "angles": "deg|rad|hours",
    "covariance": "auto|analytic|empirical",
    "cut": rf"{_QUOTED}|\w+ ?[<>] ?(?:{_NUMBER})(?: Mpc)?",
    "distance-unit": "Mpc|Gpc",
    "kinematics": "paper|full",
    "mask": rf"{_TEXT}(?=:| is not| has )|[-\d.]+,[-\d.]+,[\d.]*\d",
    "mass-frame": "source|detector",
    "model": r"et|\w+(?:-\w+)+",
    "sky": rf"{_TEXT}(?= holds)",
    "speed-prior": "uniform|log-uniform",
    "weights": "paper|optimal",
}
_OTHERS = (
    "alpha-sigma checkpoint column covariance-scale direction direction-sd draws estimators "
    "event-level events galactic-cut hypotheses intrinsic intrinsic-direction known-direction "
    "max-beta max-dropped nside overwrite population prior-odds realisations scheduler seed shells "
    "threshold velocity warmup workers years"
)
FLAGS = frozenset([*_VALUES, *_OTHERS.split()])
_RENAMED = {
    "cut": "cuts",
    "column": "columns",
    "workers": "Workers.processes",
    "scheduler": "Workers.scheduler",
    "checkpoint": "Workers.checkpoint",
}
_END = r"(?![\w/-]|\.\w)"
# A column's name may have spaces in it, so it runs on to the end of its clause.
_PAIR = r"--column (\w+)=(NAME\b|none\b|.+?(?= (?:applies|if|to) | --|[.,;:](?: |$)|$))"
# The first two forms are the user's own text, and are passed over: a quotation, and a path with a
# space and a flag in it.
_PHRASE = (
    rf"(?<![\w'\"])(?:{_QUOTED})(?!\w)|(?<!\S)\S*/\S*[^\s,;:.] --\S+"
    rf"|(?<![^\s(])(?:(?P<pairs>{_PAIR}(?: {_PAIR})*)|--(?P<flag>[a-z]+(?:-[a-z]+)*){_END})"
)


def keyword_of(flag: str) -> str:
    """Return the Python name of a flag, which is given without its dashes."""
    return _RENAMED.get(flag, flag.replace("-", "_"))


def with_keywords(message: str) -> str:
    """Turn ``--kinematics full`` into ``kinematics="full"``, and likewise each of our flags."""
    phrase, parts, position = re.compile(_PHRASE), [], 0
    while "--" in message and (found := phrase.search(message, position)):
        text, end = found[0], found.end()
        if found["pairs"]:
            entries = (
                f'"{role}": ' + ("None" if name == "none" else f'"{name}"')
                for role, name in re.findall(_PAIR, found["pairs"])
            )
            text = f"columns={{{', '.join(entries)}}}"
        elif found["flag"] in FLAGS:
            text, length = _argument(found["flag"], message[end:])
            end += length
        parts += [message[position : found.start()], text]
        position = end
    return "".join([*parts, message[position:]])


def _argument(flag: str, rest: str) -> tuple[str, int]:
    """Return a flag in Python's form, and how much of the text after it was its value."""
    keyword = keyword_of(flag)
    if flag == "overwrite":
        return "overwrite=True", 0
    if found := re.match(rf" ({'|'.join(_PLACEHOLDERS)}){_END}", rest):
        return f"{keyword}={_PLACEHOLDERS[found[1]]}", found.end()
    if flag not in _VALUES:
        if found := re.match(rf" ({_NUMBER}){_END}", rest):
            return f"{keyword}={found[1]}", found.end()
    elif found := re.match(rf" ({_VALUES[flag]}){_END}", rest):
        value = found[1] if re.fullmatch(_QUOTED, found[1]) else f'"{found[1]}"'
        return f"{keyword}={value}", found.end()
    return f"`{keyword}`", 0
