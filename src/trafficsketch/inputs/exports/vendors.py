"""What is known of particular vendors' exporters, where it differs from the standards.

No datagram names its vendor, so a quirk is recognised by the fields of a template.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from trafficsketch.inputs.exports import fields

_CISCO_ENTERPRISE = 9
_NTOP_ENTERPRISE = 35632
# In NetFlow v9, Cisco's own elements have their IPFIX numbers plus this.
_CISCO = 0x8000
_NTOP_IN_V9 = range(57472, 58500)
_NTOP = _NTOP_IN_V9.start  # stands for any element of ntop's


class Behaviour(Enum):
    """A way in which an exporter departs from the standards that renaming a field cannot mend."""

    TEARDOWN_REPEATS_UPDATES = auto()
    RATE_MAY_BE_SWAPPED = auto()
    SOURCES_ARE_PREFIXES = auto()
    DESTINATIONS_ARE_PREFIXES = auto()
    POST_COUNTS_MAY_BE_REPLIES = auto()


@dataclass(frozen=True)
class Quirk:
    """It holds for a template with all the fields of `has`, one of `has_any`, none of `lacks`."""

    vendor: str
    reason: str
    has: tuple[int, ...] = ()
    has_any: tuple[int, ...] = ()
    lacks: tuple[int, ...] = ()
    # Fields that mean what a standard one does. They are used if the template lacks that one.
    read_as: Mapping[int, int] = field(default_factory=dict)
    behaviour: Behaviour | None = None

    def holds_for(self, present: Collection[int]) -> bool:
        has_all = all(number in present for number in self.has)
        has_one = not self.has_any or any(number in present for number in self.has_any)
        return has_all and has_one and not any(number in present for number in self.lacks)


# Each entry sees the fields as the entries before it have renamed them.
QUIRKS = (
    Quirk(
        "Cisco ASA 8",
        "It has numbers of its own for the event and for translated addresses.",
        read_as={
            40002: fields.POST_NAT_DESTINATION_IPV4_ADDRESS,
            40004: fields.POST_NAPT_DESTINATION_TRANSPORT_PORT,
            40005: fields.FIREWALL_EVENT,
        },
    ),
    Quirk(
        "Cisco ASA and FTD",
        "An update has the counts since the last one, and the teardown those of the whole flow. "
        "Other firewalls send events too, but with octetDeltaCount, which is always a delta.",
        has=(fields.FIREWALL_EVENT, fields.INITIATOR_OCTETS),
        lacks=(fields.OCTET_DELTA_COUNT,),
        behaviour=Behaviour.TEARDOWN_REPEATS_UPDATES,
    ),
    Quirk(
        "Cisco AVC",
        "A connection has a client and a server. The client is the initiator, whichever side "
        "biflowDirection names.",
        has_any=tuple(range(_CISCO + 12236, _CISCO + 12240)),
        lacks=(fields.SOURCE_IPV4_ADDRESS, fields.SOURCE_IPV6_ADDRESS),
        read_as={
            _CISCO + 12236: fields.SOURCE_IPV4_ADDRESS,
            _CISCO + 12237: fields.DESTINATION_IPV4_ADDRESS,
            _CISCO + 12238: fields.SOURCE_IPV6_ADDRESS,
            _CISCO + 12239: fields.DESTINATION_IPV6_ADDRESS,
            _CISCO + 12240: fields.SOURCE_TRANSPORT_PORT,
            _CISCO + 12241: fields.DESTINATION_TRANSPORT_PORT,
            fields.BIFLOW_DIRECTION: fields.IGNORED,
        },
    ),
    Quirk(
        "Routers that aggregate by source prefix",
        "The prefix is all that is known, and its first address stands in for the source.",
        has_any=(fields.SOURCE_IPV4_PREFIX, fields.SOURCE_IPV6_PREFIX),
        lacks=(fields.SOURCE_IPV4_ADDRESS, fields.SOURCE_IPV6_ADDRESS),
        read_as={
            fields.SOURCE_IPV4_PREFIX: fields.SOURCE_IPV4_ADDRESS,
            fields.SOURCE_IPV6_PREFIX: fields.SOURCE_IPV6_ADDRESS,
        },
        behaviour=Behaviour.SOURCES_ARE_PREFIXES,
    ),
    Quirk(
        "Routers that aggregate by destination prefix",
        "The prefix is all that is known, and its first address stands in for the destination.",
        has_any=(fields.DESTINATION_IPV4_PREFIX, fields.DESTINATION_IPV6_PREFIX),
        lacks=(fields.DESTINATION_IPV4_ADDRESS, fields.DESTINATION_IPV6_ADDRESS),
        read_as={
            fields.DESTINATION_IPV4_PREFIX: fields.DESTINATION_IPV4_ADDRESS,
            fields.DESTINATION_IPV6_PREFIX: fields.DESTINATION_IPV6_ADDRESS,
        },
        behaviour=Behaviour.DESTINATIONS_ARE_PREFIXES,
    ),
    Quirk(
        "MikroTik RouterOS 6",
        "It sends samplingInterval with its lowest byte first, so that 1 reads as 16,777,216.",
        has=(fields.SAMPLING_INTERVAL,),
        behaviour=Behaviour.RATE_MAY_BE_SWAPPED,
    ),
    Quirk(
        "nProbe",
        "OUT_BYTES and OUT_PKTS count the reply. An element of ntop's own shows that it is nProbe.",
        has=(_NTOP, fields.OCTET_DELTA_COUNT),
        read_as={
            fields.POST_OCTET_DELTA_COUNT: fields.REVERSE + fields.OCTET_DELTA_COUNT,
            fields.POST_PACKET_DELTA_COUNT: fields.REVERSE + fields.PACKET_DELTA_COUNT,
        },
    ),
    Quirk(
        "FortiGate, or nProbe without an element of its own",
        "A FortiGate repeats its counts in OUT_BYTES and OUT_PKTS, so those cannot be added.",
        has=(fields.OCTET_DELTA_COUNT, fields.POST_OCTET_DELTA_COUNT),
        behaviour=Behaviour.POST_COUNTS_MAY_BE_REPLIES,
    ),
)


def enterprise_field(enterprise: int, element: int) -> int:
    """Gives the number that an enterprise's IPFIX element has here."""
    if enterprise == fields.REVERSE_ENTERPRISE:
        return fields.REVERSE + element
    if enterprise == _CISCO_ENTERPRISE:
        return _CISCO + element
    return _NTOP if enterprise == _NTOP_ENTERPRISE else fields.IGNORED


def v9_field(element: int) -> int:
    """Gives the number that an element of NetFlow v9 has here."""
    return _NTOP if element in _NTOP_IN_V9 else element


def apply_quirks(numbers: list[int]) -> tuple[list[int], frozenset[Behaviour]]:
    """Gives a template's fields by their standard numbers, and the behaviours that they show."""
    behaviours = set()
    for quirk in QUIRKS:
        present = set(numbers)
        if not quirk.holds_for(present):
            continue
        renamed = {
            theirs: standard
            for theirs, standard in quirk.read_as.items()
            if standard == fields.IGNORED or standard not in present
        }
        numbers = [renamed.get(number, number) for number in numbers]
        if quirk.behaviour:
            behaviours.add(quirk.behaviour)
    return numbers, frozenset(behaviours)
