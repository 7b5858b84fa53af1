"""An MkDocs hook that turns LaTeX into MathML, which browsers typeset with no script or network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _typeset(match: re.Match[str]) -> str:
    latex = html.unescape(match[2]).strip()
    if match[1] == "span":
        return convert(latex)
    return f'<div style="overflow-x: auto; padding: .4em 0">{convert(latex, display="block")}</div>'


def on_page_content(content: str, **_: Any) -> str:
    return _FORMULA.sub(_typeset, content)
