"""What the documentation names exists. Its examples run in the test of the demo."""

import re

import pytest

from tests.support.data import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    """Without the code blocks, in which a comment would pass for a heading."""
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def links(page):
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), target


def test_the_readme_links_every_page():
    readme, *others = PAGES
    assert {page.resolve() for page in others} <= {target for target, _ in links(readme)}


@each_page
def test_source_paths_exist(page):
    folders = "api|gateways|indexer|migrations|regtest|tests|wallet"
    paths = re.findall(rf"`((?:{folders})/[^`]*|[^` ]*\.(?:js|toml))`", prose(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_api_page_names_every_route(api):
    text = (ROOT / "docs/api.md").read_text()
    assert [path for path in api.get("/openapi.json")["paths"] if f"`{path}`" not in text] == []
