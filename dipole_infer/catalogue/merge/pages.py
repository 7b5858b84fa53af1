"""Refuse a web service's reply of which only some pages were saved."""

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats.table import Page
from dipole_infer.catalogue.inputs.input import Input


def require_every_page(inputs: list[Input]) -> None:
    """Raise unless each reply that has pages has them all among the inputs."""
    paged = {item: Page(**item.record["page"]) for item in inputs if "page" in item.record}
    for item, page in paged.items():
        reply = [other for other in paged if paged[other].total_rows == page.total_rows]
        which = "one page of several"
        if page.pages is not None:
            is_whole = len({paged[other].number for other in reply}) >= page.pages
            which = f"page {page.number} of {page.pages}"
        elif page.total_rows is not None:
            rows = sum(len(block) for other in reply for block in other.blocks())
            is_whole = rows >= page.total_rows
        else:  # Then all that can be seen is the lack of the last page, or of all before it.
            is_whole = {paged[other].is_last for other in reply} == {False, True}
        if page.total_rows is not None and item.rows is not None:
            which += f", with {len(item.rows):,} of {page.total_rows:,} events"
        if not is_whole:
            raise InputError(
                f'{item.label} is {which}. Save every page, by following its link "next", and give '
                "them all."
            )
