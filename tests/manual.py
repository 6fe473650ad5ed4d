"""Finds the examples, links and names in the README and the docs."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_CODE = re.compile(rf"{_FENCE.pattern}|`([^`]+)`", _FENCE.flags)


class Code(NamedTuple):
    language: str  # "inline" for a span within the text
    text: str


def code_in(page: Path) -> Iterator[Code]:
    """In the order of reading."""
    for language, block, span in _CODE.findall(page.read_text(encoding="utf-8")):
        yield Code("inline", " ".join(span.split())) if span else Code(language, block)


def commands_in(code: Code) -> Iterator[list[str]]:
    if code.language in ("sh", "console", "inline"):
        for line in code.text.splitlines():
            if re.match(r"(\$ )?(gridloop|python|pytest|helics run) ", line):
                yield shlex.split(line.removeprefix("$ ").partition(" > ")[0], comments=True)


def prose(page: Path) -> str:
    return _FENCE.sub("", page.read_text(encoding="utf-8"))


def links_in(page: Path) -> Iterator[tuple[Path, str]]:
    """Each link within the repository, as its file and its anchor."""
    for link, image in re.findall(r'\]\(([^)]+)\)|src="([^"]+)"', prose(page)):
        if "://" not in link + image:
            name, _, anchor = (link + image).partition("#")
            yield (page.parent / name).resolve() if name else page, anchor


def anchors_in(page: Path) -> set[str]:
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
