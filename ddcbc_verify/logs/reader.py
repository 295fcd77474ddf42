"""A log file of any kind as a table. The kind is told from the content, since file names mislead."""

import zipfile
from pathlib import Path
from typing import BinaryIO

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.logs.files import damage_reported, opened
from ddcbc_verify.logs.formats.arrays import mat_channels, npz_channels, read_channels, survey_channels
from ddcbc_verify.logs.formats.delimited import read_delimited, survey_delimited
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import MAX_LOG_BYTES, Survey, Table

_CHANNEL_READERS = {"mat": mat_channels, "npz": npz_channels}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x93NUMPY": "an array without names; save it with numpy.savez(file, name=column, ...)",
    b"\x89HDF": "an HDF5 file; save it as CSV, .npz, or .mat with '-v7'",
    b"version https://git-lfs": "a Git LFS pointer; fetch the log with 'git lfs pull'",
}


def read_log(path: Path, reading: Reading) -> Table:
    with opened(path, MAX_LOG_BYTES) as stream:
        kind, source = _kind(stream, path), str(path)
        if kind == "xlsx":
            from ddcbc_verify.logs.formats.workbook import read_workbook

            return read_workbook(stream, source, reading)
        if kind == "text":
            return read_delimited(stream, source, reading)
        return read_channels(_CHANNEL_READERS[kind](stream, source), source, reading)


def survey_log(path: Path) -> Survey:
    with opened(path, MAX_LOG_BYTES) as stream:
        kind, source = _kind(stream, path), str(path)
        if kind == "xlsx":
            from ddcbc_verify.logs.formats.workbook import survey_workbook

            return survey_workbook(stream, source)
        if kind == "text":
            return survey_delimited(stream, source)
        return survey_channels(_CHANNEL_READERS[kind](stream, source))


def _kind(stream: BinaryIO, path: Path) -> str:
    start = stream.read(128)
    for mark, cause in _UNREADABLE.items():
        if start.startswith(mark):
            raise InvalidInput(f"{path}: is {cause}")
    if start.startswith(b"PK\x03\x04"):
        kind = _archive_kind(stream, path)
    elif (start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI")) or path.suffix.lower() == ".mat":
        kind = "mat" if b"\0" in start else "text"  # `save -ascii` writes text
    else:
        kind = "text"
    stream.seek(0)
    return kind


def _archive_kind(stream: BinaryIO, path: Path) -> str:
    with damage_reported(str(path), "an .xlsx or .npz file"), zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
    if sum(member.file_size for member in members) > MAX_LOG_BYTES:
        raise InvalidInput(f"{path}: unpacks to more than the limit of {MAX_LOG_BYTES // 2**20} MiB")
    if any(member.filename == "xl/workbook.xml" for member in members):
        return "xlsx"
    if all(member.filename.endswith(".npy") for member in members):
        return "npz"
    raise InvalidInput(f"{path}: is an archive, but neither .xlsx nor .npz; save the log as one of these or as CSV")
