"""The environment of every test and of the processes it starts, set before NumPy or ROS load.

Two fixtures spare Matplotlib, which takes nine tenths of the time of a report.
"""

import gc
import hashlib
import os
import pickle

import pytest
from support.forking import blank_figure

# No test may find, or be found by, a robot on the network.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_LOCALHOST_ONLY"] = "1"  # Humble's name for the same
for peers in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(peers, None)

# Several nodes share few cores, and the matrices are small.
for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[threads] = "1"

# The tests make millions of small objects, and few of them are in cycles.
gc.set_threshold(50_000)

_IMAGES = {}


def pytest_collection_finish():
    """Spare the garbage collector from walking the imported libraries again and again."""
    gc.freeze()


@pytest.fixture
def cached_figures(monkeypatch):
    """A figure is drawn once for the same contents, and later reports get that image."""
    from ddcs_ros.files.report import page

    draw_image = page._image

    def image(*arguments):
        key = hashlib.sha256(pickle.dumps(arguments)).digest()
        if key not in _IMAGES:
            _IMAGES[key] = draw_image(*arguments)
        return _IMAGES[key]

    monkeypatch.setattr(page, "_image", image)


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests of words and numbers: figures are built from the data, but not rendered."""
    from ddcs_ros.files.report import canvas

    monkeypatch.setattr(canvas, "data_uri", blank_figure)
