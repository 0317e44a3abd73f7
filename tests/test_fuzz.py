"""A quick, seeded run of the fuzzers' Python targets. `make fuzz` runs them at length."""

import logging
import random

import pytest

from fuzz import seeds, targets

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("name", ["files", "summaries", "exports", "library"])
def test_changed_seeds_raise_nothing(name, request):
    request.addfinalizer(lambda: logging.disable(logging.NOTSET))
    choose = random.Random(1)
    valid = list(getattr(seeds, name)())
    for _ in range(300):
        data = bytearray(choose.choice(valid))
        for _ in range(choose.randrange(4)):
            data[choose.randrange(len(data))] = choose.choice([0, 1, 127, 128, 255])
        getattr(targets, name)(bytes(data))
