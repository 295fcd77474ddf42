"""Logs saved by MATLAB, up to `-v7`. A `-v7.3` file is HDF5."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from scipy.io import loadmat

from ddcbc_verify.logs.files import check_unpacked, damage_reported
from ddcbc_verify.logs.formats.arrays import arrays_in
from ddcbc_verify.logs.formats.channels import Stored

_HEADER_BYTES = 128
_COMPRESSED = 15
_CHUNK_BYTES = 2**14
"""Unpacks to about 16 MiB at most."""


@contextmanager
def mat_arrays(stream: BinaryIO, source: str) -> Iterator[list[Stored]]:
    with damage_reported(source, "a MATLAB file"), warnings.catch_warnings(action="ignore"):
        _check_size(stream, source)
        stream.seek(0)
        variables = loadmat(stream, simplify_cells=True)
        arrays = list(arrays_in({name: value for name, value in variables.items() if not name.startswith("__")}))
    yield arrays


def _check_size(stream: BinaryIO, source: str) -> None:
    """By the sizes that the variables state, which is quick, and then by unpacking them, in case those are false."""
    order = {b"IM": "<", b"MI": ">"}.get(stream.read(_HEADER_BYTES)[-2:])
    stated, plain, packed = 0, 0, []
    while order and len(tag := stream.read(8)) == 8:  # `-v4` has no mark of order, and no compression
        (kind, size), start = struct.unpack(f"{order}II", tag), stream.tell()
        if kind == _COMPRESSED:
            inner_tag = zlib.decompressobj().decompress(stream.read(min(size, _CHUNK_BYTES)), 8)
            stated += struct.unpack(f"{order}II", inner_tag)[1]
            packed.append((start, size))
        else:
            plain += size
        check_unpacked(source, stated + plain)
        stream.seek(start + size)
    total = plain
    for start, size in packed:
        stream.seek(start)
        unpacker = zlib.decompressobj()
        for done in range(0, size, _CHUNK_BYTES):
            total += len(unpacker.decompress(stream.read(min(size - done, _CHUNK_BYTES))))
            check_unpacked(source, total)
