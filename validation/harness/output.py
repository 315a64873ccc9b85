"""Writes reports to files."""

import re
from pathlib import Path

from PIL import Image

from validation.harness.report import Report

_DPI = 100


def save(name: str, report: Report, folder: Path) -> None:
    _save_figures(report, folder)
    (folder / f"{name}.md").write_text(report.markdown() + "\n", encoding="utf-8")


def publish(report: Report, docs: Path) -> None:
    """Replace the manual's figures, and each table that follows a ``<!-- name -->`` comment."""
    _save_figures(report, docs / "figures" / "validation")
    page = docs / "validation.md"
    text = page.read_text(encoding="utf-8")
    for name, table in report.tables.items():
        marker = f"<!-- {name} -->\n"
        place = re.search(re.escape(marker) + r"(\n(\|.*\n)+)?", text)
        if place is None:
            raise ValueError(f"{page} has no line {marker.strip()} to put that table under.")
        text = f"{text[: place.start()]}{marker}\n{table.markdown()}\n{text[place.end() :]}"
    page.write_text(text, encoding="utf-8")


def _save_figures(report: Report, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in report.figures.items():
        path = folder / f"{name}.png"
        figure.savefig(path, dpi=_DPI)
        # A palette makes the file a third of the size. Pillow comes with matplotlib.
        with Image.open(path) as image:
            paletted = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        paletted.save(path, optimize=True)
