"""The docs' Python runs, their commands parse, and their links lead somewhere."""

import re
import shlex
import sys
from pathlib import Path

import pytest

import closecall
from closecall import kit
from closecall.cli import app, main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language="python"):
    return "\n".join(re.findall(f"```{language}\n(.*?)```", text_of(page), re.DOTALL))


def first_block(page):
    return re.search("```python\n(.*?)```", text_of(page), re.DOTALL)[1]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p) and p.stem != "new-scene"], ids=lambda page: page.stem
)
def test_snippets_run(page, tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)
    exec(blocks(page), {"__name__": "docs"})


def test_every_command_parses():
    lines = [
        line
        for page in PAGES
        for line in re.findall(r"^closecall [a-z].*", blocks(page, "sh"), re.M)
    ]
    assert len(lines) > 30
    for line in lines:
        app.parse_args(shlex.split(line, comments=True)[1:], exit_on_error=False, print_error=False)


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text_of(page)):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            headings = re.findall(r"^#+ (.*)", text_of(target), re.M) if anchor else []
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert not anchor or anchor in slugs, f"{page.name} links to {file}#{anchor}"


def test_the_readme_lists_every_page():
    listed = text_of(ROOT / "README.md").partition("## Pages")[2]
    for page in PAGES[1:]:
        name = page.relative_to(ROOT).as_posix()
        assert f"({name})" in listed or name.startswith("docs/board/suite-"), name


def test_every_public_name_loads_and_is_documented():
    for module, page in ((closecall, "python.md"), (kit, "new-scene.md")):
        for name in module.__all__:
            assert getattr(module, name).__doc__
            assert f"`{name}`" in text_of(ROOT / "docs" / page), name


def test_every_command_and_flag_of_a_run_is_in_the_reference():
    reference = text_of(ROOT / "docs" / "commands.md")
    for name in (name for name in app if not name.startswith("-")):
        assert f"`closecall {name}" in reference
    for command in (app["test"], app["search"], app["replay"], app["bench"]["run"]):
        for argument in command.assemble_argument_collection():
            if (
                argument.field_info.kind == argument.field_info.KEYWORD_ONLY
                and not argument.children
            ):
                assert f"`{argument.name}" in reference


def test_the_readmes_planner_fails_is_mended_and_is_exported(
    tmp_path, monkeypatch, capsys, no_report
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("my_planner.py").write_text(first_block(ROOT / "README.md"), encoding="utf-8")
    for line in re.findall(r"^closecall (.*)", blocks(ROOT / "README.md", "sh"), re.M)[:3]:
        assert main(shlex.split(line.replace("2000", "300"), comments=True)) == 0
    assert re.search(r"fixes [1-9]", capsys.readouterr().out)


def test_the_tutorials_planner_crashes_and_its_fix_helps(tmp_path, no_report):
    tutorial = {}
    exec(first_block(ROOT / "docs" / "tutorials" / "planner.md"), tutorial)
    quick = {"cases": 22, "trials": 0, "hindsight": 0, "fix_trials": 0, "timeout": 0}
    run = closecall.run_campaign("motorway", tutorial["drive"], "rules", out=tmp_path, **quick)
    replay = closecall.replay_run(
        run, tutorial["drive"], parameters={"headway": 1.5, "margin": 0.5}
    )
    assert replay.having("fixed")
    assert run.summary["ends"]["goal"] > run.summary["failures"]
