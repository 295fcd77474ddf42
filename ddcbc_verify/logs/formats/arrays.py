"""Logs held as NumPy arrays: .npz and .npy files, and what a caller passes in."""

import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.logs.files import check_unpacked, damage_reported
from ddcbc_verify.logs.formats.channels import Stored, read_channels
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import Table

_ARCHIVE = "a NumPy archive"


@contextmanager
def npz_arrays(stream: BinaryIO, source: str) -> Iterator[list[Stored]]:
    with damage_reported(source, _ARCHIVE):
        archive = zipfile.ZipFile(stream)
        arrays = [
            array
            for member in archive.infolist()
            for array in _saved(member.filename.removesuffix(".npy"), partial(archive.open, member), source)
        ]
    with archive:
        yield arrays


@contextmanager
def npy_arrays(stream: BinaryIO, source: str) -> Iterator[list[Stored]]:
    """The array goes by the name of its file."""
    with damage_reported(source, _ARCHIVE):
        arrays = _saved(Path(source).stem, lambda: nullcontext(stream), source)
    yield arrays


def _saved(name: str, open_member: Callable[[], AbstractContextManager[IO[bytes]]], source: str) -> list[Stored]:
    with open_member() as member:
        read_header = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(member)

    @cache
    def load() -> NDArray[Any]:
        check_unpacked(source, dtype.itemsize * int(np.prod(shape, dtype=object)))
        with damage_reported(source, _ARCHIVE), open_member() as member:
            member.seek(0)
            return npy.read_array(member, allow_pickle=False)

    return list(fields_of(Stored(name, shape, dtype, load)))


def fields_of(array: Stored) -> Iterator[Stored]:
    """Each field of a structured array as an array of its own; any other array as it is."""
    if not array.dtype.names:
        yield array
    for name in array.dtype.names or ():
        field = array.dtype[name]
        load = partial(lambda name: array.load()[name], name)
        yield from fields_of(Stored(f"{array.name}.{name}", array.full_shape + field.shape, field.base, load))


def array_tables(data: Any, reading: Reading) -> list[Table]:
    """A caller's run or list of runs, each with named columns or as rows of `reading.columns`."""
    with damage_reported("data", "arrays of numbers"):
        several = isinstance(data, list | tuple) and bool(data) and (_is_named(data[0]) or np.ndim(data[0]) == 2)
    runs = data if several or getattr(data, "ndim", 0) == 3 else [data]
    tables = []
    for number, run in enumerate(runs, 1):
        source = f"data, run {number}" if len(runs) > 1 else "data"
        with damage_reported(source, "arrays of numbers"):
            arrays = list(arrays_in(_named_columns(run, reading, source)))
        if not any(array.shape for array in arrays):
            raise InvalidInput(f"{source}: a step needs two rows")
        tables.append(read_channels(arrays, source, reading))
    return tables


def _named_columns(run: Any, reading: Reading, source: str) -> Any:
    if _is_named(run):
        return run if hasattr(run, "keys") else {name: run[name] for name in run.dtype.names}
    rows = np.asanyarray(run)
    if rows.ndim != 2 or rows.shape[1] != len(reading.columns):
        raise InvalidInput(
            f"{source}: expected a row for each sample and {len(reading.columns)} columns, states then "
            f"inputs, but the shape is {rows.shape}"
        )
    return dict(zip(reading.columns, rows.T, strict=True))


def _is_named(run: object) -> bool:
    """A mapping, a data frame or a structured array."""
    return hasattr(run, "keys") or bool(getattr(getattr(run, "dtype", None), "names", None))


def arrays_in(variables: Any, prefix: str = "") -> Iterator[Stored]:
    """The arrays in nested mappings, under MATLAB's names: `s.field`, and `s(2).field` in an array of structs."""
    label = variables.get("label") if prefix else None  # as in the signals of a Simulink scope
    for key in variables.keys():  # noqa: SIM118 (a data frame is no Mapping)
        yield from _arrays_of(variables[key], f"{prefix}{key}", label if key == "values" else None)


def _arrays_of(value: Any, name: str, label: object = None) -> Iterator[Stored]:
    if fields := getattr(getattr(value, "dtype", None), "names", None):
        value = {field: value[field] for field in fields}
    if isinstance(value, Mapping):
        yield from arrays_in(value, f"{name}.")
        return
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        return
    if array.dtype.kind == "O" and any(isinstance(item, Mapping | np.ndarray | list) for item in array.flat):
        yield from _elements(np.squeeze(array), name)
    else:
        yield Stored(name, array.shape, array.dtype, lambda: array, label if isinstance(label, str) else "")


def _elements(items: NDArray[Any], name: str) -> Iterator[Stored]:
    """An array of cells or structs. A field with one number in each struct is a signal too."""
    elements = items.ravel(order="F").tolist()
    for number, element in enumerate(elements, 1):
        yield from (array for array in _arrays_of(element, f"{name}({number})") if array.shape)
    if all(isinstance(element, Mapping) for element in elements):
        for field in elements[0]:
            column = [element.get(field) for element in elements]
            if all(isinstance(value, int | float | np.number) for value in column):
                yield from _arrays_of(column, f"{name}.{field}")
