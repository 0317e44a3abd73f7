import random
from ipaddress import IPv4Address, ip_address, ip_network
from pathlib import Path

import numpy as np
import pytest

from tests.support.databases import LAYOUTS, write_database, write_layout
from tests.support.packets import Flow, frames_of, summarise
from tests.support.questions import ask, counts_in, records
from trafficsketch.errors import UsageError, UserError
from trafficsketch.naming import databases
from trafficsketch.naming.settings import NameSettings

SOURCES = {"192.0.2.1": 1, "192.0.2.127": 2, "192.0.2.128": 4, "2001:db8::1": 8, "10.0.0.1": 16}


def names_of(**settings):
    return NameSettings.model_validate(settings).open_names()


@pytest.fixture(scope="module")
def summary():
    flows = [Flow(source, "::1" if ":" in source else "198.51.100.1") for source in SOURCES]
    return summarise(
        frames_of([flow.frame() for flow in flows for _ in range(SOURCES[flow.source])])
    )


def packets_by(summary, key, *where, names):
    answer = ask(summary, key, *where, names=names, threshold=0)
    return {fields: packets for fields, (packets, _) in counts_in(answer).items()}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout(layout, summary, tmp_path):
    names = names_of(databases=write_layout(tmp_path, layout))
    assert packets_by(summary, "source-as", names=names) == {
        (64496, "First Example"): 11,
        (4_200_000_000, "Second Example"): 4,
        (None, None): 16,
    }
    assert packets_by(summary, "source-country", names=names) == {
        ("DE",): 3,
        ("FR",): 4,
        ("JP",): 8,
        (None,): 16,
    }
    assert packets_by(
        summary, "protocol", "source-as=AS64496", "source-country!=jp", names=names
    ) == {(17,): 3}
    assert packets_by(summary, "protocol", "source-country=none,FR", names=names) == {(17,): 20}
    with pytest.raises(UsageError, match="two letters are GB"):
        ask(summary, "protocol", "source-country=uk", names=names)


def test_the_reader_in_python_serves_where_there_is_no_memfd(summary, tmp_path, monkeypatch):
    monkeypatch.delattr(databases.os, "memfd_create", raising=False)
    names = names_of(databases=write_layout(tmp_path))
    assert packets_by(summary, "source-country", names=names)["DE",] == 3


def test_the_first_database_that_knows_an_address_is_believed(summary, tmp_path):
    ipv4 = write_database(tmp_path / "4", {"192.0.2.0/30": {"country_code": "nl"}}, ip_version=4)
    names = names_of(databases=[ipv4, *write_layout(tmp_path)])
    found = packets_by(summary, "source-country", names=names)
    assert found == {("NL",): 1, ("DE",): 2, ("FR",): 4, ("JP",): 8, (None,): 16}


def test_an_answer_for_one_ip_version_is_not_reused_for_the_other(tmp_path):
    path = write_database(tmp_path / "4", {"192.0.2.0/24": {"country_code": "NL"}}, ip_version=4)
    [countries] = names_of(databases=path).country_databases
    assert countries.look_up(6, int(ip_address("2001:db8::1"))) is None  # as for all of IPv6
    assert countries.look_up(4, int(ip_address("192.0.2.1"))) == "NL"


def test_a_database_of_countries_does_not_answer_for_as_numbers(summary, tmp_path):
    names = names_of(databases=write_layout(tmp_path, "GeoLite2")[1])
    with pytest.raises(UsageError, match="needs a database of AS numbers"):
        ask(summary, "source-as", names=names)


def test_a_database_may_be_overwritten_while_it_is_in_use(summary, tmp_path):
    [path] = write_layout(tmp_path)
    names = names_of(databases=path)
    Path(path).write_bytes(b"")
    assert packets_by(summary, "source-country", names=names)["DE",] == 3


def test_what_is_no_database_gets_a_line_that_says_what_to_do(tmp_path):
    whole = Path(write_layout(tmp_path)[0]).read_bytes()
    contents = {
        "empty": b"",
        "text": b"<html>",
        "cut": whole[:-40],
        "end": whole[len(whole) // 2 :],
    }
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    write_database(tmp_path / "other", {"192.0.2.0/24": {"is_vpn": True, "country": "Germany"}})
    causes = dict.fromkeys(contents, "is damaged, or is no .mmdb database")
    causes |= {
        "other": "has neither AS numbers nor",
        "absent": "No such file",
        ".": "Is a directory",
    }
    for name, cause in causes.items():
        with pytest.raises(UserError, match=cause):
            names_of(databases=str(tmp_path / name))


def test_damage_anywhere_gives_an_answer_or_that_line(summary, tmp_path):
    whole = Path(write_layout(tmp_path)[0]).read_bytes()
    chance = random.Random(1)
    refused = 0
    for _ in range(500):
        damaged = bytearray(whole)
        damaged[chance.randrange(len(whole) - 400, len(whole))] = chance.randrange(256)
        damaged[chance.randrange(len(whole))] = chance.randrange(256)
        (tmp_path / "damaged").write_bytes(damaged)
        try:
            names = names_of(databases=str(tmp_path / "damaged"))
            assert sum(packets_by(summary, "source-as,source-country", names=names).values()) == 31
        except UserError:
            refused += 1
    assert 100 < refused < 500


def test_the_longest_match_among_nested_and_adjacent_networks():
    chance = random.Random(2)
    prefixes = {
        ip_network((0x0A000000 + chance.randrange(4096), chance.randint(21, 32)), False)
        for _ in range(300)
    }
    prefixes |= {ip_network("0.0.0.0/1"), ip_network("255.255.255.255"), ip_network("::/0")}
    networks = {
        f"n{place}": [str(prefix)] for place, prefix in enumerate(sorted(prefixes, key=str))
    }
    names = names_of(networks=networks)
    sources = np.array([0, 2**31, 2**32 - 1, *range(0x0A000000 - 2, 0x0A000000 + 4098)])
    name_of = {ip_network(prefix): name for name, [prefix] in networks.items()}
    for source, name in packets_by(
        summarise(records(sources)), "source,source-network", names=names
    ):
        matches = [prefix for prefix in prefixes if ip_address(source) in prefix]
        assert name == (name_of[max(matches, key=lambda each: each.prefixlen)] if matches else None)
        assert names.networks.name_of(source) == name
    assert names.networks.name_of(str(IPv4Address(2**31))) is None
    assert names.networks.name_of("10.0.0.0/8") is None  # it lies in several


def test_a_prefix_has_the_name_of_a_network_whose_several_prefixes_fill_it():
    halves = ["192.0.2.0/25", "192.0.2.128/25", "192.0.3.0/25"]
    networks = names_of(networks={"office": halves}).networks
    assert networks.name_of("192.0.2.0/24") == "office"
    assert networks.name_of("192.0.3.0/24") is None
