"""Write a page and its pictures into a folder."""

from collections.abc import Sequence
from pathlib import Path

from distwri.formats.files import replacing
from distwri.report.page import Part, Picture, render


def write_page(folder: Path, title: str, parts: Sequence[Part]) -> Path:
    files = {f"{part.name}.png": part.png for part in parts if isinstance(part, Picture)}
    for name, contents in {**files, "index.html": render(title, parts).encode()}.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(contents)
    return folder / "index.html"
