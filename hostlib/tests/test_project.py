"""The project as it is shipped: the docs' links and rigs, and the mutation catalogue."""

import re

import pytest
from tools.mutations.catalogue import MUTATIONS

from ledloom.commands.cli import COMMANDS
from ledloom.rigfile import loads
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_in_the_docs_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs


def test_every_whole_rig_in_the_docs_loads():
    blocks = [
        block
        for page in PAGES
        for block in re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL)
        if "chip = " in block and ".csv" not in block
    ]
    assert len(blocks) >= 5
    for block in blocks:
        assert loads(block).devices


def test_every_command_is_in_the_docs():
    page = (ROOT / "docs/commands.md").read_text()
    assert [name for name in COMMANDS if f"`ledloom {name}" not in page] == []


def test_every_path_on_the_developers_page_exists():
    page = (ROOT / "docs/development.md").read_text()
    paths = re.findall(r"(?<=[` ])([a-z_]+/[a-z_0-9/.]*)(?=`|\n)", page)
    assert len(paths) > 40
    assert [
        p for p in paths if not (ROOT / p).exists() | (ROOT / "hostlib/ledloom" / p).exists()
    ] == []


def test_every_mutation_still_has_its_one_place():
    assert len(MUTATIONS) >= 30
    assert [m.name for m in MUTATIONS if (ROOT / m.path).read_text().count(m.old) != 1] == []
