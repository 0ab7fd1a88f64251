#!/usr/bin/env python3
"""Draws a command's coloured output, from standard input, as an SVG of a terminal. The argument is the command."""

import re
import sys
from collections.abc import Iterator
from html import escape

COLUMN, ROW, MARGIN = 8.4, 20, 18
BACKGROUND, TEXT, DIM = "#14181f", "#d8dee9", "#8390a3"
BASIC = ["#000000", "#ff6b6b", "#7bd88f", "#ffd866", "#6cb6ff", "#d2a8ff", "#5fd7d7", "#ffffff"]
FONTS = "ui-monospace, Menlo, Consolas, 'DejaVu Sans Mono', monospace"


def colour(codes: list[int]) -> str:
    """One of the eight basic colours, or of the cube of 216."""
    if len(codes) == 1:
        return BASIC[codes[0] % 10]
    levels = [(codes[2] - 16) // step % 6 for step in (36, 6, 1)]
    return "#" + "".join(f"{level and 55 + 40 * level:02x}" for level in levels)


def draw(line: str, top: int) -> Iterator[str]:
    """Each word is placed by its column, so that the table lines up in any font."""
    column, fill, behind, weight = 0, TEXT, None, "normal"
    for escaped, text in re.findall(r"\x1b\[([\d;]+)m|([^\x1b]+)", line):
        codes = [int(code) for code in escaped.split(";") if code]
        match codes:
            case [0]:
                fill, behind, weight = TEXT, None, "normal"
            case [1]:
                weight = "bold"
            case [2]:
                fill = DIM
            case [first, *_] if first < 40:
                fill = colour(codes)
            case [_, *_]:
                behind = colour(codes)
        left = MARGIN + column * COLUMN
        if behind and text:
            yield f'<rect x="{left:.1f}" y="{top}" width="{len(text) * COLUMN:.1f}" height="{ROW}" fill="{behind}"/>'
        for word in re.finditer(r"\S+( \S+)*", text):
            place = f'x="{left + word.start() * COLUMN:.1f}" y="{top + 15}" textLength="{len(word[0]) * COLUMN:.1f}"'
            yield f'<text {place} fill="{fill}" font-weight="{weight}">{escape(word[0])}</text>'
        column += len(text)


def main() -> None:
    lines = [f"\x1b[2m$\x1b[0m {sys.argv[1]}", *sys.stdin.read().rstrip().splitlines()]
    columns = max(len(re.sub(r"\x1b\[[\d;]+m", "", line)) for line in lines)
    size = f'width="{columns * COLUMN + 2 * MARGIN:.0f}" height="{len(lines) * ROW + 2 * MARGIN}"'
    print(f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="{FONTS}" font-size="14">')
    print(f'<rect {size} rx="8" fill="{BACKGROUND}"/>')
    for row, line in enumerate(lines):
        print("".join(draw(line, MARGIN + row * ROW)))
    print("</svg>")


if __name__ == "__main__":
    main()
