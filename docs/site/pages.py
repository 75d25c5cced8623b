"""MkDocs hooks that add the pages from outside docs/, the API reference and the navigation.

The Markdown is written to be read in the repository, so its links are translated for the site.
"""

import ast
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
LINK = re.compile(r"\]\(([^)#:]+)(#[^)]*)?\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = _outside_pages(files) | (reference := _reference())
    for address, text in pages.items():
        files.append(File.generated(config, address, content=text))
    sections = _sections() | {"API reference": list(reference)}
    listed = {"index.md"}.union(*sections.values())
    sections["More"] = [f.src_uri for f in files.documentation_pages() if f.src_uri not in listed]
    config.nav = [{"Home": "index.md"}, *({name: of} for name, of in sections.items() if of)]
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    here = posixpath.dirname(page.file.src_uri)
    folder = "" if page.file.generated_by else f"docs/{here}"

    def translate(link: re.Match[str]) -> str:
        address = _address(posixpath.join(folder, link[1]))
        return f"]({posixpath.relpath(address, here or '.')}{link[2] or ''})"

    return LINK.sub(translate, markdown)


def _address(path: str) -> str:
    """Return the place on the site of a file of the repository."""
    path = posixpath.normpath(path)
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return "index.md" if path == "README.md" else f"{path.removesuffix('.md')}.md"


def _read(path: str) -> str:
    return (ROOT / path).read_text(encoding="utf-8")


def _outside_pages(files: Files) -> dict[str, str]:
    """Make a page of each file outside docs/ that is linked to, such as an example."""
    sources = {"README.md", "CONTRIBUTING.md"}
    for source in [*sources, *(f"docs/{file.src_uri}" for file in files.documentation_pages())]:
        for target, _ in LINK.findall(_read(source)):
            path = posixpath.normpath(posixpath.join(posixpath.dirname(source), target))
            if not path.startswith("docs/") and (ROOT / path).is_file():
                sources.add(path)
    return {
        _address(path): _read(path)
        if path.endswith(".md")
        else f"# {path}\n\n````{Path(path).suffix[1:]}\n{_read(path)}\n````\n"
        for path in sorted(sources)
    }


def _rows(text: str) -> list[list[str]]:
    """Return the cells of the first table in a text, without its head."""
    table = re.search(r"(?:^\|.*\n)+", text, re.MULTILINE)
    assert table is not None
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in table[0].splitlines()[2:]]


def _sections() -> dict[str, list[str]]:
    """Read the navigation from the README's table of pages."""
    return {
        name: [_address(target) for target, _ in LINK.findall(links)]
        for name, links in _rows(_read("README.md").partition("\n## Pages\n")[2])
    }


def _public_names(path: str) -> list[str]:
    """Return a module's `__all__`, less the former names, which are assigned and not imported."""
    nodes = list(ast.walk(ast.parse(_read(path))))
    imported = {node.name for node in nodes if isinstance(node, ast.alias)}
    (names,) = (
        ast.literal_eval(node.value)
        for node in nodes
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__"
    )
    return [name for name in names if name in imported]


def _reference() -> dict[str, str]:
    """Make a page of docstrings for each row of the table in python.md, and one for the kit."""
    public = _public_names("closecall/__init__.py")
    groups = {
        re.sub(r"\[(.*?)\]\(.*?\)", r"\1", title): [
            f"closecall.{name}" for name in re.findall(r"`(\w+)`", names) if name in public
        ]
        for title, names in _rows(_read("docs/python.md"))
    }
    groups["The kit for scenes"] = [
        f"closecall.kit.{name}" for name in _public_names("closecall/kit.py")
    ]
    return {
        f"api/{re.sub(r'[^a-z]+', '-', title.lower())}.md": "\n\n".join(
            [f"# {title}", *(f"::: {name}" for name in names)]
        )
        for title, names in groups.items()
    }
