"""Logs saved as HDF5, which includes MATLAB's `-v7.3`. Nothing outside the file is followed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.errors import InvalidInput, excerpt
from ddcbc_verify.logs.files import check_unpacked, damage_reported
from ddcbc_verify.logs.formats.arrays import fields_of
from ddcbc_verify.logs.formats.channels import Stored

MAX_DEPTH = 20
MAX_ENTRIES = 100_000
MAX_LABEL = 300

_KIND = "an HDF5 file"
_CODING = ("scale_factor", "add_offset", "_FillValue", "missing_value")


@contextmanager
def hdf5_arrays(stream: BinaryIO, source: str) -> Iterator[list[Stored]]:
    with damage_reported(source, _KIND):
        file = h5py.File(stream, "r")
    with file:
        with damage_reported(source, _KIND):
            arrays = list(_Tree(file, source).arrays(file, "", ()))
        yield arrays


class _Tree:
    """Names its arrays as those of any other .mat file are named."""

    def __init__(self, file: Any, source: str) -> None:
        self.file, self.source, self.entries = file, source, 0

    def arrays(self, node: Any, name: str, above: tuple[Any, ...], label: str = "") -> Iterator[Stored]:
        self._count(1)
        matlab_class = _matlab_class(node)
        is_special = any(f"MATLAB_{mark}" in node.attrs for mark in ("object_decode", "empty", "sparse"))
        if is_special or matlab_class == "char" or node in above or len(above) > MAX_DEPTH:
            return
        above = (*above, node)
        if isinstance(node, h5py.Group):
            hard = (key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink))
            members = {key: node[key] for key in hard if key not in ("#refs#", "#subsystem#")}
            # An array of structs keeps, for each field, a list of references with no class of its own.
            if matlab_class == "struct" and members and all(map(_is_field_list, members.values())):
                for number, element in enumerate(zip(*map(self._targets, members.values()), strict=True), 1):
                    yield from self._fields(dict(zip(members, element, strict=True)), f"{name}({number}).", above)
            else:
                yield from self._fields(members, f"{name}." if name else "", above)
        elif _holds_references(node):
            for number, cell in enumerate(self._targets(node) if matlab_class == "cell" else (), 1):
                yield from self.arrays(cell, f"{name}({number})", above)
        elif isinstance(node, h5py.Dataset) and node.shape:
            array = self._stored(node, name, transposed=bool(matlab_class))
            # MATLAB's complex numbers are pairs of fields, of which neither is the signal.
            yield from [array] if matlab_class and node.dtype.names else fields_of(replace(array, label=label))

    def _fields(self, members: dict[str, Any], prefix: str, above: tuple[Any, ...]) -> Iterator[Stored]:
        for key, member in members.items():
            label = _text(members.get("label")) if key == "values" else ""  # as in the signals of a Simulink scope
            yield from self.arrays(member, prefix + key, above, label)

    def _targets(self, references: Any) -> list[Any]:
        self._count(references.size)
        return [self.file[reference] for reference in self._read(references).flat]

    def _count(self, entries: int) -> None:
        self.entries += entries
        if self.entries > MAX_ENTRIES:
            raise InvalidInput(f"{self.source}: has more entries than the limit of {MAX_ENTRIES}")

    def _stored(self, dataset: Any, name: str, *, transposed: bool) -> Stored:
        @cache
        def load() -> NDArray[Any]:
            return self._read(dataset).T if transposed else self._read(dataset)

        coding = [key for key in _CODING if key in dataset.attrs]
        remark = f"is read as stored; its attribute {coding[0]} is not applied" if coding else ""
        return Stored(name, dataset.shape[:: -1 if transposed else 1], dataset.dtype, load, remark=remark)

    def _read(self, dataset: Any) -> NDArray[Any]:
        with damage_reported(self.source, _KIND):
            if not _is_within_file(dataset):
                raise InvalidInput(f"{self.source}: {excerpt(dataset.name)} is kept in another file; name that one")
            check_unpacked(self.source, max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize)
            if dataset.dtype.kind == "O" and not _holds_references(dataset):
                raise InvalidInput(f"{self.source}: {excerpt(dataset.name)} does not hold real numbers")
            return np.asarray(dataset[()])


def _matlab_class(node: Any) -> str:
    value = node.attrs.get("MATLAB_class", "")
    return value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)


def _is_within_file(dataset: Any) -> bool:
    return not (dataset.external or dataset.is_virtual)


def _holds_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None


def _is_field_list(node: Any) -> bool:
    return _holds_references(node) and not _matlab_class(node)


def _text(node: Any) -> str:
    if not isinstance(node, h5py.Dataset) or _matlab_class(node) != "char" or "MATLAB_empty" in node.attrs:
        return ""
    is_small = max(node.size, math.prod(node.chunks or ())) <= MAX_LABEL and _is_within_file(node)
    return node[()].astype("<u2").tobytes().decode("utf-16-le", "replace") if is_small else ""
