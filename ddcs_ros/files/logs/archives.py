"""Read NumPy's .npz and MATLAB's .mat files. Only numbers are taken; nothing is unpickled."""

import os
import subprocess
import sys
import zipfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np

from ddcs_ros.errors import InputError
from ddcs_ros.files.logs.clock import in_seconds
from ddcs_ros.files.logs.columns import find_columns, find_time, listing, matches, signal_matches
from ddcs_ros.files.logs.source import MAX_VALUES, Source
from ddcs_ros.files.logs.table import LogTable
from ddcs_ros.synthesis.core.arrays import Array

MAX_UNPACKED = 8 * MAX_VALUES

_CONVERTER = Path(__file__).with_name("mat_to_npz.py")
_CONVERSION_SECONDS = 120
_MATRICES = (("states", "inputs"), ("x", "u"))


def read_npz(source: Source) -> LogTable:
    """The arrays of an .npz file. The fields of a structured array count as arrays."""
    return _table(source, _variables(source, source.path))


def read_mat(source: Source) -> LogTable:
    """The variables of a .mat file up to version 7. The fields of a struct count as variables."""
    with TemporaryDirectory() as folder:
        converted = Path(folder, "log.npz")
        command = [sys.executable, str(_CONVERTER), str(source.path), str(converted)]
        try:
            subprocess.run(
                [*command, str(MAX_UNPACKED)],
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                capture_output=True,
                timeout=_CONVERSION_SECONDS,
                check=True,
            )
        except subprocess.SubprocessError as error:
            said = (getattr(error, "stderr", None) or b"").decode(errors="replace").splitlines()
            raise source.error(
                f"this MATLAB file is damaged, or unpacks to over {MAX_UNPACKED / 1e6:,.0f} MB "
                f"({said[-1][:200] if said else 'its parser failed'}); save the signals again."
            ) from None
        return _table(source, _variables(source, converted))


def _variables(source: Source, path: Path) -> dict[str, np.ndarray]:
    variables: dict[str, np.ndarray] = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for member in _members(source, archive):
                with archive.open(member) as file:
                    variables |= _arrays(member.filename.removesuffix(".npy"), file)
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as errors of a dozen types.
        raise source.error(f"this NumPy file is damaged ({error}); save it again.") from None
    return variables


def _members(source: Source, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if archive.infolist() and not members:
        raise source.error("this is a spreadsheet or an archive; save the table as CSV.")
    if (size := sum(member.file_size for member in members)) > MAX_UNPACKED:
        raise source.error(
            f"it unpacks to {size / 1e6:,.0f} MB, and the limit is {MAX_UNPACKED / 1e6:,.0f} MB. "
            "Save only the signals that are needed."
        )
    return members


def _arrays(name: str, file: IO[bytes]) -> dict[str, np.ndarray]:
    """One array, or its fields. Python objects stay unread, and matter only if they are wanted."""
    try:
        array = np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        array = np.array(None)
    return {f"{name}:{field}": array[field] for field in array.dtype.names or ()} or {name: array}


def _table(source: Source, variables: Mapping[str, np.ndarray]) -> LogTable:
    """One variable for each configured name; or else one matrix of states and one of inputs."""
    labels = _labels(variables)
    arrays, n, m = list(variables.values()), source.config.n_states, source.config.n_inputs
    pairs = [found for pair in _MATRICES if all(found := matches(pair, labels))]
    if pairs and not all(signal_matches(source, labels)):
        places, widths = [found[0] for found in pairs[0]], [n, m]
        time, unit = find_time(source, labels, places)
    elif not any(signal_matches(source, labels)):
        raise source.error(
            f"it holds {listing(labels) or 'nothing'}. Save one variable for each of "
            f"{listing(source.names)}, or two matrices called states and inputs."
        )
    else:
        columns = find_columns(source, labels)
        places, widths, time, unit = columns.values, [1] * (n + m), columns.time, columns.time_unit
    parts = [_matrix(source, labels[i], arrays[i], w) for i, w in zip(places, widths, strict=True)]
    length = len(parts[0])
    values, start = np.full((length, n + m), np.nan), 0
    for place, part in zip(places, parts, strict=True):
        _require_length(source, labels[place], len(part), length, may_end_early=start >= n)
        values[: len(part), start : start + part.shape[1]] = part
        start += part.shape[1]
    rows = np.arange(1, length + 1, dtype=np.int32)
    if time is None:
        return LogTable(values, None, "", rows)
    times = _times(source, labels[time], arrays[time], unit)
    _require_length(source, labels[time], len(times), length, may_end_early=False)
    return LogTable(values, times, labels[time], rows)


def _labels(variables: Mapping[str, np.ndarray]) -> list[str]:
    """A field goes by its own name, or by 'struct.field' if it shares that with another."""
    fields = {name: name.rpartition(":")[2] for name in variables}
    uses = Counter(fields.values())
    return [field if uses[field] == 1 else name.replace(":", ".") for name, field in fields.items()]


def _times(source: Source, label: str, array: np.ndarray, unit: str | None) -> Array:
    if array.dtype.kind in "Mm" and array.size:
        moments = array.ravel().astype(f"{array.dtype.kind}8[ns]")
        return np.asarray((moments - moments[0]) / np.timedelta64(1, "s"))
    return in_seconds(source, _matrix(source, label, array, 1)[:, 0], unit)


def _matrix(source: Source, label: str, array: np.ndarray, width: int) -> Array:
    """The variable with one row a sample."""
    if array.dtype.kind not in "biuf":
        raise source.error(
            f"{label!r} is not an array of real numbers; save it as one. "
            "Python objects are never loaded, as that could run code."
        )
    matrix = array[:, None] if array.ndim == 1 else array
    if matrix.ndim != 2 or width not in matrix.shape or not matrix.size:
        raise source.error(
            f"{label!r} has the shape {array.shape}, where plant.states and plant.inputs call for "
            f"{width} value(s) a sample."
        )
    matrix = matrix if matrix.shape[1] == width else matrix.T
    source.require_rows(len(matrix))
    return np.asarray(matrix, dtype=np.float64)


def _require_length(
    source: Source, label: str, length: int, wanted: int, *, may_end_early: bool
) -> None:
    if length != wanted and not (may_end_early and length == wanted - 1):
        raise source.error(
            f"{label!r} has {length:,} samples and the first state has {wanted:,}. All must have "
            "the same number, but for the inputs, which may have one fewer."
        )
