"""Unpack NumPy, MATLAB and Parquet files into arrays, and workbooks into text. Nothing is run."""

import csv
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import polars as pl

from ddcs_ros.files.logs.cells import is_number
from ddcs_ros.files.logs.columns import listing, signal_matches
from ddcs_ros.files.logs.layout import MAX_PREAMBLE
from ddcs_ros.files.logs.source import MAX_VALUES, Source

MAX_UNPACKED = 8 * MAX_VALUES

_CONVERTER = Path(__file__).with_name("mat_to_npz.py")
_MOST_SECONDS = 120


def npz_variables(source: Source, path: Path) -> dict[str, np.ndarray]:
    """The arrays, and the fields of structured ones. Python objects stay unread, as None."""
    variables: dict[str, np.ndarray] = {}
    with zipfile.ZipFile(path) as archive:
        _require_size(source, sum(member.file_size for member in archive.infolist()))
        if not (members := [name for name in archive.namelist() if name.endswith(".npy")]):
            raise source.error("this is an archive; unpack it first.")
        for member in members:
            try:
                array = np.lib.format.read_array(archive.open(member), allow_pickle=False)
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                array = np.array(None)
            name = member.removesuffix(".npy")
            variables |= {f"{name}\t{f}": array[f] for f in array.dtype.names or ()} or {
                name: array
            }
    return variables


def mat_variables(source: Source, scratch: Path) -> dict[str, np.ndarray]:
    """The variables of a .mat file, and the fields of its structs. `scratch` is a free path."""
    command = [sys.executable, str(_CONVERTER), str(source.path), str(scratch), str(MAX_UNPACKED)]
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    try:
        subprocess.run(command, env=env, capture_output=True, timeout=_MOST_SECONDS, check=True)
    except subprocess.CalledProcessError as error:
        said = error.stderr.decode(errors="replace").splitlines()
        raise ValueError(said[-1] if said else "its parser failed") from None
    return npz_variables(source, scratch)


def parquet_variables(source: Source) -> dict[str, np.ndarray]:
    """The columns of a Parquet file."""
    table = pl.scan_parquet(source.path, glob=False, hive_partitioning=False)
    _require_size(source, 8 * len(table.collect_schema()) * table.select(pl.len()).collect().item())
    numbers = pl.selectors.numeric() | pl.selectors.boolean()
    table = table.with_columns(numbers.cast(pl.Float64), pl.selectors.string().fill_null(""))
    return {
        c.name: c.to_numpy().astype(str) if c.dtype == pl.String else c.to_numpy()
        for c in table.collect()
    }


def write_sheet(source: Source, target: Path) -> None:
    """Write as CSV the sheet that `log.sheet` names, or that with most wanted names or numbers."""
    source.require_extra("python_calamine", "excel")
    from python_calamine import CalamineWorkbook

    with source.path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    if (stated := source.config.log.sheet) and stated not in book.sheet_names:
        raise source.error(f"no sheet is called '{stated}'. It has {listing(book.sheet_names)}.")
    sheets, mark = {}, "," if source.config.log.decimal == "comma" else "."
    for name in [stated] if stated else book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        sheets[name] = [[_text(cell, mark) for cell in row] for row in rows]
    tops = {name: [c for row in rows[:MAX_PREAMBLE] for c in row] for name, rows in sheets.items()}
    found = {name: len(signal_matches(source, cells)) for name, cells in tops.items()}
    if not any(found.values()):
        found = {name: sum(map(is_number, cells)) for name, cells in tops.items()}
    best = max(found, key=lambda name: found[name])
    if others := [name for name in sheets if name != best and sheets[name]]:
        advice = f"log.sheet names another, such as {listing(others)}."
        source.note(f"only the sheet {best!r} was read; {advice}", warn=True)
    with target.open("w", encoding="utf-8", newline="") as text:
        csv.writer(text, delimiter="\t").writerows(sheets[best])


def _text(cell: object, mark: str) -> str:
    """A cell on one line. A number gets the decimal mark by which cells of text will be read."""
    return str(cell).replace(".", mark) if isinstance(cell, float) else " ".join(str(cell).split())


def _require_size(source: Source, size: int) -> None:
    if size > MAX_UNPACKED:
        raise source.error(
            f"it unpacks to {size / 1e6:,.0f} MB, and the limit is {MAX_UNPACKED / 1e6:,.0f} MB. "
            "Save only the signals that are needed."
        )
