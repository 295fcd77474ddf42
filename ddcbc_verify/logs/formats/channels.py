"""Named arrays as a table. Each array is read on its own, and only if the case asks for it."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.errors import InvalidInput, excerpt, listed
from ddcbc_verify.logs.files import check_unpacked
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import Survey, Table, select, wanted_headings
from ddcbc_verify.numerics.evaluate import Array

MAX_CHANNELS = 20_000
"""In one matrix."""
PLAIN_SAMPLES = 10
"""A matrix plainly has time along its longer side if that is at least this long, and the square of the other."""

_HOW = "in data.columns, 'y(:,2)' is the second column of y and 'y(2,:)' its second row"
_SLICE = re.compile(r"(.+)\(\s*(?::\s*,\s*([0-9]{1,9})|([0-9]{1,9})\s*,\s*:)\s*\)")
_INDEX = re.compile(r"(.+)\(([0-9]{1,9})\)")


@dataclass(frozen=True, eq=False)
class Stored:
    """An array that is not loaded yet. `label` is a second name, and `remark` is due if the array is used."""

    name: str
    full_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], NDArray[Any]]
    label: str = ""
    remark: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(length for length in self.full_shape if length != 1)


@dataclass(frozen=True, eq=False)
class _Channel:
    """One signal: a vector, or the `index`-th line of a matrix that has time along `axis`."""

    name: str
    array: Stored
    axis: int = 0
    index: int | None = None
    axis_given: bool = False
    short_for: str = ""

    @property
    def length(self) -> int:
        return self.array.shape[self.axis]


def survey_channels(arrays: Sequence[Stored]) -> Survey:
    """The longest signals that have company, each under its shortest name, and those of full length first."""
    channels = {channel.short_for or channel.name: channel for channel in _channels(arrays)}.values()
    counts = Counter(channel.length for channel in channels)
    longest = max([length for length in counts if counts[length] + counts[length - 1] > 1] or counts, default=0)
    ordered = [channel for length in (longest, longest - 1) for channel in channels if channel.length == length]
    numbers, stamps = (tuple(c.name for c in ordered if c.array.dtype.kind in kinds) for kinds in ("fiub", "Mm"))
    return Survey(numbers, stamps)


def read_channels(arrays: Sequence[Stored], source: str, reading: Reading) -> Table:
    """Inputs may be one sample shorter than the states, since the last state has no step after it."""
    channels = _channels(arrays)
    known = {channel.name for channel in channels}
    for name in wanted_headings(reading):
        channels += () if name in known else _respelt(name, arrays, channels, source)
    if not channels:
        raise InvalidInput(f"{source}: holds no arrays of numbers; save a table or timeseries as plain arrays")
    selection = select([channel.name for channel in channels], reading, source)
    chosen = [channels[at] for at in selection.values]
    first, length = chosen[0], chosen[0].length
    # Only a signal of the same length, and of the same struct or one around it, can be this log's clock or label.
    used = {*selection.values, *([] if reading.time is None else [selection.time])}
    related = [
        channel.name if at in used or (channel.length == length and _is_beside(channel.array, first.array)) else ""
        for at, channel in enumerate(channels)
    ]
    selection = select(related, reading, source)
    clock, run = (None if at is None else channels[at] for at in (selection.time, selection.run))
    if clock and reading.time is None and clock.array.dtype.kind not in "fiuMm":
        clock = None
    signals = chosen + ([clock] if clock else [])
    notices = (*selection.notices, *_notices(chosen if reading.time is None else signals, source))
    for index, channel in enumerate(signals):
        if channel.length != length and not (index in reading.acting_columns and channel.length == length - 1):
            lengths = f"{excerpt(channel.name)} has {channel.length} samples, but {excerpt(first.name)} has {length}"
            raise InvalidInput(f"{source}: {lengths}")
    needed = {channel.array: None for channel in (*signals, run) if channel}
    check_unpacked(source, sum(math.prod(array.shape) * array.dtype.itemsize for array in needed))
    check_unpacked(source, 8 * length * len(signals))
    loaded = {array: array.load().reshape(array.shape) for array in needed}

    def signal(channel: _Channel) -> NDArray[Any]:
        array = loaded[channel.array]
        return array if channel.index is None else array.swapaxes(0, channel.axis)[:, channel.index]

    values = np.full((length, len(chosen)), np.nan)
    for index, channel in enumerate(chosen):
        values[: channel.length, index] = _numbers(signal(channel), channel.name, source)
    times = _numbers(signal(clock), clock.name, source) if clock else None
    runs = np.unique(signal(run).astype(str), return_inverse=True)[1].astype(np.float64) if run else None
    return Table(source, values, np.arange(1, length + 1), times, runs, notices, clock.name if clock else "")


def _channels(arrays: Sequence[Stored]) -> list[_Channel]:
    """The k-th signal of a matrix `y` is `y(k)`. A field or label may stand alone where nothing else has it."""
    channels = []
    for array in arrays:
        if len(array.shape) == 1 and array.shape[0]:
            channels.append(_Channel(array.name, array))
        elif len(array.shape) == 2:
            axis, count = int(array.shape[1] > array.shape[0]), min(*array.shape, MAX_CHANNELS)
            channels += [_Channel(f"{array.name}({k + 1})", array, axis, k) for k in range(count)]
    short = [
        replace(channel, name=stem + channel.name[len(channel.array.name) :], short_for=channel.name)
        for channel in channels
        for stem in dict.fromkeys((channel.array.name.rpartition(".")[2], channel.array.label))
        if stem and stem != channel.array.name
    ]
    counts = Counter(channel.name for channel in channels + short)
    return channels + [channel for channel in short if counts[channel.name] == 1]


def _respelt(name: str, arrays: Sequence[Stored], channels: Sequence[_Channel], source: str) -> Iterator[_Channel]:
    """The signal that `name` means in MATLAB's or HDF5's spelling: `y(:,2)`, `y(2,:)`, `s(1).y`, `c{2}`, `/rig/y`."""
    sliced, indexed = _SLICE.fullmatch(name), _INDEX.fullmatch(name)
    if sliced:
        axis, index = int(sliced[2] is None), int(sliced[2] or sliced[3]) - 1
        for array in filter(_is_at(sliced[1]), arrays):
            if len(array.shape) == 2 and 0 <= index < array.shape[1 - axis]:
                yield _Channel(name, array, axis, index, axis_given=True)
            elif len(array.shape) == 1 and index == 0:
                yield _Channel(name, array)
            else:
                raise InvalidInput(f"{source}: {excerpt(name)} is not within {_described(array)}")
        return
    if re.search(r"[({/]", name):
        yield from [replace(channel, name=name) for channel in filter(_is_at(name), channels)]
    for array in filter(_is_at(indexed[1]), arrays) if indexed else ():
        if indexed and len(array.shape) == 2 and int(indexed[2]) > min(array.shape):
            raise InvalidInput(f"{source}: {excerpt(name)} is not among the signals of {_described(array)}; {_HOW}")


def _is_at(path: str) -> Callable[[Stored | _Channel], bool]:
    """An array of one element loses its index when it is read, so `(1)` may match nothing."""
    parts = path.strip("/").translate(str.maketrans("/{}", ".()")).split("(1)")
    pattern = re.compile(r"(?:\(1\))?".join(map(re.escape, parts[:20]))) if len(parts) <= 20 else None
    return lambda item: item.name == path or bool(pattern and pattern.fullmatch(item.name))


def _is_beside(array: Stored, other: Stored) -> bool:
    parent, dot, _ = array.name.rpartition(".")
    return other.name.startswith(parent + dot)


def _described(array: Stored) -> str:
    return f"the {' × '.join(map(str, array.shape))} array {excerpt(array.name)}"


def _notices(chosen: Sequence[_Channel], source: str) -> Iterator[str]:
    if short := [
        f"{excerpt(channel.name)} from {excerpt(channel.short_for)}" for channel in chosen if channel.short_for
    ]:
        yield f"{source}: read {listed(short)}"
    for array in dict.fromkeys(channel.array for channel in chosen if channel.array.remark):
        yield f"{source}: {excerpt(array.name)} {array.remark}"
    for array in dict.fromkeys(c.array for c in chosen if c.index is not None and not c.axis_given):
        signals, samples = sorted(array.shape)
        if signals == samples:
            raise InvalidInput(f"{source}: time may run along either side of {_described(array)}; {_HOW}")
        if samples < max(signals**2, PLAIN_SAMPLES):
            yield f"{source}: {_described(array)} is taken as {samples} samples of {signals} signals; {_HOW}"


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
