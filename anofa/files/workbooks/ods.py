"""What calamine does not tell of an ods file: its merged cells, errors and bare formulas."""

from __future__ import annotations

import zipfile
from xml.etree import ElementTree

from anofa.files.missing import ERROR_CELLS, UNSTORED_FORMULA
from anofa.files.workbooks.calamine import Page, read_plain_page

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def read_ods_page(path: str, name: str, sheet: str | int | None) -> Page:
    page = read_plain_page(path, name, sheet)
    top, wanted = 0, False
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as stream:
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            if element.tag == _TABLE + "table":
                wanted = event == "start" and element.get(_TABLE + "name") == page["title"]
            elif element.tag == _TABLE + "table-row" and event == "end":
                if wanted:
                    height = int(element.get(_TABLE + "number-rows-repeated", 1))
                    _amend(page, element, top, height)
                    top += height
                element.clear()
    return page


def _amend(page: Page, row: ElementTree.Element, top: int, height: int) -> None:
    left = 0
    for cell in row:
        width = int(cell.get(_TABLE + "number-columns-repeated", 1))
        down = int(cell.get(_TABLE + "number-rows-spanned", 1))
        if down > 1 and cell.get(_TABLE + "number-columns-spanned", "1") == "1":
            page["merges"] += [(top, top + down - 1, at) for at in range(left, left + width)]
        if mark := _mark(cell):
            for cells in page["rows"][top : top + height]:
                cells[left : left + width] = [mark] * len(cells[left : left + width])
        left += width


def _mark(cell: ElementTree.Element) -> str | None:
    if cell.get(_TABLE + "formula") is None:
        return None
    text = "".join(cell.itertext())
    if cell.get(_CALC_TYPE) == "error" or text in ERROR_CELLS or text.startswith("Err:"):
        return text if text in ERROR_CELLS else "#N/A"
    return None if cell.get(_TYPE) or len(cell) else UNSTORED_FORMULA
