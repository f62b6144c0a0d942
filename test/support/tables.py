"""Read a run folder's tables without the package."""

import csv
from pathlib import Path

import numpy as np


def read_rows(path):
    """The rows of a CSV file, with NaN for empty cells."""
    with Path(path).open() as file:
        header, *rows = csv.reader(file)
    numbers = [[float(cell or "nan") for cell in row] for row in rows]
    return np.array(numbers).reshape(-1, len(header))
