"""A log file of any kind as a table. The kind is told from the content, since file names mislead."""

import zipfile
from collections.abc import Sequence
from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.logs.files import MAX_LOG_BYTES, check_unpacked, damage_reported, opened
from ddcbc_verify.logs.formats.channels import Stored, read_channels, survey_channels
from ddcbc_verify.logs.formats.delimited import read_delimited, survey_delimited
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import Survey, Table

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"ARROW1": "an Arrow or Feather file; save it as Parquet or CSV",
    b"TDSm": "a TDMS file; save it as CSV or HDF5",
    b"version https://git-lfs": "a Git LFS pointer; fetch the log with 'git lfs pull'",
}
_MODULES = {"xlsx": "workbook", "mat": "matlab", "npz": "arrays", "npy": "arrays", "hdf5": "hdf5", "parquet": "parquet"}
_EXTRAS = {"hdf5": ("HDF5 and MATLAB's -v7.3 need", "h5py"), "parquet": ("Parquet needs", "pyarrow")}


def read_log(path: Path, reading: Reading) -> Table:
    with opened(path, MAX_LOG_BYTES) as stream:
        kind, source = _kind(stream, path), str(path)
        if kind == "text":
            return read_delimited(stream, source, reading)
        if kind == "xlsx":
            table: Table = _reader(kind, source).read_workbook(stream, source, reading)
            return table
        with _arrays(kind, stream, source) as arrays:
            return read_channels(arrays, source, reading)


def survey_log(path: Path, reading: Reading | None = None) -> Survey:
    """Of `reading`, only the decimal mark and the sheet count."""
    reading = reading or Reading(())
    with opened(path, MAX_LOG_BYTES) as stream:
        kind, source = _kind(stream, path), str(path)
        if kind == "text":
            return survey_delimited(stream, source, reading.decimal)
        if kind == "xlsx":
            survey: Survey = _reader(kind, source).survey_workbook(stream, source, reading.sheet)
            return survey
        with _arrays(kind, stream, source) as arrays:
            return survey_channels(arrays)


def _arrays(kind: str, stream: BinaryIO, source: str) -> AbstractContextManager[Sequence[Stored]]:
    arrays: AbstractContextManager[Sequence[Stored]] = getattr(_reader(kind, source), f"{kind}_arrays")(stream, source)
    return arrays


def _reader(kind: str, source: str) -> ModuleType:
    """Loaded on demand, since the readers rest on heavy or optional packages."""
    try:
        return import_module(f"ddcbc_verify.logs.formats.{_MODULES[kind]}")
    except ImportError:
        if kind not in _EXTRAS:
            raise
        need, package = _EXTRAS[kind]
        raise InvalidInput(f"{source}: {need} {package}; install it with: pip install 'ddcbc-verify[{kind}]'") from None


def _kind(stream: BinaryIO, path: Path) -> str:
    start = stream.read(_HDF5_OFFSETS[-1] + len(_HDF5))
    for mark, cause in _UNREADABLE.items():
        if start.startswith(mark):
            raise InvalidInput(f"{path}: is {cause}")
    if start.startswith(b"PK\x03\x04"):
        kind = _archive_kind(stream, path)
    elif start.startswith(b"\x93NUMPY"):
        kind = "npy"
    elif start.startswith(b"PAR1") and b"\0" in start:
        kind = "parquet"
    elif any(start.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        kind = "hdf5"
    elif (start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI")) or path.suffix.lower() == ".mat":
        kind = "mat" if b"\0" in start[:128] else "text"  # `save -ascii` writes text
    else:
        kind = "text"
    stream.seek(0)
    return kind


def _archive_kind(stream: BinaryIO, path: Path) -> str:
    with damage_reported(str(path), "an .xlsx or .npz file"), zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
    # A deflated member is never unpacked past the size that it states; other methods have no such stop.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InvalidInput(f"{path}: is an archive packed in a way that .xlsx and .npz files are not; unpack it first")
    check_unpacked(str(path), sum(member.file_size for member in members))
    if any(member.filename == "xl/workbook.xml" for member in members):
        return "xlsx"
    if all(member.filename.endswith(".npy") for member in members):
        return "npz"
    raise InvalidInput(f"{path}: is an archive, but neither .xlsx nor .npz; save the log as one of these or as CSV")
