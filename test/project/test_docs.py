import re
import runpy
import shlex
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest

import vlc_localization
from benchmarks.rooms import ROOT
from vlc_localization import Reason, load_site

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page, start):
    lines = "\n".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [
        shlex.split(line, comments=True)[len(start.split()) :]
        for line in lines
        if line.startswith(start)
    ]


def test_the_parameter_reference_is_the_codes():
    script = runpy.run_path(str(ROOT / "scripts/parameter_tables.py"))
    assert script["PAGE"].read_text() == script["page"](), "run scripts/parameter_tables.py"


def test_every_public_name_and_reason_is_documented():
    api, formats = ((ROOT / "docs" / name).read_text() for name in ("python.md", "formats.md"))
    assert [name for name in vlc_localization.__all__ if f"`{name}" not in api] == []
    assert [
        reason for reason in Reason if reason.value and f"`{reason.value}`" not in formats
    ] == []


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name}: {target}"
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else []
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ]
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python")], ids=lambda page: page.name
)
def test_the_python_examples_run(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert "Status.OK" in capsys.readouterr().out


@pytest.mark.parametrize(
    "page", [p for p in PAGES if commands(p, "vlc-loc")], ids=lambda page: page.name
)
def test_the_command_examples_run(page, cli):
    """The user's own files are stood in for by the page's site and logs simulated in it."""
    Path("lamps.csv").write_text(blocks(ROOT / "docs/formats.md", "csv")[0])
    for arguments in commands(page, "vlc-loc"):
        cli(*arguments, *["--quick"] * (arguments[0] == "paper"))
        assert "-o" not in arguments or Path(arguments[arguments.index("-o") + 1]).exists()
        for seed, name in enumerate(("survey.csv", "check.csv") * (arguments[0] == "site")):
            cli("simulate", arguments[-1], "-o", name, "--rate", 1, "--seed", seed, "--gain", 100)


def test_the_site_examples_load(tmp_path):
    sites = [block for page in PAGES for block in blocks(page, "yaml") if "bounds_min" in block]
    assert len(sites) >= 2
    for site in sites:
        (tmp_path / "site.yaml").write_text(site)
        assert len(load_site(tmp_path / "site.yaml").leds) >= 4


def test_the_launch_examples_name_real_files_and_arguments():
    examples = [words for page in PAGES for words in commands(page, "ros2 launch vlc_localization")]
    assert len(examples) >= 5
    for name, *given in examples:
        declared = {
            arg.get("name"): arg.get("default")
            for arg in ET.parse(ROOT / "launch" / name).findall("arg")
        }
        names = {argument.partition(":=")[0] for argument in given}
        assert (
            {key for key, default in declared.items() if default is None}
            <= names
            <= declared.keys()
        )
