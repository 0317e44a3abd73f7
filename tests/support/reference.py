"""The hash rules of docs/format.md in plain Python, to compare the core with."""

import hashlib
import hmac
from collections import Counter
from ipaddress import ip_address


def numbers(seed, label, count, size):
    data = hashlib.shake_256(seed.to_bytes(16, "little") + label.encode()).digest(count * size)
    return [int.from_bytes(data[i : i + size], "little") for i in range(0, len(data), size)]


def fold(seed, label, x, y):
    a, b, c = numbers(seed, label, 3, 16)
    return (a * x + b * y + c) % 2**128 >> 64


def hashed_cells(seed, label, shape, item):
    words = numbers(seed, label, 3 * shape.depth, 8)
    for row in range(shape.depth):
        a, b, c = words[3 * row : 3 * row + 3]
        value = ((a + (item >> 32)) * (b + item % 2**32) + c) % 2**64 >> 32
        yield row * shape.width + (value * shape.width >> 32)


def tree_cells(seed, shape, bits, stride, item):
    start = 0
    for length in range(stride, bits + 1, stride):
        prefix = item >> (bits - length)
        if 2**length <= shape.width * shape.depth:
            yield start + prefix
        else:
            if length > 64:
                prefix = fold(seed, f"fold/{length}", *divmod(prefix, 2**64))
            yield from (start + c for c in hashed_cells(seed, f"rows/{length}", shape, prefix))
        start += min(2**length, shape.width * shape.depth)


def cells_of(flow, shape, secret):
    """The (section, cell) of every counter that one packet of the flow adds to."""

    def seed(name):
        digest = hmac.digest(secret, f"trafficsketch/seed/{name}".encode(), "sha256")
        return int.from_bytes(digest[:16], "little")

    ids, ports = {}, {}
    for side in ("source", "destination"):
        address = ip_address(getattr(flow, side))
        ports[side] = flow.protocol << 16 | getattr(flow, f"{side}_port")
        trees = {
            f"{side}_ipv{address.version}": (address.max_prefixlen, shape.stride, int(address)),
            f"{side}_port": (24, 12, ports[side]),
        }
        for name, tree in trees.items():
            yield from ((name, cell) for cell in tree_cells(seed(name), shape, *tree))
        ids[side] = int(address)
        if address.version == 6:
            ids[side] = fold(seed("ids"), "address", *divmod(int(address), 2**64))

    pair = fold(seed("ids"), f"pair_ipv{address.version}", ids["source"], ids["destination"])
    service = fold(seed("ids"), "service", pair, ports["destination"])
    whole = fold(seed("ids"), "flow", service, ports["source"])
    for name, item in {"pair": pair, "service": service, "flow": whole}.items():
        yield from ((name, cell) for cell in hashed_cells(seed(name), "rows", shape, item))


def counters_of(weights, shape, secret):
    """From each flow's weight to each counter's value."""
    counters = Counter()
    for flow, weight in weights.items():
        for cell in cells_of(flow, shape, secret):
            counters[cell] += weight
    return counters
