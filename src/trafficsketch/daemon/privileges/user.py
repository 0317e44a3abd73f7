"""Becomes another user, with one capability at most. See capabilities(7)."""

import ctypes
import os
import pwd
import sys
from collections.abc import Iterable
from typing import NamedTuple

from trafficsketch.errors import UsageError

DEFAULT_USER = "nobody"

CAP_DAC_OVERRIDE = 1
CAP_DAC_READ_SEARCH = 2
CAP_NET_RAW = 13

_NOBODY = 65534  # the user's and the group's id, on a host that does not list them
_MAX_CAPABILITIES = 64
_LINUX_CAPABILITY_VERSION_3 = 0x20080522

_PR_SET_KEEPCAPS = 8
_PR_CAPBSET_DROP = 24
_PR_SET_NO_NEW_PRIVS = 38
_PR_CAP_AMBIENT = 47
_PR_CAP_AMBIENT_CLEAR_ALL = 4


class _CapabilityHeader(ctypes.Structure):
    _fields_ = (("version", ctypes.c_uint32), ("pid", ctypes.c_int))


class _CapabilitySets(ctypes.Structure):
    """Each set has a bit for each of 32 capabilities."""

    _fields_ = (
        ("effective", ctypes.c_uint32),
        ("permitted", ctypes.c_uint32),
        ("inheritable", ctypes.c_uint32),
    )


# The kernel takes the sets of capabilities 0 to 31, and then those of the rest.
_AllCapabilitySets = _CapabilitySets * 2


class User(NamedTuple):
    name: str
    uid: int
    gid: int

    @classmethod
    def named(cls, name: str | None) -> "User":
        """Looks up the user, or the default one if `name` is None."""
        try:
            entry = pwd.getpwnam(name or DEFAULT_USER)
        except KeyError:
            if name is None:
                return cls(DEFAULT_USER, _NOBODY, _NOBODY)
            raise UsageError(f"There is no user {name}. Make one, or change `user`.") from None
        return cls(entry.pw_name, entry.pw_uid, entry.pw_gid)


def become(uid: int, gid: int, wanted: Iterable[int]) -> None:
    """Keeps the first of the `wanted` capabilities that this process has, and no other.

    Capabilities belong to a thread, so call this before starting any. If the user cannot be
    changed, as in some containers, it raises OSError, but gives up the capabilities all the same.
    """
    if sys.platform != "linux":
        _change_user(uid, gid)
        return
    libc = ctypes.CDLL(None, use_errno=True)
    header = _CapabilityHeader(version=_LINUX_CAPABILITY_VERSION_3, pid=0)  # 0 is this thread
    present = _AllCapabilitySets()
    libc.capget(ctypes.byref(header), present)
    wanted_bits = [1 << number for number in wanted]
    kept_bit = next((bit for bit in wanted_bits if bit & present[0].permitted), 0)
    kept = _AllCapabilitySets(_CapabilitySets(effective=kept_bit, permitted=kept_bit))

    for number in range(_MAX_CAPABILITIES):
        _prctl(_PR_CAPBSET_DROP, number)
    _prctl(_PR_SET_NO_NEW_PRIVS, 1)
    _prctl(_PR_SET_KEEPCAPS, 1)  # or changing the user would take them all
    try:
        _change_user(uid, gid)
    finally:
        if libc.capset(ctypes.byref(header), kept) != 0:
            sys.exit(f"Cannot give up root's capabilities: {os.strerror(ctypes.get_errno())}.")


def keep_capabilities_from_children() -> None:
    """systemd grants them as ambient ones, which every program that we run would get too."""
    if sys.platform == "linux":
        _prctl(_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_CLEAR_ALL)


def _prctl(option: int, value: int) -> None:
    unused = ctypes.c_ulong(0)
    ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), unused, unused, unused)


def _change_user(uid: int, gid: int) -> None:
    try:
        os.setgroups([])
    except PermissionError:
        if uid != 0:  # only root may go on with root's groups
            raise
    os.setgid(gid)
    os.setuid(uid)
