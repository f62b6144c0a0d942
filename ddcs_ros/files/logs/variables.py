"""Find the signals among named arrays, as NumPy, MATLAB and Parquet files hold them."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import polars as pl

from ddcs_ros.files.logs import columns
from ddcs_ros.files.logs.clock import in_seconds, read_moments
from ddcs_ros.files.logs.source import Source
from ddcs_ros.files.logs.table import LogTable
from ddcs_ros.synthesis.core.arrays import Array

_MATRICES = (("states", "inputs"), ("x", "u"))
_WIDEST = 100  # A matrix with more columns than this is no set of signals.


def variable_tables(source: Source, variables: Mapping[str, np.ndarray]) -> list[LogTable]:
    """The wanted signals, in a table for each time. A field is named STRUCT, a tab, FIELD."""
    variables = _by_column(source, variables)
    structs, _, fields = zip(*(name.rpartition("\t") for name in variables or [""]), strict=True)
    uses, arrays = Counter(fields), list(variables.values())
    labels = [
        f if uses[f] == 1 else n.replace("\t", ".") for n, f in zip(variables, fields, strict=False)
    ]
    if source.names and not columns.signal_matches(source, labels):
        raise source.error(
            f"it holds {columns.listing(labels) or 'nothing'}. Save one variable for each of "
            f"{columns.listing(source.names)}, or two matrices called states and inputs. MATLAB's "
            "tables and timeseries cannot be read."
        )
    places = columns.find_signals(source, labels)
    if not source.names:
        vectors = [
            i for i, a in enumerate(arrays) if a.dtype.kind in "biuf" and a.squeeze().ndim == 1
        ]
        places = {name: i for name, i in places.items() if i in vectors}
    times, taken = {}, set(places.values() if source.names else ())
    for name, place in places.items():  # A struct may have a time of its own.
        near = [f if structs[i] == structs[place] else "" for i, f in enumerate(fields)]
        has_time = any(columns.is_time(f) for i, f in enumerate(near) if f and i not in taken)
        is_own = has_time and source.config.log.time_column is None
        times[name] = columns.find_time(source, near if is_own else labels, taken)
    tables = []
    for time in dict.fromkeys(times.values()):
        own = {name: i for name, i in places.items() if times[name] == time and i != time}
        signals = {name: _vector(source, labels[i], arrays[i]) for name, i in own.items()}
        clock = "" if time is None else labels[time]
        seconds = None if time is None else _seconds(source, fields[time], arrays[time])
        tables.append(_table(source, signals, seconds, clock))
    return tables


def _by_column(source: Source, variables: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The columns of each matrix, as further arrays: 'NAME column 1' and so on.

    Those of the matrices `states` and `inputs` get the configured names, unless all have arrays.
    """
    names, fields = list(variables), [name.rpartition("\t")[2] for name in variables]
    found = [columns.matches(pair, fields) for pair in _MATRICES]
    pairs = [places for places in found if list(map(len, places)) == [1, 1]]
    result, n = dict(variables), source.config.n_states
    named = columns.signal_matches(source, fields)
    if pairs and len(named) < len(source.names) and not any(" column " in x for x in source.names):
        if passed_over := [name for name, places in named.items() if places not in pairs[0]]:
            source.note(
                f"it lacks {columns.listing([x for x in source.names if x not in named])}, so the "
                f"matrices {columns.listing([fields[i] for [i] in pairs[0]])} were read, and not "
                f"its own {columns.listing(passed_over)}. Check the names.",
                warn=True,
            )
        for [i], wanted in zip(pairs[0], (source.names[:n], source.names[n:]), strict=True):
            matrix = np.atleast_2d(result.pop(names[i]).T)
            if matrix.ndim != 2 or len(wanted) not in matrix.shape:
                raise source.error(
                    f"{fields[i]!r} has the shape {matrix.T.shape}, where plant.states and "
                    f"plant.inputs call for {len(wanted)} value(s) a sample."
                )
            result |= zip(wanted, matrix if len(matrix) == len(wanted) else matrix.T, strict=True)
    for name, array in list(result.items()):
        if array.ndim == 2 and 1 < min(array.shape) <= _WIDEST:
            matrix = array.T if len(array) >= len(array.T) else array
            result |= {f"{name} column {i}": column for i, column in enumerate(matrix, 1)}
    return result


def _vector(source: Source, label: str, array: np.ndarray) -> Array:
    if array.dtype.kind not in "biuf":
        raise source.error(
            f"{label!r} is not an array of real numbers; save it as one. "
            "Python objects are never loaded, as that could run code."
        )
    if array.squeeze().ndim > 1 or not array.size:
        advice = f"name one of its columns, such as '{label} column 1'"
        raise source.error(f"{label!r} has the shape {array.shape}; {advice}.")
    source.require_rows(array.size)
    return array.ravel().astype(float)


def _seconds(source: Source, label: str, array: np.ndarray) -> Array:
    if array.dtype.kind == "U" and array.size > 1:
        return read_moments(source, pl.Series(array.ravel()), pl.Series(range(1, array.size + 1)))
    if array.dtype.kind in "Mm":
        zero = np.zeros(1, array.dtype)
        return np.asarray((array.ravel() - zero) / np.timedelta64(1, "s"))
    return in_seconds(source, _vector(source, label, array), columns.time_label(label)[1])


def _table(source: Source, signals: dict[str, Array], times: Array | None, clock: str) -> LogTable:
    """An input may lack its last sample. Of all arrays, those of another length are no signals."""
    length = max(map(len, signals.values()), default=0) if times is None else len(times)
    for name, values in list(signals.items()):
        if len(values) == length - 1 and name not in source.config.plant.states:
            signals[name] = np.append(values, np.nan)
        elif len(values) != length and not source.names:
            del signals[name]
        elif len(values) != length:
            raise source.error(
                f"{name!r} has {len(values):,} samples, and {clock or 'another'!r} has {length:,}. "
                "All must have the same number, but for the inputs, which may have one fewer."
            )
    return LogTable(source, signals, times, clock, np.arange(1, length + 1, dtype=np.int32))
