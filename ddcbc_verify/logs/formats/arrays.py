"""Logs held as named arrays: .mat and .npz files, and what a caller passes in."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.errors import InvalidInput, excerpt
from ddcbc_verify.core.problem import MAX_VARIABLES
from ddcbc_verify.logs.files import damage_reported
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import Survey, Table, select
from ddcbc_verify.numerics.evaluate import Array

Channels = dict[str, NDArray[Any]]
"""Signals by name. The k-th signal of a matrix `y` is `y(k)`, counting from 1."""

MAX_CHANNELS = 10 * MAX_VARIABLES


def mat_channels(stream: BinaryIO, source: str) -> Channels:
    if stream.read(10) == b"MATLAB 7.3":
        raise InvalidInput(f"{source}: MATLAB's format 7.3 cannot be read; save it with save(..., '-v7')")
    stream.seek(0)
    from scipy.io import loadmat

    with damage_reported(source, "a MATLAB file"), warnings.catch_warnings(action="ignore"):
        variables = loadmat(stream, simplify_cells=True)
    channels = channels_of({name: value for name, value in variables.items() if not name.startswith("__")}, source)
    if not channels:
        raise InvalidInput(f"{source}: holds no numeric arrays; save a table or timeseries as plain arrays")
    return channels


def npz_channels(stream: BinaryIO, source: str) -> Channels:
    with damage_reported(source, "a NumPy archive"), np.load(stream, allow_pickle=False) as archive:
        return channels_of(dict(archive), source)


def array_tables(data: Any, reading: Reading) -> list[Table]:
    """A caller's run or list of runs, each with named columns or as rows of ζ."""
    with damage_reported("data", "arrays of numbers"):
        several = isinstance(data, list | tuple) and bool(data) and (_is_named(data[0]) or np.ndim(data[0]) == 2)
    runs = data if several or getattr(data, "ndim", 0) == 3 else [data]
    tables = []
    for number, run in enumerate(runs, 1):
        source = f"data, run {number}" if len(runs) > 1 else "data"
        if _is_named(run):
            channels = channels_of(
                run if hasattr(run, "keys") else {name: run[name] for name in run.dtype.names}, source
            )
        else:
            with damage_reported(source, "arrays of numbers"):
                rows = np.asanyarray(run)
            if rows.ndim != 2 or rows.shape[1] != len(reading.columns):
                raise InvalidInput(
                    f"{source}: expected a row for each sample and {len(reading.columns)} columns, states then "
                    f"inputs, but the shape is {rows.shape}"
                )
            channels = channels_of(dict(zip(reading.columns, rows.T, strict=True)), source)
        if not channels:
            raise InvalidInput(f"{source}: a step needs two rows")
        tables.append(read_channels(channels, source, reading))
    return tables


def _is_named(run: object) -> bool:
    """A mapping, a data frame or a structured array."""
    return hasattr(run, "keys") or bool(getattr(getattr(run, "dtype", None), "names", None))


def channels_of(variables: Mapping[Any, Any], source: str) -> Channels:
    with damage_reported(source, "arrays of numbers"):
        arrays = dict(_flattened(variables, ""))
    # Time runs along the axis that is as long as the vectors beside it, else along the longer one.
    longest = max((len(array) for array in arrays.values() if array.ndim == 1), default=0)
    channels = {}
    for name, array in arrays.items():
        if array.ndim == 1:
            channels[name] = array
        elif array.ndim == 2:
            rows, columns = ((length - longest in (0, 1), length) for length in array.shape)
            signals = array if columns > rows else array.T
            channels |= {f"{name}({k})": signal for k, signal in enumerate(signals[:MAX_CHANNELS], 1)}
    # A struct's field may go by its own name where nothing else has it.
    tails = Counter(name.rpartition(".")[2] for name in channels)
    return channels | {tail: channels[name] for name in channels if tails[tail := name.rpartition(".")[2]] == 1}


def _flattened(variables: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    for key in variables.keys():  # noqa: SIM118 (a data frame is no Mapping)
        value, name = variables[key], f"{prefix}{key}"
        if fields := getattr(getattr(value, "dtype", None), "names", None):
            value = {field: value[field] for field in fields}
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{name}.")
            continue
        if isinstance(value, np.ma.MaskedArray):
            value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
        try:
            array = np.squeeze(np.asarray(value))
        except ValueError:  # ragged, like many a cell array
            continue
        if array.size > 1:
            yield name, array


def survey_channels(channels: Channels) -> Survey:
    """The longest signals, each under its last and shortest name, and those of full length first."""
    longest = max(map(len, channels.values()), default=0)
    names = {id(signal): name for name, signal in channels.items() if len(signal) >= longest - 1}.values()
    ordered = sorted(names, key=lambda name: -len(channels[name]))
    numbers, stamps = (tuple(n for n in ordered if channels[n].dtype.kind in kinds) for kinds in ("fiub", "Mm"))
    return Survey(numbers, stamps)


def read_channels(channels: Channels, source: str, reading: Reading) -> Table:
    """Inputs may be one sample shorter than the states, since the last state has no step after it."""
    names = list(channels)
    selection = select(names, reading, source)
    chosen = [names[at] for at in selection.values]
    length = len(channels[chosen[0]])
    values = np.full((length, len(chosen)), np.nan)
    for index, name in enumerate(chosen):
        signal = _numbers(channels[name], name, source)
        if len(signal) != length and not (index in reading.acting_columns and len(signal) == length - 1):
            raise _unequal(source, name, len(signal), chosen[0], length)
        values[: len(signal), index] = signal
    times = runs = None
    if selection.time is not None:
        name = names[selection.time]
        if reading.time is not None and len(channels[name]) != length:
            raise _unequal(source, name, len(channels[name]), chosen[0], length)
        if reading.time is not None or (len(channels[name]) == length and channels[name].dtype.kind in "fiuMm"):
            times = _numbers(channels[name], name, source)
    if selection.run is not None and len(labels := channels[names[selection.run]]) == length:
        runs = np.unique(labels.astype(str), return_inverse=True)[1].astype(np.float64)
    return Table(source, values, np.arange(1, length + 1), times, runs, selection.notices)


def _numbers(signal: NDArray[Any], name: str, source: str) -> Array:
    if signal.dtype.kind in "Mm":
        signal = (signal - signal[np.argmin(np.isnat(signal))]) / np.timedelta64(1, "s")
    try:
        if signal.dtype.kind not in "fiubO":
            raise TypeError
        with np.errstate(over="ignore"):
            values = signal.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInput(f"{source}: {excerpt(name)} does not hold real numbers") from None
    return np.where(np.isfinite(values), values, np.nan)


def _unequal(source: str, name: str, length: int, other: str, expected: int) -> InvalidInput:
    return InvalidInput(f"{source}: {excerpt(name)} has {length} samples, but {excerpt(other)} has {expected}")
