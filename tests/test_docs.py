import doctest
import re
import shlex
import subprocess

import click
import pytest
import zstandard

from tests.support import manual, needs
from tests.support.commands import run
from tests.support.metrics import METRICS
from tests.support.needs import ROOT
from tests.support.packets import SECRET, Flow, pcap
from tests.test_release import RELEASES
from trafficsketch.aggregate.path_window import Invalid
from trafficsketch.aggregate.refusals import Reason
from trafficsketch.cli.app import COMMANDS, app
from trafficsketch.config.loading import load_settings
from trafficsketch.config.model import Settings
from trafficsketch.inputs.exports.problems import Problem
from trafficsketch.inputs.table import INPUTS
from trafficsketch.outputs.http.access import Refusal
from trafficsketch.schema.section import Section

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    # The tutorial's settings come in pieces, which its own test puts together.
    pages = [page for page in PAGES if page.name != "tutorial.md"]
    return [text for page in pages for text in manual.texts(page, language)]


def test_the_library_examples_run():
    text = (ROOT / "docs/library.md").read_text().replace("```", "")
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "", "", 0))
    assert result.attempted > 0 == result.failed


def anchors(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
    headings = re.findall(r"(?m)^#+ (.*)", prose.lower())
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            assert anchor in anchors(linked)


@pytest.mark.parametrize("commit", ["HEAD", *RELEASES.values()])
def test_what_the_code_and_each_release_link_to_is_still_there(commit):
    needs.commit(commit)
    search = ["git", "grep", "-hoE", r"docs/[a-z-]+\.md(#[a-z-]+)?", commit]
    links = subprocess.run(search, cwd=ROOT, capture_output=True, text=True).stdout.split()
    assert len(links) > 30
    for link in set(links):
        name, _, anchor = link.partition("#")
        assert (ROOT / name).exists(), link
        assert not anchor or anchor in anchors(ROOT / name), link


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [
        page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme
    ] == []


@pytest.mark.parametrize("block", blocks("yaml"), ids=lambda block: block[:30])
def test_the_settings_in_the_docs_load(block, tmp_path):
    # An example may leave out the broker that its remote points need.
    rest = "" if "broker:" in block else "broker: {}\nsecret_file: secret\n"
    (tmp_path / "s.yaml").write_text(block + rest)
    assert load_settings(tmp_path / "s.yaml").model_fields_set > {"broker", "secret_file"}


def test_the_file_commands_in_the_docs_run(tmp_path):
    lines = [line for block in blocks("sh") for line in block.splitlines()]
    found = (
        re.search(r"trafficsketch ((?:top|query|stats|sketch|diff|changes) .*)", s) for s in lines
    )
    commands = [shlex.split(match[1], comments=True) for match in found if match]
    commands = [command for command in commands if not {"-i", "--url"} & set(command)]
    assert len(commands) >= 8
    frames = [Flow().frame(number.to_bytes(2)) for number in range(100)]
    capture = pcap(frames, times=[n * 10**8 for n in range(100)])
    for name in ("monday.pcap", "mirror.pcap", "north.pcap", "ingress.pcap", "egress.pcap"):
        (tmp_path / name).write_bytes(capture)
    (tmp_path / "monday.pcap.zst").write_bytes(zstandard.compress(capture))
    (tmp_path / "secret").write_bytes(SECRET)
    other_router = ["sketch", "-", "-o", "south.sketch", "--secret-file", "secret"]
    for command in [other_router, *commands]:
        done = run(*command, stdin=capture, prefix=["env", "-C", tmp_path])
        assert (done.returncode, done.stderr) == (0, ""), command


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_documented_and_has_help(name):
    text = (ROOT / "docs/commands.md").read_text()
    assert f"`{name} " in text
    for option in app.get_command(None, name).params:
        if isinstance(option, click.Option):
            assert option.help
            assert re.search(rf"[`\[ ]{option.opts[0]}\b", text), option.opts


def test_every_reason_is_documented():
    pages = {Problem: "exports", Invalid: "loss", Reason: "groups", Refusal: "http"}
    for reasons, page in pages.items():
        text = (ROOT / f"docs/{page}.md").read_text()
        assert [reason for reason in reasons if f"`{reason}`" not in text] == []


def test_every_metric_is_documented():
    text = (ROOT / "docs/metrics.md").read_text()
    names = {re.sub(r"^heavy_\w+_(packets|bytes)", r"heavy_KEY_\1", name) for name in METRICS}
    assert [name for name in names if f"`{name}`" not in text] == []


def test_every_setting_is_in_the_example_file():
    text = (ROOT / "config/trafficsketch.yaml").read_text()
    names = {
        field.alias or name
        for section in [*Section.__subclasses__(), Settings, *INPUTS]
        for name, field in section.model_fields.items()
    }
    assert len(names) > 15
    assert [name for name in names if not re.search(rf"\b{name}:", text)] == []
