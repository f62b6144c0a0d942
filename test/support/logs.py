"""A small plant's log, the configuration that goes with it, and a way to damage files."""

import numpy as np

from ddcs_ros.files.config import load_config
from ddcs_ros.files.logs import read_logs

A = np.array([[0.9, 0.2], [-0.1, 0.8]])
B = np.array([[0.1], [0.5]])
STEP = 0.1
CONFIG = """\
sample_time: 0.1
plant:
  states: [cart/position, cart/velocity]
  inputs: [force]
problem:
  horizon: 10
  initial_mean: [2, -1]
  initial_covariance: [1, 0.5]
  target_mean: [0, 1]
  target_covariance: 0.05
"""
HEADER = ["time", "cart/position", "cart/velocity", "force"]


def record(steps=40, seed=0):
    """Rows of time, states and input."""
    inputs = np.random.default_rng(seed).normal(size=(steps + 1, 1))
    states = [np.array([1.5, -0.5])]
    for u in inputs[:-1]:
        states.append(A @ states[-1] + B @ u)
    return np.column_stack([STEP * np.arange(steps + 1), states, inputs])


ROWS = record()


def lines(rows=ROWS, header=HEADER, separator=",", number=repr):
    cells = [[number(value) for value in row] for row in np.asarray(rows).tolist()]
    return [separator.join(row) for row in [header, *cells]]


def csv_text(*arguments, **options):
    return "\n".join(lines(*arguments, **options)) + "\n"


def configure(folder, **overrides):
    """The configuration; `log__decimal` overrides `log.decimal`."""
    path = folder / "settings.yaml"
    path.write_text(CONFIG)
    return load_config(path, {key.replace("__", "."): value for key, value in overrides.items()})


def read(folder, content, name="log.csv", **overrides):
    """Read a log that is given as bytes, text or lines."""
    if isinstance(content, list):
        content = "\n".join(content) + "\n"
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_logs([folder / name], configure(folder, **overrides))


def assert_steps(data, rows=ROWS, without=()):
    """The data are exactly the steps between the rows, but for those from the given ones."""
    kept = np.setdiff1d(np.arange(len(rows) - 1), without)
    np.testing.assert_array_equal(data.states, rows[kept, 1:3])
    np.testing.assert_array_equal(data.inputs, rows[kept, 3:])
    np.testing.assert_array_equal(data.next_states, rows[kept + 1, 1:3])


def assert_true_to_the_plant(data, tolerance=1e-12):
    predicted = data.states @ A.T + data.inputs @ B.T
    np.testing.assert_allclose(data.next_states, predicted, rtol=0, atol=tolerance)


_SPLINTERS = [
    *(bytes([byte]) for byte in b"\0\xff\n\r\t ,;:.-\"'#[]{}&*!|>%?e"),
    *(b"nan", b"1e999", b"-1e308", b"1e-320", b"9" * 400, b"null", b"\xef\xbb\xbf", b"\xff\xfe"),
]


def damage(data, rng):
    """The bytes after a few cuts, flips, insertions and repeats."""
    data = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        start = int(rng.integers(len(data) + 1))
        end = start + int(rng.choice([1, 1, 3, 20, 300]))
        kind = rng.integers(10)
        if kind == 0:
            del data[start:]
        elif kind == 1:
            del data[start:end]
        elif kind == 2:
            data[start:start] = data[start:end]
        elif kind < 6:
            data[start:end] = rng.bytes(len(data[start:end]))
        else:
            data[start : start + (kind > 7)] = _SPLINTERS[rng.integers(len(_SPLINTERS))]
    return bytes(data)
