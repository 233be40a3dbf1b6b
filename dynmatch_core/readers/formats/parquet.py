"""Parquet files, through DuckDB."""

import glob
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ...errors import InputError
from .stream import CHUNK_ROWS, Chunks, Stream, Wanted, find_columns

_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "temp_directory": "",  # Records are never spilled to disk.
    "threads": 1,
}
_VECTOR = 2048  # DuckDB hands over its rows in multiples of this.
_SCAN = "read_parquet(?, hive_partitioning = false)"


def open_parquet(path: Path, wanted: Wanted) -> Stream:
    """Read the wanted columns, in the order of the file's rows."""
    file = [glob.escape(str(path.resolve()))]  # neither a pattern nor an address
    with _database(path) as database:
        (length,) = database.execute(f"SELECT count(*) FROM {_SCAN}", file).fetchone()
        schema = database.execute(f"DESCRIBE FROM {_SCAN}", file).fetchall()
    positions = find_columns([title for title, *_ in schema], str(path), wanted)
    # pandas would round a long identifier that is stored as a decimal.
    selected = ", ".join(
        f"#{i + 1}::VARCHAR" if schema[i][1].endswith(",0)") else f"#{i + 1}"
        for i in positions.values()
    )

    def chunks() -> Chunks:
        with _database(path) as database:
            database.execute(f"SELECT {selected} FROM {_SCAN}", file)
            while len(chunk := database.fetch_df_chunk(CHUNK_ROWS // _VECTOR)):
                yield chunk

    return Stream(str(path), list(positions), chunks(), length)


@contextmanager
def _database(path: Path) -> Iterator[Any]:
    import duckdb

    with duckdb.connect(config=_SETTINGS) as database:
        # In a notebook without ipywidgets DuckDB has no bar, and refuses even to turn it off.
        with suppress(duckdb.InvalidInputException):
            database.execute("SET enable_progress_bar = false")
        try:
            yield database
        except duckdb.Error as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"{path} cannot be read: {reason}. Export it again.") from error
