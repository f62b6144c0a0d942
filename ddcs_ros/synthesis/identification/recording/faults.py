"""All faults of a recording, and which of the fit's symptoms each of them accounts for."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from ddcs_ros.synthesis.core.dataset import Dataset
from ddcs_ros.synthesis.identification.diagnostics import Diagnostic
from ddcs_ros.synthesis.identification.recording.history import LaggedSignals
from ddcs_ros.synthesis.identification.recording.late_rows import late_rows
from ddcs_ros.synthesis.identification.recording.outliers import wild_values
from ddcs_ros.synthesis.identification.recording.sensors import coarse_sensors, wrapped_angles

SPOILING = ("wrapped angle", "wild command", "late row")
"""The kinds of fault after which the fitted model says nothing about the plant."""

_SYMPTOMS = {"wild sample": ("wild sample",), "coarse sensor": ("weak input",)}


def recording_faults(data: Dataset) -> tuple[Diagnostic, ...]:
    """What is wrong with the way that these data were recorded."""
    history, found = LaggedSignals.of(data), list[Diagnostic]()
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        # A wrap or a late row would also pass for wild values.
        found += [*wrapped_angles(history), *late_rows(history)] or wild_values(history)
        found += coarse_sensors(history)
    return tuple(found)


def causes_first(
    faults: Sequence[Diagnostic], symptoms: Iterable[Diagnostic]
) -> tuple[Diagnostic, ...]:
    """The `faults` of the recording, then those findings on the fit that they do not explain."""
    if any(fault.kind in SPOILING for fault in faults):
        return tuple(faults)
    explained = {kind for fault in faults for kind in _SYMPTOMS[fault.kind]}
    return (*faults, *(each for each in symptoms if each.kind not in explained))
