"""Rewrite quotation marks in their strict form, and find the cells that they enclose.

In strict text every mark opens a cell, closes one, or is doubled inside one. A byte is then
inside a cell's quotes if an odd number of marks stand before it, which numpy can count. Files
that programs wrote are strict already. Others have padding around the marks, inch marks (5'10"),
or R's backslashes, and are rewritten.
"""

from __future__ import annotations

import re

from anofa.files.text.bits import NEWLINE, QUOTE, Block


class StrayQuote(Exception):
    """A mark opens a cell, at `position`, and a later line does not close it properly."""

    def __init__(self, position: int) -> None:
        self.position = position


def strict_rows(text: bytes, separators: bytes) -> tuple[Block, bytes]:
    """Return the complete rows in strict form, and the rest, in which a quotation is still open."""
    block = Block(text, separators)
    if QUOTE not in text:
        return block, b""
    edges = block.marks | block.feeds | block.separators
    opening, closing = block.marks & block.quoted, block.marks - block.quoted
    if opening - edges.next(with_first=True) or closing.next() - edges:
        text, rest = _rewritten(text, separators)
        return Block(text, separators), rest
    if not block.quoted.has_last():
        return block, b""
    end = (block.feeds - block.quoted).places().max(initial=-1) + 1
    return Block(text[:end], separators), text[end:]


def split_cells(row: str, sep: str) -> list[str]:
    """Return the trimmed cells of one strict row."""
    if '"' not in row:
        return [cell.strip() for cell in row.split(sep)]
    mark = re.escape(sep)
    cells = re.findall(rf'((?:"[^"]*")+|[^{mark}]*){mark}', row + sep)
    return [(cell[1:-1].replace('""', '"') if cell[:1] == '"' else cell).strip() for cell in cells]


def _rewritten(block: bytes, separators: bytes) -> tuple[bytes, bytes]:
    edges = re.escape(separators) + b"\n"
    padding = bytes(byte for byte in b" \t" if byte not in separators)
    end_of_cell = rb"(?:[%b])*(?=[%b])" % (padding or b"\0", edges)
    doubled = re.compile(rb'((?:"[^"]*")+)' + end_of_cell)
    escaped = re.compile(rb'"((?:[^"\\\n]|\\.)*)"' + end_of_cell)
    followed = re.compile(rb'((?:"[^"\n]*")+)([^%b]*)' % edges)
    unfinished = re.compile(rb'(?:"[^"]*")*"[^"]*\Z')
    bare = re.compile(rb"[^%b]*" % edges)
    pieces: list[bytes] = []
    done = 0
    row_pieces, row_start = 0, 0  # where the current row begins, among the pieces and in the block
    while (mark := block.find(QUOTE, done)) >= 0:
        if line_end := block.rfind(NEWLINE, done, mark) + 1:
            pieces.append(block[done:line_end])
            done, row_pieces, row_start = line_end, len(pieces), line_end
        start = max(done, *(block.rfind(byte, done, mark) + 1 for byte in separators))
        pieces.append(block[done:start])
        opens = not block[start:mark].strip(padding)
        if opens and (found := doubled.match(block, mark)) and not _is_escaped(found[1]):
            cell = found[1]
        elif opens and (found := escaped.match(block, mark)):
            cell = _quoted(found[1].replace(b'\\"', b'"'))
        elif opens and unfinished.match(block, mark):
            return b"".join(pieces[:row_pieces]), block[row_start:]
        elif opens and (found := followed.match(block, mark)):
            cell = found[1][:-1] + found[2].replace(b'"', b'""') + b'"'
        elif not opens and (found := bare.match(block, start)):
            cell = _quoted(found[0])
        else:
            raise StrayQuote(mark)
        pieces.append(cell)
        done = found.end()
    return b"".join([*pieces, block[done:]]), b""


def _is_escaped(cell: bytes) -> bool:
    """R ends a text that ends with a mark as \\"", which would run on into the next line."""
    return b'\\""\n' in cell


def _quoted(text: bytes) -> bytes:
    return b'"' + text.replace(b'"', b'""') + b'"'
