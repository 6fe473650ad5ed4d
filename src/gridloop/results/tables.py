"""Tables of one row a step, each a folder of Parquet parts.

A part is written whole and then renamed, so whatever a killed run leaves behind still loads.
"""

import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gridloop.arrays import Floats

TIME = "time_s"
_LEAST_ROWS = 256  # a part costs by its columns, so shorter ones would cost their square
_MOST_ROWS = 2000
_MOST_VALUES = 4_000_000
_BUFFER_BYTES = 2**20  # unbuffered, each column would take several system calls
_LEAST_WAIT_S = 2.0
_WAIT_PER_WRITE = 50  # writing for the sake of freshness takes at most 1/50 of the time
_WRITE_S_PER_COLUMN = 2e-5  # a guess, until a write has been timed


class TableWriter:
    """Parts are written on a thread of their own, while the run goes on."""

    def __init__(self, folder: Path, columns: Sequence[str]) -> None:
        folder.mkdir()
        self._folder = folder
        self._schema = pa.schema([pa.field(name, pa.float64(), False) for name in (TIME, *columns)])
        self._most_rows = max(_LEAST_ROWS, min(_MOST_ROWS, _MOST_VALUES // len(self._schema)))
        self._times_s: list[float] = []
        self._rows, self._spare = np.empty((2, self._most_rows, len(columns)))
        self.paused = False  # rows are then dropped
        self._written = 0
        self._writing: Future[None] | None = None
        self._wait_after(_WRITE_S_PER_COLUMN * len(columns))

    def append(self, time_s: float, values: Floats | Sequence[float]) -> None:
        if self.paused:
            return
        count = len(self._times_s)
        self._rows[count] = values
        self._times_s.append(time_s)
        if count + 1 == self._most_rows or time.monotonic() > self._due:
            self.begin_flush()

    def begin_flush(self) -> None:
        """Raises the error of the write before, if it failed."""
        self._finish_writing()
        if count := len(self._times_s):
            self._due, writer = math.inf, ThreadPoolExecutor(1)
            self._writing = writer.submit(self._write, self._times_s, self._rows, self._written)
            writer.shutdown(wait=False)
            self._written += count
            self._times_s, self._rows, self._spare = [], self._spare, self._rows

    def flush(self) -> None:
        self.begin_flush()
        self._finish_writing()

    def _finish_writing(self) -> None:
        if self._writing:
            self._writing.result()  # after a failure no later part is written: it would leave a gap

    def _write(self, times_s: list[float], rows: Floats, first_row: int) -> None:
        began, count = time.thread_time(), len(times_s)
        values = np.empty((len(self._schema), count))
        values[0], values[1:] = times_s, rows[:count].T
        flat = pa.Array.from_buffers(pa.float64(), values.size, [None, pa.py_buffer(values)])
        columns = [flat.slice(first, count) for first in range(0, len(flat), count)]
        draft = self._folder / ".draft"
        try:
            with pa.output_stream(draft, buffer_size=_BUFFER_BYTES) as stream:
                pq.write_table(
                    pa.Table.from_arrays(columns, schema=self._schema),
                    stream,
                    compression="none",
                    use_dictionary=False,
                    write_statistics=False,
                    store_schema=False,
                )
            draft.rename(self._folder / f"{first_row:010d}.parquet")
        except BaseException:
            self._due = 0.0  # so that the next row hears of it
            raise
        self._wait_after(time.thread_time() - began)

    def _wait_after(self, write_s: float) -> None:
        self._due = time.monotonic() + max(_LEAST_WAIT_S, _WAIT_PER_WRITE * write_s)


def read_parts(folder: Path) -> Iterator[pa.Table]:
    for path in sorted(folder.glob("*.parquet")):
        with pq.ParquetFile(path) as part:
            yield part.read(use_threads=False)


def read_columns(folder: Path) -> list[str]:
    """The names of the columns that `read_blocks` gives."""
    return list(pq.read_metadata(min(folder.glob("*.parquet"))).schema.names[1:])


def count_rows(folder: Path) -> int:
    """0 for a table that is absent. A part is named after its first row."""
    last = max(folder.glob("*.parquet"), default=None)
    return 0 if last is None else int(last.stem) + int(pq.read_metadata(last).num_rows)


def read_blocks(folder: Path, rows: int = 256) -> Iterator[Floats]:
    """The values without their times, `rows` steps at a time however the parts were cut."""
    return (block[:, 1:] for block in read_timed_blocks(folder, rows))


def read_timed_blocks(folder: Path, rows: int) -> Iterator[Floats]:
    """As `read_blocks`, with the time in the first column."""
    held: list[Floats] = []
    wanted = rows
    for path in sorted(folder.glob("*.parquet")):
        values = _values(path)
        while len(values) >= wanted:
            yield _joined([*held, values[:wanted]])
            held, values, wanted = [], values[wanted:], rows
        held.append(values.copy())  # so that the part is let go before the next is read
        wanted -= len(values)
        del values
    if wanted < rows:
        yield _joined(held)


def _joined(pieces: list[Floats]) -> Floats:
    """Always laid out alike, or a sum's rounding would depend on where the parts were cut."""
    return np.asfortranarray(np.vstack(pieces))


def _values(path: Path) -> Floats:
    with pq.ParquetFile(path) as part:
        table = part.read(use_threads=False)
    values = np.empty((table.num_columns, table.num_rows))
    for row, column in zip(values, table.columns, strict=True):
        row[:] = column.to_numpy()
    return values.T
