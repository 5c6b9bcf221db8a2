"""The manual's links lead somewhere."""

import re

from helpers import ROOT
import pytest

pytestmark = pytest.mark.quick

PAGES = [
    page
    for folder in (".", "config", "benchmarks", "docs")
    for page in (ROOT / folder).glob("*.md")
]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_named_sources_exist(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    for path in re.findall(r"`((?:adareg|pipeline_src|tests|benchmarks)/[\w/.]*)`", text):
        assert (ROOT / path).exists(), path


def test_the_architecture_names_only_files_that_exist():
    folders = ["adareg", "pipeline_src", "tests"]
    files = [str(file) for folder in folders for file in (ROOT / folder).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text())
    assert len(named) > 20
    assert [name for name in named if not any(f.endswith(f"/{name}") for f in files)] == []
