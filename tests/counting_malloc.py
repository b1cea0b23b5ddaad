"""The spec and the output of tests/micro/programs/counting_malloc.c."""
import collections
import mmap
import struct

from product import BUILD

Counts = collections.namedtuple("Counts", "allocations resizes frees frees_off_main_thread")


def counting_malloc(**variables):
    settings = "".join(f":env.{name}={value}" for name, value in variables.items())
    return f"{BUILD}/tests/micro/counting_malloc.so{settings}"


def last_counts(path):
    """What the latest process that ran on the library did."""
    return Counts(*struct.unpack_from("4Q", path.read_bytes(), -mmap.PAGESIZE))
