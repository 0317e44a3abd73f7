import pytest

from tests.support import needs
from tests.support.commands import refusal
from trafficsketch.config.loading import load_settings
from trafficsketch.config.model import Settings
from trafficsketch.errors import UsageError
from trafficsketch.schema.files import read_text
from trafficsketch.schema.secrets import read_secret
from trafficsketch.schema.values import Address
from trafficsketch.units import SECOND

CLEAN = """name: edge1
window: 10s
horizon: 60s
threshold: 0.01
points:
  wan:
    interface: eth0
    direction: in
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "settings.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path)

    return load


def test_an_empty_file_has_the_defaults_and_listens_on_loopback(load):
    settings = load("# nothing\n")
    assert settings == Settings()
    assert str(settings.listen) == "127.0.0.1:10910"
    assert settings.window == 10 * SECOND
    assert settings.horizon == 60 * SECOND
    assert settings.threshold == 0.01


def test_the_example_file_shows_the_defaults():
    example = load_settings(needs.ROOT / "config/trafficsketch.yaml")
    assert example.points
    assert str(example.history.directory) == "/var/lib/trafficsketch"
    chosen = {"points": True, "history": {"directory"}}
    assert example.model_dump(exclude=chosen) == Settings().model_dump(exclude=chosen)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(": ", ":\t").replace("\n", "\t\n"),
        CLEAN.replace(": ", ":\xa0"),
        CLEAN.replace(": in", ": IN"),
        CLEAN.replace("0.01", "1%"),
        CLEAN.replace("10s", "10 s").replace("60s", "1m"),
        CLEAN.replace("10s", "10"),
        CLEAN + "sketch:\n",
    ],
)
def test_settings_as_people_save_them(load, saved):
    assert load(saved).model_dump() == load(CLEAN).model_dump()


def test_a_single_name_stands_for_a_list(load):
    lists = "groups: {g: {points: [a]}}\nhttp: {hosts: [b]}\n"
    lists += "points: {a: {exports: 1, from: [10.0.0.1]}}"
    assert load(lists.replace("[", "").replace("]", "")) == load(lists)


def test_names_that_yaml_would_read_as_something_else(load):
    points = load("points: {no: , on: , 010: , 1e3: , null: }").points
    assert list(points) == ["no", "on", "010", "1e3", "null"]


def test_a_relative_path_is_beside_the_settings(load, tmp_path):
    assert load("points: {old: {file: a.pcap}}").points["old"].file == tmp_path / "a.pcap"


def test_the_horizon_is_whole_windows(load):
    assert load("window: 7s").whole_horizon == 63 * SECOND
    assert load("window: 5m").whole_horizon == 300 * SECOND


@pytest.mark.parametrize(
    ("text", "address"),
    [("[::1]:80", ("::1", 80)), ("9000", ("127.0.0.1", 9000)), (":9000", ("127.0.0.1", 9000))],
)
def test_addresses(text, address):
    assert Address.parse(text) == address


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN + "treshold: 1%",
            "line 9: treshold: there is no such setting. Did you mean threshold?",
        ),
        (CLEAN + "    filtre: udp", "line 9: points.wan.filtre: .* Did you mean filter?"),
        ("interface: eth0", "line 1: interface: there is no such setting"),
        ("ipv6_only: true", "line 1: ipv6_only: there is no such setting"),
        ("broker:\n  tls: true", "line 2: broker.tls: there is no such setting"),
        ("broker: {username: a,b}", "line 1: broker: this line has an unknown setting"),
        (CLEAN + "window: 5s", "line 9: window is already set on line 2"),
        (CLEAN + "  wan: {}", "line 9: wan is already set on line 6"),
        (CLEAN.replace(": in", ": up"), "line 8: .*expected 'in', 'out' or 'both', not 'up'"),
        (CLEAN.replace("10s", "soon"), "line 2: window: 'soon' is not a duration"),
        (CLEAN.replace("10s", "0"), "line 2: window: .*100ms"),
        (CLEAN.replace("60s", "5s"), "line 3: horizon: .*at least the window, 10s"),
        (CLEAN.replace("0.01", "0.0001"), "line 4: threshold: .*width to 27183"),
        (CLEAN.replace("0.01", "0,01"), "line 4: threshold: '0,01' is not a share"),
        (CLEAN.replace("wan", "a/b"), "line 6: points.a/b: 'a/b' cannot be a name"),
        (CLEAN.replace("    ", "\t"), "line 7: .*Indent with spaces"),
        ("listen: [::]:10910", "line 1: a value that starts with a colon needs quotes"),
        (CLEAN + "    file: a.pcap", "line 7: points.wan.interface: this does not go with file"),
        ("sketch: {width: 100}", "line 1: sketch.width: a threshold of 0.01 is below"),
        ("sketch: {width: 100000000}", "line 1: sketch: .*MiB"),
        ("sketch:\n  stride: 3", "line 2: sketch.stride: use 1, 2, 4 or 8"),
        ("listen: localhost", "line 1: listen: 'localhost' is not HOST:PORT"),
        ("window: [1s]", "line 1: window: expected one value"),
        ("points: [eth0]", "line 1: points: expected settings in the form"),
        ("just words", "line 1: expected settings in the form"),
        ("name: [a\nwindow: 1s", "line 2: .*flow sequence"),
        ("window: 1s\nname: caf\xe9".encode("latin-1"), "line 2: this is not UTF-8"),
        (b'# caf\xe9\nname: "a #caf\xe9"', "line 2: this is not UTF-8"),
        (b"# caf\xe9\nname: a#caf\xe9", "line 2: this is not UTF-8"),
        (b"points:\n  caf\xe9: {}", "line 2: this is not UTF-8"),
        (b"name: |\n  # caf\xe9\n", "line 1: this is not UTF-8"),
        ("```yaml\nname: a\n```", "line 1: .*Remove a ``` line"),
        ("broker: {url: mqtt://a}", "line 1: broker: this needs secret_file"),
        ("broker: {url: a:1883}", "line 1: broker.url: write it like mqtt://HOST"),
        ("broker: {url: 'mqtt://me:hunter2@a'}", "broker.url: leave the user out of the URL[^2]*$"),
        ("broker: {ca_file: ca.pem}", "broker.ca_file: .*mqtts://"),
        ("broker: {password_file: p}", "broker.password_file: this needs username"),
        ("broker: {topic_prefix: a/+}", "broker.topic_prefix: .*without"),
        (CLEAN + "groups: {all: }", "line 9: groups.all: a group needs points"),
        (CLEAN + "groups: {all: {points: [wan, edge1/wan]}}", "edge1/wan is listed twice"),
        (CLEAN + "groups: {all: {points: [van]}}", "groups.all.points: .*Did you mean wan?"),
        (CLEAN + "groups: {all: {points: [edge2/wan]}}", "edge2/wan .* needs a broker"),
        (CLEAN + "groups: {all: {points: [a/b/c]}}", "'a/b/c' is not POINT, NAME/POINT"),
        (CLEAN + "groups: {all: {points: wan, publish: yes}}", "publish: this needs a broker"),
        (CLEAN + "groups: {wan: {points: wan}}", "groups.wan: a point has this name"),
        (CLEAN + "groups: {a: {points: wan}, b: {points: a}}", "List its points instead"),
        (CLEAN + "    filter: ! port 22", "line 9: YAML would drop the ! here"),
        ('window: 1s\nname: "\\U99999999"', "line 2: .* not a character"),
        ('secret_file: "\\ud800"', "line 1: .* not a character"),
        ("threshold: 1e-320", "line 1: threshold: .*or width.$"),
        ("points: {any: {promiscuous: true}}", "points.any.promiscuous: this needs one interface"),
        ("points: {a: &a {direction: in}, b: {<<: *a}}", "merging with << is not supported"),
        (CLEAN + "groups: {a: {points: [*/wan]}}", "starts with \\* in quotes"),
        (CLEAN + "broker: {username: !hush!x }", "^(?!.*hush).*drop the !"),
        (CLEAN + "broker: {username: &hush a, url: &hush b}", "^(?!.*hush).*starts with &"),
        (CLEAN + "paths: {p: {ingress: wan}}", "line 9: paths.p: a path needs egress points"),
        (CLEAN + "paths: {p: {ingress: wan, egress: wan}}", "paths.p.egress: .*listed twice"),
        (CLEAN + "paths: {p: {ingress: wan, egress: c*/lan}}", "paths.p.egress: name each point"),
        ("paths: {p: {through: [eth0, eth0]}}", "paths.p.through: .*would count the same packets"),
        ("paths: {p: {through: [eth0, 'eth*']}}", "would count the same packets"),
        ("paths: {p: {through: [any, eth0]}}", "would count the same packets"),
        (CLEAN + "paths: {p: {through: eth0, ingress: wan}}", "takes the place of ingress"),
        (CLEAN + "paths: {p: {ingress: wan, egress: a/b, nat: true}}", "set it on each point"),
        ("points: {p-eth0-in: }\npaths: {p: {through: eth0}}", "line 2: .*named 'p-eth0-in'"),
        ("a: &a [*a]", "nested more than"),
        ("a: " + "[" * 5000, "nested more than"),
        (
            "a0: &a0 x\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9)),
            "more than 50,000 values",
        ),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_setting_gets_its_line_and_a_way_out(load, content, message):
    with pytest.raises(UsageError, match=message):
        load(content)


@pytest.mark.parametrize("nat", [False, True])
def test_through_makes_a_transit_point_for_each_way_of_each_interface(load, nat):
    settings = load(f"name: r\npaths: {{p: {{through: [eth0, 'ppp*'], nat: {nat}}}}}")
    points = {
        name: (point.interface, point.direction, point.transit, point.nat)
        for name, point in settings.points.items()
    }
    assert points == {
        "p-eth0-in": ("eth0", "in", True, nat),
        "p-eth0-out": ("eth0", "out", True, nat),
        "p-ppp_-in": ("ppp*", "in", True, nat),
        "p-ppp_-out": ("ppp*", "out", True, nat),
    }
    path = settings.plan.paths["p"]
    assert path.ingress.members == ("r/p-eth0-in", "r/p-ppp_-in")
    assert path.egress.members == ("r/p-eth0-out", "r/p-ppp_-out")


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_comment_may_be_in_another_encoding(load, newline):
    # As a byte, the ellipsis is a line break in Latin-1.
    commented = "# Z\xfcrich\u2026 name: other\n" + CLEAN.replace("eth0", "eth0  # \xe0 c\xf4t\xe9")
    assert load(commented.replace("\n", newline).encode("cp1252")) == load(CLEAN)


def test_a_password_must_be_utf_8_throughout(tmp_path):
    (tmp_path / "password").write_bytes(b"# caf\xe9")
    with pytest.raises(UsageError, match="password, line 1: this is not UTF-8"):
        read_text(tmp_path / "password", "password")


def test_a_secret_is_the_same_however_it_was_saved(tmp_path):
    path = tmp_path / "secret"
    secret = "0123456789abcdef"
    for saved in (secret.encode(), f"{secret}\n".encode(), f"{secret}\r\n".encode("utf-16")):
        path.write_bytes(saved)
        assert read_secret(path) == secret.encode()


def test_a_short_secret_is_refused_without_being_shown(tmp_path):
    (tmp_path / "secret").write_text("hunter2")
    with pytest.raises(UsageError, match="has 7 bytes") as caught:
        read_secret(tmp_path / "secret")
    assert "hunter2" not in str(caught.value)


HUSH = "0hush1hush2hush3hush"
TLS_BROKER = "secret_file: secret\nbroker: {url: 'mqtts://127.0.0.1:1', username: a, "


@pytest.mark.parametrize(
    "text",
    [
        *(f"secret_file: {HUSH}", f"http: {{token_file: {HUSH}}}", f"http: {{token:{HUSH}}}"),
        *(f"http: {{cert_file: secret, key_file: {HUSH}}}", f"http: {{hosts: 'me:{HUSH}@a'}}"),
        *(f"{TLS_BROKER}password_file: {value}}}" for value in (HUSH, f"*{HUSH}", f"a,{HUSH}")),
        *(f"{name}: 'me:{HUSH}@127.0.0.1:1'" for name in ("listen", "window", "threshold")),
        *(f"points: {{a: {{exports: 'me:{HUSH}@a'}}}}", f"{HUSH}: 1\n{HUSH}: 2", f"{HUSH}: 1"),
        *(f'listen: "{HUSH}\'a@b"', f"points: {{'me:{HUSH}@h/': {{}}}}", "hush-of-four-words: 1"),
        f"groups: {{g: {{points: 'me:{HUSH}@a'}}}}",
        *(f"secret: {HUSH}", HUSH, "secret_file: secret\nhttp: {token_file: secret}"),
    ],
)
def test_a_secret_in_the_wrong_place_is_refused_and_not_shown(tmp_path, text):
    (tmp_path / "secret").write_text(HUSH)
    if text != HUSH and "listen" not in text:
        text += "\nlisten: 0"
    (tmp_path / "s.yaml").write_text(text)
    assert "hush" not in refusal(2, "run", "-c", tmp_path / "s.yaml").replace(str(tmp_path), "")


def test_a_hidden_name_still_gets_its_own_line(load):
    with pytest.raises(UsageError, match="line 3: http: this line has an unknown") as caught:
        load(f"http:\n  hosts: a\n  {HUSH}: 1")
    assert "hush" not in str(caught.value)
