#!/usr/bin/env python3
"""Draws docs/performance.svg from the columns "Times Valkey" of docs/performance.md."""

from collections.abc import Iterator
from html import escape
from pathlib import Path

PAGE = Path(__file__).resolve().parents[2] / "docs/performance.md"
COLUMN = "Times Valkey"

# A title, the page's sections, and whether a larger ratio is better.
PANELS = [
    ("Requests for each CPU-second: longer is better", ["GET and SET", "Other commands"], True),
    ("Memory and time: shorter is better", ["Memory", "Moving data"], False),
]

WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT = 820, 340, 420, 19
AHEAD, BEHIND, INK = "#1f77b4", "#d95f02", "#24292f"


def ratios(section: str) -> Iterator[tuple[str, float]]:
    text = PAGE.read_text().split(f"\n## {section}\n")[1].split("\n## ")[0]
    lines = (line for line in text.splitlines() if line.startswith("|"))
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:]] for line in lines)
    for cells in rows:
        yield cells[0].replace("`", ""), float(cells[header.index(COLUMN)])


def label(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(text)}</text>'


def panel(top: int, title: str, bars: list[tuple[str, float]], more_is_better: bool) -> Iterator[str]:
    scale = BAR_WIDTH / max(1, *(ratio for _, ratio in bars))
    level, bottom = LABEL_WIDTH + scale, top + (len(bars) + 2) * ROW_HEIGHT
    yield label(16, top + 12, title, 'font-weight="bold" font-size="14"')
    yield label(level, top + 30, "Valkey", 'text-anchor="middle"')
    for row, (name, ratio) in enumerate(bars, start=2):
        y, colour = top + row * ROW_HEIGHT, AHEAD if (ratio >= 1) == more_is_better else BEHIND
        yield label(LABEL_WIDTH - 8, y + 11, name, 'text-anchor="end"')
        yield f'<rect x="{LABEL_WIDTH}" y="{y}" width="{ratio * scale:.0f}" height="14" fill="{colour}"/>'
        yield label(LABEL_WIDTH + max(ratio, 1) * scale + 6, y + 11, f"{ratio:.2f}")
    yield f'<path d="M{level:.0f} {top + 34}V{bottom}" stroke="{INK}" stroke-dasharray="3 2"/>'


def main() -> None:
    shapes: list[str] = []
    top = 12
    for title, sections, more_is_better in PANELS:
        bars = [bar for section in sections for bar in ratios(section)]
        shapes += panel(top, title, bars, more_is_better)
        top += (len(bars) + 3) * ROW_HEIGHT
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{top}" viewBox="0 0 {WIDTH} {top}">',
        '<rect width="100%" height="100%" fill="white"/>',
        f'<g font-family="sans-serif" font-size="12" fill="{INK}">',
        *shapes,
        "</g></svg>\n",
    ]
    PAGE.with_suffix(".svg").write_text("\n".join(lines))


if __name__ == "__main__":
    main()
