"""Writers of logs in the binary formats."""

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def save_npz(path, variables):
    with path.open("wb") as stream:
        np.savez_compressed(stream, **variables)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[name] = value


def save_parquet(path, variables):
    pq.write_table(pa.table(variables), path, row_group_size=7)


def save_v73(path, variables):
    """As MATLAB lays it out: dictionaries are structs, and lists of them arrays of structs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _put(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def _put(group, name, value):
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, item in value.items():
            _put(node, field, item)
    elif isinstance(value, list):
        node, kind, store = group.create_group(name), "struct", group.file.require_group("#refs#")
        for field in value[0]:
            references = [[_put(store, str(len(store)), element[field]).ref] for element in value]
            node.create_dataset(field, data=references, dtype=h5py.ref_dtype)
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], np.uint16)), "char"
    else:
        node, kind = group.create_dataset(name, data=np.atleast_2d(np.transpose(value))), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node
