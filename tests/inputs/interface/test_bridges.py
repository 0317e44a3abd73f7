"""When a bridge's counters raise the hint about `promiscuous`."""

import pytest

from trafficsketch.inputs.interface.bridges import FrameCounts, SwitchedFrames

PORTS = {"br0": ["one", "two"]}


def counts(br0=(0, 0), one=(0, 0), two=(0, 0)):
    return {"br0": FrameCounts(*br0), "one": FrameCounts(*one), "two": FrameCounts(*two)}


@pytest.mark.parametrize(
    ("later", "has_hint"),
    [
        pytest.param(counts(one=(500, 0), two=(0, 500)), True, id="switched"),
        pytest.param(counts(one=(20, 0), two=(0, 20)), False, id="a few"),
        pytest.param(counts(br0=(500, 500), one=(500, 500)), False, id="the host's own"),
        pytest.param(counts(br0=(0, 500), one=(0, 500), two=(0, 500)), False, id="flooded"),
        pytest.param(counts(one=(500, 0)), False, id="discarded"),
        pytest.param(counts(br0=(9000, 0), one=(9500, 0), two=(0, 500)), False, id="a small share"),
    ],
)
def test_only_much_switched_traffic_raises_it_and_it_fades(later, has_hint):
    switched = SwitchedFrames()
    switched.look(PORTS, counts(), now=10)
    switched.look(PORTS, later, now=12)
    assert bool(switched.hints) == has_hint
    switched.look(PORTS, later, now=200)
    assert not switched.hints


def test_the_hint_does_not_flap_near_its_threshold():
    switched = SwitchedFrames()
    held = []
    for now in range(10, 300, 2):
        frames = 110 * (now // 20)  # in a burst every 20 s
        switched.look(PORTS, counts(one=(frames, 0), two=(0, frames)), now)
        held.append(bool(switched.hints))
    assert all(held[held.index(True) :])
