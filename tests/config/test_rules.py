import pytest

from tests.support import needs
from tests.support.commands import run
from trafficsketch.config.loading import load_settings
from trafficsketch.errors import UsageError

START = "networks: {acme: 198.51.100.0/24}\npoints: {wan: {interface: lo}}\n"
CHAT = "actions: {chat: {webhook: 'http://127.0.0.1:1/hook'}}\n"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "settings.yaml"


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("packets_per_second: 0", "rules.r.packets_per_second: '0' is not a number of packets"),
        ("view: lan", "rules.r.view: lan is no point or group of this daemon. Did you mean wan?"),
        ("networks: acne", "rules.r.networks: 'acne' is neither a prefix nor a network's name"),
        ("never: 198.51.100.300", "rules.r.never: "),
        ("networks: 198.51.100.7/24", "198.51.100.7/24 is no prefix. Write 198.51.100.0/24, or"),
        ("per: /33", "rules.r.per: use address, network or a prefix's length"),
        ("where: udp", "rules.r.where: 'udp' is no condition"),
        ("where: 'port=53,protocol=udp'", "Give each by itself, as an item of the list."),
        ("where: protocol=udq", "rules.r.where: In the condition about protocol"),
        ("where: source-as=64496", "rules.r.where: The key source-as needs"),
        ("hold: 25h", "rules.r.hold: use at most 24h"),
        ("actions: chat", "rules.r.actions: a rule with actions must list its `networks`"),
        ("actions: chart, networks: acme", "there is no action chart. Did you mean chat?"),
    ],
)
def test_a_bad_rule_is_refused_with_its_line(file, rule, message):
    file.write_text(f"{START}{CHAT}rules:\n  r: {{bits_per_second: 1G, {rule}}}\n")
    with pytest.raises(UsageError, match="line 5") as refused:
        load_settings(file)
    assert message in str(refused.value)
    assert "-c FILE" not in str(refused.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rules: {r: {hold: 1s}}", "give packets_per_second, bits_per_second or both"),
        ("rules: {attacks: {actions: chat}}", "the built-in rule has this name"),
        ("actions: {a: {}}", "give one of command, webhook and webhook_file"),
        ("actions: {a: {command: x, webhook_file: y}}", "give one of"),
        ("actions: {a: {command: []}}", "expected a program and its arguments"),
        ("actions: {a: {webhook: chat.example/0b5e55ed}}", "one URL that begins with https://"),
        ("actions: {a: {webhook: 'https://chat.example:0b5e55ed/'}}", "one URL"),
        ("actions: {a: 'https://chat.example/0b5e55ed'}", "expected settings in the form"),
        ("actions: {a: {'https://chat.example/0b5e55ed'}}", "unknown setting"),
    ],
)
def test_other_mistakes_are_named_and_no_url_is_quoted(file, text, message):
    file.write_text(text)
    with pytest.raises(UsageError) as refused:
        load_settings(file)
    assert message in str(refused.value)
    assert "0b5e55ed" not in str(refused.value)


def test_check_tries_the_actions_and_states_the_smallest_share(file):
    file.with_name("plain").touch()
    file.with_name("headless").write_text("echo")
    file.with_name("headless").chmod(0o755)
    file.with_name("url").write_text("0b5e55ed")
    file.write_text(f"""{START}listen: 127.0.0.1:0
rules:
  all: {{networks: acme, bits_per_second: 1G, actions: good}}
  udp: {{where: protocol=udp, packets_per_second: 20k}}
actions:
  good: {{command: /bin/true}}
  plain: {{command: ./plain}}
  headless: {{command: ./headless}}
  unsplit: {{command: /bin/echo hello}}
  bare: {{webhook_file: url}}
  misplaced: {{webhook_file: 'https://chat.example/0b5e55ed'}}
""")
    done = run("check", "-c", file)
    lines = {line[9:].partition(":")[0]: line for line in done.stdout.splitlines()}
    assert lines["action good"] == "ok       action good: runs /bin/true for all"
    assert "chmod" in lines["action plain"]
    assert "#!/bin/sh" in lines["action headless"]
    assert "write it as a list" in lines["action unsplit"]
    assert "must hold one URL" in lines["action bare"]
    assert lines["action misplaced"].startswith("PROBLEM")
    assert (
        "fires above 1.00 Gbit/s, if twice that is 0.16% of its view's traffic" in lines["rule all"]
    )
    assert "Set history.directory" in lines["rule all"]
    assert "1.28% of its view's traffic" in lines["rule udp"]
    assert "0b5e55ed" not in done.stdout + done.stderr


def test_root_is_told_of_a_command_that_only_it_can_run(file, public_folder):
    needs.root()
    (public_folder / "block").write_text("#!/bin/sh")
    (public_folder / "block").chmod(0o700)
    file.write_text(f"listen: 127.0.0.1:0\nactions: {{block: {{command: {public_folder}/block}}}}")
    assert "PROBLEM  action block: The daemon's user cannot run" in run("check", "-c", file).stdout
