"""What Python programs may rely on: the classes of `trafficsketch.sketches`, and nothing else."""

import ast
import inspect
import pkgutil
from pathlib import Path

import pytest

import trafficsketch
from trafficsketch import sketches

# Release 0.1.0 has all of these. An entry is a promise, so it is never changed or taken out.
OF_EVERY_CLASS = ["__add__(other)", "from_bytes(data)", "to_bytes()"]
MEMBERS_BY_CONSTRUCTOR = {
    "BlockHeavyHitters(bits, threshold, epsilon, seed)": [
        "__sub__(other)",
        "bits",
        "epsilon",
        "heavy_rows()",
        "norm()",
        "seed",
        "threshold",
        "update(rows, columns, counts=1)",
    ],
    "CountMin(width, depth, seed)": [
        "__sub__(other)",
        "delta",
        "depth",
        "epsilon",
        "estimate(item, method='min')",
        "for_error(epsilon, delta, seed)",
        "inner_product(other)",
        "seed",
        "total",
        "update(items, counts=1)",
        "width",
    ],
    "DegreeMoment(size, seed)": ["m2()", "seed", "size", "update(sources, destinations)"],
    "DistinctSample(size, seed)": [
        "distinct()",
        "inverse_distribution()",
        "sample()",
        "seed",
        "size",
        "unique_ratio()",
        "update(items, counts=1)",
    ],
    "DyadicCountMin(bits, width, depth, seed, stride=1)": [
        "__sub__(other)",
        "bits",
        "delta",
        "depth",
        "epsilon",
        "estimate(item)",
        "heavy_hitters(threshold)",
        "quantile(q)",
        "range_sum(low, high)",
        "seed",
        "stride",
        "total",
        "update(items, counts=1)",
        "width",
    ],
    "MisraGries(counters)": ["counters", "items()", "total", "update(items, counts=1)"],
    "PrimeCountMin(bits, epsilon)": [
        "__sub__(other)",
        "bits",
        "epsilon",
        "estimate(item)",
        "total",
        "update(items, counts=1)",
    ],
    "SlidingSample(length, seed)": ["length", "sample()", "seed", "update(items)"],
    "TugOfWar(width, depth, seed)": [
        "__sub__(other)",
        "depth",
        "f2()",
        "for_error(epsilon, delta, seed)",
        "inner_product(other)",
        "norm()",
        "seed",
        "update(items, counts=1)",
        "width",
    ],
    "TurnstileSample(size, seed)": [
        "__sub__(other)",
        "distinct()",
        "inverse_distribution()",
        "sample()",
        "seed",
        "size",
        "unique_ratio()",
        "update(items, counts=1)",
    ],
}
OPERATORS = ("__add__", "__sub__")


def described(name, member):
    """Gives the likes of "update(items, counts=1)", or just the name of a property."""
    if not callable(member):
        return name
    parameters = [
        str(parameter.replace(annotation=parameter.empty))
        for parameter in inspect.signature(member).parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}({', '.join(parameters)})"


def is_public(name):
    return not name.startswith("_")


def test_the_library_exports_just_its_classes():
    classes = [constructor.partition("(")[0] for constructor in MEMBERS_BY_CONSTRUCTOR]
    assert sketches.__all__ == classes
    assert list(filter(is_public, dir(sketches))) == classes
    modules = [module.name for module in pkgutil.iter_modules(sketches.__path__)]
    assert list(filter(is_public, modules)) == []


@pytest.mark.parametrize("constructor", MEMBERS_BY_CONSTRUCTOR)
def test_a_class_has_what_was_released_and_no_more(constructor):
    name = constructor.partition("(")[0]
    kind = getattr(sketches, name)
    assert described(name, kind) == constructor
    members = {
        described(name, member)
        for name, member in inspect.getmembers(kind)
        if is_public(name) or name in OPERATORS
    }
    assert members == {*OF_EVERY_CLASS, *MEMBERS_BY_CONSTRUCTOR[constructor]}


def test_no_other_package_offers_names():
    """An `__init__.py` has only its docstring, so that nothing internal has a short import."""
    root = Path(trafficsketch.__file__).parent
    with_code = {
        file.parent.relative_to(root).as_posix()
        for file in root.rglob("__init__.py")
        if len(ast.parse(file.read_text()).body) > 1
    }
    assert with_code == {"sketches", "_core", "cli"}  # `cli` has the command's entry point
