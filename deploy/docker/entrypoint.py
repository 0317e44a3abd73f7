#!/opt/trafficsketch/bin/python-net-raw -IS
"""The image's `trafficsketch`: passes on CAP_NET_RAW, if the container has it.

Docker gives a non-root user no capabilities, except through a file's. This script's interpreter is
such a file. No shell may come before it: under no-new-privileges, what a shell drops stays lost.
"""

import ctypes
import os
import sys

COMMAND = "/opt/trafficsketch/bin/trafficsketch"

# See capget(2) and prctl(2).
CAP_NET_RAW = 13
LINUX_CAPABILITY_VERSION_3 = 0x20080522
PR_CAP_AMBIENT = 47
PR_CAP_AMBIENT_RAISE = 2
THIS_PROCESS = 0
# The places of two sets among the six words that capget fills in.
PERMITTED = 1
INHERITABLE = 2

libc = ctypes.CDLL(None)
header = (ctypes.c_uint32 * 2)(LINUX_CAPABILITY_VERSION_3, THIS_PROCESS)
sets = (ctypes.c_uint32 * 6)()
libc.capget(header, sets)
# A failure needs no report here: a daemon that cannot capture says what it lacks.
if os.geteuid() != 0 and sets[PERMITTED] & (1 << CAP_NET_RAW):
    sets[INHERITABLE] |= 1 << CAP_NET_RAW
    libc.capset(header, sets)
    libc.prctl(PR_CAP_AMBIENT, *map(ctypes.c_ulong, (PR_CAP_AMBIENT_RAISE, CAP_NET_RAW, 0, 0)))
os.execv(COMMAND, [COMMAND, *sys.argv[1:]])
