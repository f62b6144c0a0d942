"""Convert a MATLAB file: `python mat_to_npz.py MAT NPZ MOST_BYTES`.

The parsers crash the interpreter on some damaged files, so they get a process of their own. On
failure, the last line on standard error says why.
"""

import contextlib
import resource
import sys
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat

_OVERHEAD = 1_000_000_000


def convert(source: str, target: str) -> None:
    """Store each variable and field, named as `variable_tables` wants; all but numbers as ''."""
    try:
        variables = loadmat(source, appendmat=False, simplify_cells=True)
    except NotImplementedError:  # Version 7.3 is HDF5.
        import h5py

        variables = _from_hdf5(h5py.File(source, "r"))
    with zipfile.ZipFile(target, "w") as archive:
        for name, value in _leaves("", variables):
            is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
            with archive.open(f"{name[1:]}.npy", "w", force_zip64=True) as file:
                np.save(file, value if is_numeric else np.array(""))


def _from_hdf5(node: Any) -> Any:
    """What `loadmat` would give: arrays, text, a dict for a struct, and a list for several."""
    kind = node.attrs.get("MATLAB_class")
    if {"MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode"} & set(node.attrs):
        return ""
    if hasattr(node, "keys"):
        fields = {name: _from_hdf5(node[name]) for name in node if not name.startswith("#")}
        is_plain = any("MATLAB_class" in node[name].attrs for name in fields)
        if kind == b"struct" and fields and not is_plain:
            return [dict(zip(fields, x, strict=True)) for x in zip(*fields.values(), strict=True)]
        return fields
    if node.dtype.kind == "O":
        return [_from_hdf5(node.file[reference]) for reference in node[()].ravel()]
    return "".join(map(chr, node[()].ravel())) if kind == b"char" else node[()].T.squeeze()


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict):
        yield name, value
        return
    if _has(value.get("signals"), "values"):  # Simulink's Structure With Time.
        signals = _list(value["signals"])
        unnamed = [name.rpartition("\t")[2] if len(signals) == 1 else "signal"] * len(signals)
        labels = [_text(s, "label") or n for s, n in zip(signals, unnamed, strict=True)]
        time = {"time (s)": value["time"]} if np.size(value.get("time", ())) > 1 else {}
        value = time | dict(zip(_distinct(labels), (s["values"] for s in signals), strict=True))
    elif _has(value.get("X"), "Data") and _has(value.get("Y"), "Data"):  # dSPACE ControlDesk.
        channels, clocks = _list(value["Y"]), _list(value["X"])
        labels = [_text(y, "Name") for y in channels]
        if len(set(labels)) < len(labels):
            labels = [f"{_text(y, 'Path')}/{_text(y, 'Name')}".strip("/") for y in channels]
        value = {f"X{i}": {"time (s)": x["Data"]} for i, x in enumerate(clocks, 1)}
        for label, channel in zip(_distinct(labels), channels, strict=True):
            value[f"X{int(channel.get('XIndex', 1))}"][label] = channel["Data"]
    for field, content in value.items():
        if not field.startswith("__"):
            yield from _leaves(f"{name}\t{field}", content)


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _has(value: Any, field: str) -> bool:
    return all(isinstance(each, dict) and field in each for each in _list(value))


def _text(struct: dict[str, Any], field: str) -> str:
    return text.strip("<> ") if isinstance(text := struct.get(field), str) else ""


def _distinct(labels: list[str]) -> list[str]:
    return [
        f"{label} {i}" if labels.count(label) > 1 else label for i, label in enumerate(labels, 1)
    ]


if __name__ == "__main__":
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (2 * int(sys.argv[3]) + _OVERHEAD,) * 2)
    convert(sys.argv[1], sys.argv[2])
