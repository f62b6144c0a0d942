"""Convert a MATLAB file: `python mat_to_npz.py MAT NPZ MOST_BYTES`.

SciPy's parser crashes the interpreter on some damaged files, so it gets a process of its own. On
failure, the last line on standard error says why.
"""

import contextlib
import sys
import zipfile
from collections.abc import Iterator

import numpy as np
from scipy.io import loadmat

_OVERHEAD = 1_000_000_000


def convert(source: str, target: str) -> None:
    """Store each variable, and each field of a struct; what is not numeric, as an empty text."""
    with zipfile.ZipFile(target, "w") as archive:
        for variable, content in loadmat(source, appendmat=False).items():
            if variable.startswith("__"):
                continue
            for name, value in _leaves(variable, np.asarray(content)):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    np.save(file, value if value.dtype.kind in "biuf" else np.array(""))


def _leaves(name: str, value: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _leaves(f"{name}:{field}", np.asarray(value[field].item()))
    else:
        yield name, value


def _limit_memory(most_bytes: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (2 * most_bytes + _OVERHEAD,) * 2)


if __name__ == "__main__":
    _limit_memory(int(sys.argv[3]))
    convert(sys.argv[1], sys.argv[2])
