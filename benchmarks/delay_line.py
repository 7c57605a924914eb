"""A slow cable between two new network interfaces, for kernels that lack netem.

python delay_line.py FIRST SECOND MILLISECONDS prints a line once they exist, and ends with its input.
"""

from __future__ import annotations

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque
from contextlib import suppress

_SET_INTERFACE, _BARE_ETHERNET, _FRAME_BYTES = 0x400454CA, 0x1002, 2**16  # from linux/if_tun.h


def _interface(name: str) -> int:
    descriptor = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(descriptor, _SET_INTERFACE, struct.pack("16sH22x", name.encode(), _BARE_ETHERNET))
    return descriptor


def main(first_name: str, second_name: str, delay_ms: str) -> None:
    first, second = _interface(first_name), _interface(second_name)
    other_end, frames = {first: second, second: first}, deque[tuple[float, int, bytes]]()
    print("ready", flush=True)
    while True:
        wait_seconds = max(frames[0][0] - time.monotonic(), 0) if frames else None
        ends, _, _ = select.select([sys.stdin.fileno(), first, second], [], [], wait_seconds)
        if sys.stdin.fileno() in ends:
            return
        due = time.monotonic() + float(delay_ms) / 1e3
        frames += [(due, other_end[end], os.read(end, _FRAME_BYTES)) for end in ends]
        while frames and frames[0][0] <= time.monotonic():
            _, end, frame = frames.popleft()
            with suppress(OSError):  # that end is not up yet
                os.write(end, frame)


if __name__ == "__main__":
    main(*sys.argv[1:])
