"""The verbs that all classes share."""

import copy

import numpy as np
import pytest

from tests.support import needs
from trafficsketch import sketches

PARAMETERS = {
    "BlockHeavyHitters": {"bits": 12, "threshold": 0.5, "epsilon": 0.9, "seed": 1},
    "CountMin": {"width": 32, "depth": 2, "seed": 1},
    "DegreeMoment": {"size": 20, "seed": 1},
    "DistinctSample": {"size": 20, "seed": 1},
    "DyadicCountMin": {"bits": 12, "width": 32, "depth": 2, "seed": 1, "stride": 3},
    "MisraGries": {"counters": 500},
    "PrimeCountMin": {"bits": 12, "epsilon": 0.5},
    "SlidingSample": {"length": 50, "seed": 1},
    "TugOfWar": {"width": 32, "depth": 2, "seed": 1},
    "TurnstileSample": {"size": 20, "seed": 1},
}
LINEAR = [name for name in sketches.__all__ if hasattr(getattr(sketches, name), "__sub__")]
FIRST = [i * i % 301 for i in range(100)]
SECOND = [i * 7 % 4096 for i in range(100)]
STORED = needs.ROOT / "tests/data/library-1"


def fed(sketch, items):
    if isinstance(sketch, sketches.BlockHeavyHitters | sketches.DegreeMoment):
        sketch.update(items, np.asarray(items, object) % 5 if np.size(items) else [])
    else:
        sketch.update(items)
    return sketch


def sketch_of(name, items=(), **changes):
    return fed(getattr(sketches, name)(**PARAMETERS[name] | changes), list(items))


@pytest.mark.parametrize("name", sketches.__all__)
def test_one_item_at_a_time_is_the_same_as_an_array(name):
    sketch = sketch_of(name)
    for item in FIRST:
        fed(sketch, item)
    assert sketch == sketch_of(name, FIRST) != sketch_of(name, SECOND)


@pytest.mark.parametrize("name", sketches.__all__)
def test_sketches_add_and_name_what_differs(name):
    one = sketch_of(name, FIRST)
    other = sketch_of(name, SECOND)
    assert one + other == sketch_of(name, FIRST + SECOND)
    assert one + sketch_of(name, SECOND[:9]) == sketch_of(name, FIRST + SECOND[:9])
    assert one == sketch_of(name, FIRST)
    parameter, value = next(iter(PARAMETERS[name].items()))
    with pytest.raises(ValueError, match=f"differ in {parameter}"):
        one + sketch_of(name, **{parameter: value + 1})


@pytest.mark.parametrize("name", sketches.__all__)
def test_a_copy_goes_its_own_way(name):
    original = sketch_of(name, FIRST)
    assert fed(copy.copy(original), SECOND) == sketch_of(name, FIRST + SECOND)
    assert original == sketch_of(name, FIRST)


@pytest.mark.parametrize("name", LINEAR)
def test_linear_sketches_subtract(name):
    assert sketch_of(name, FIRST + SECOND) - sketch_of(name, SECOND) == sketch_of(name, FIRST)


@pytest.mark.parametrize("name", sketches.__all__)
@pytest.mark.parametrize("items", [[], FIRST], ids=["empty", "filled"])
def test_a_sketch_comes_back_from_bytes_and_goes_on(name, items):
    restored = getattr(sketches, name).from_bytes(sketch_of(name, items).to_bytes())
    assert fed(restored, SECOND[:10]) == sketch_of(name, items + SECOND[:10])


@pytest.mark.parametrize("name", sketches.__all__)
def test_stored_bytes_still_open(name):
    """`python -m tests.sketches.test_every_sketch` wrote them. Once released, they never change."""
    assert getattr(sketches, name).from_bytes((STORED / name).read_bytes()) == sketch_of(
        name, FIRST
    )


@pytest.mark.parametrize("name", sketches.__all__)
def test_other_bytes_are_refused(name):
    data = sketch_of(name, FIRST).to_bytes()
    other = sketch_of("CountMin" if name == "TugOfWar" else "TugOfWar").to_bytes()
    for bad in (b"", b"TSKL\2" + data[5:], data[:-1], data + b"!", data[:-9] + bytes(9), other):
        with pytest.raises(ValueError, match=f"not a {name}"):
            getattr(sketches, name).from_bytes(bad)


@pytest.mark.parametrize("name", sketches.__all__)
def test_invalid_parameters_and_items_raise(name):
    for parameter in PARAMETERS[name]:
        for value in (-1, "1", float("nan")):
            with pytest.raises(ValueError, match=parameter):
                sketch_of(name, **{parameter: value})
    for item in (-1, 1.5, 2 ** PARAMETERS[name].get("bits", 64)):
        with pytest.raises(ValueError, match="an item"):
            sketch_of(name, [item])


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: sketches.MisraGries(2).update([1, 2], 2**62),
        lambda: sketches.DistinctSample(4, 1).update([1, 1], 2**62),
        lambda: sketches.TurnstileSample(4, 1).update(1, 2**47),
        lambda: sketch_of("BlockHeavyHitters").update(1, 1, 2**47),
        lambda: sketches.CountMin.for_error(1e-320, 0.1, 1),
        lambda: sketches.TugOfWar.for_error(1e-200, 0.1, 1),
        lambda: sketch_of("DyadicCountMin", FIRST).heavy_hitters("a"),
        lambda: sketch_of("DyadicCountMin", FIRST).quantile(None),
    ],
)
def test_what_would_overflow_or_makes_no_sense_raises(misuse):
    with pytest.raises(ValueError, match=r"count|width|threshold|q must"):
        misuse()


if __name__ == "__main__":
    STORED.mkdir(exist_ok=True)
    for each in sketches.__all__:
        (STORED / each).write_bytes(sketch_of(each, FIRST).to_bytes())
