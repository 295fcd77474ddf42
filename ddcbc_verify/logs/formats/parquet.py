"""Logs saved as Parquet."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ddcbc_verify.logs.files import check_unpacked, damage_reported
from ddcbc_verify.logs.formats.channels import Stored

_KIND = "a Parquet file"


@contextmanager
def parquet_arrays(stream: BinaryIO, source: str) -> Iterator[list[Stored]]:
    with damage_reported(source, _KIND):
        metadata = pq.read_metadata(stream)
        groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
        check_unpacked(source, sum(group.total_byte_size for group in groups))
        fields = [field for field in metadata.schema.to_arrow_schema() if not pa.types.is_nested(field.type)]
        # Text stays a dictionary, or one long label would be unpacked once for each row.
        file = pq.ParquetFile(stream, metadata=metadata, read_dictionary=[f.name for f in fields if _is_text(f.type)])
        shape = (sum(group.num_rows for group in groups),)
    yield [
        Stored(field.name, shape, _dtype(field.type), partial(_column, file, field.name, source)) for field in fields
    ]


def _is_text(kind: Any) -> bool:
    return not (pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind))


def _dtype(kind: Any) -> np.dtype[Any]:
    return np.dtype("S8" if _is_text(kind) else "m8" if pa.types.is_temporal(kind) else "f8")


def _column(file: Any, name: str, source: str) -> NDArray[Any]:
    """Text comes as short labels, which tell runs apart and are never taken for numbers."""
    with damage_reported(source, _KIND):
        column = file.read(columns=[name], use_threads=False).column(name)
        if _is_text(column.type):
            codes = column.unify_dictionaries().combine_chunks().indices
            return np.asarray(codes.fill_null(-1).to_numpy().astype("S8"))
        if pa.types.is_time(column.type):
            column = column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
        return np.asarray(column.to_numpy())
