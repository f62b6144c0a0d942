"""The transitions in a run folder's episodes and moves of practice."""

from pathlib import Path

import numpy as np

from ddcs_ros.control.sampler import STEP_TOLERANCE
from ddcs_ros.errors import InputError
from ddcs_ros.files.logs.source import Source, counted
from ddcs_ros.files.run_folder import RunFolder
from ddcs_ros.files.tables import LEAD, read_table, signal_labels
from ddcs_ros.synthesis.core.dataset import Dataset


def later_transitions(source: Source, step: float | None) -> list[Dataset]:
    """What followed the experiment that `source` is, in steps of that many seconds."""
    folder = RunFolder(source.path.parent)
    tables = (path for path in (folder.practice, folder.episodes) if path.is_file())
    return [data for path in tables if (data := _transitions(source, path, step))]


def _transitions(source: Source, path: Path, step: float | None) -> Dataset | None:
    """A table that cannot be used costs a warning, as the experiment is still good."""
    plant = source.config.plant
    labels = signal_labels(plant.states, plant.inputs)
    try:
        table = read_table(path)
        if missing := [label for label in labels if label not in table.names[LEAD:]]:
            raise InputError(f"it has no column '{missing[0]}'.")
    except InputError as error:
        source.note(f"{path.name} beside it was left out, as {error}", warn=True)
        return None
    signals = table.rows[:, [table.names.index(label, LEAD) for label in labels]]
    states, inputs = np.hsplit(signals, [len(plant.states)])
    with np.errstate(all="ignore"):
        episodes, steps, seconds = np.diff(table.rows[:, :LEAD], axis=0).T
        on_grid = step is None or np.abs(seconds / step - 1) <= STEP_TOLERANCE
    known = np.isfinite(signals[:-1]).all(axis=1) & np.isfinite(states[1:]).all(axis=1)
    rows = np.flatnonzero((episodes == 0) & (steps == 1) & on_grid & known)
    if damaged := int(np.isnan(table.rows[:, 0]).sum()):
        source.note(f"{path.name} beside it has {counted(damaged, 'damaged row')}.", warn=True)
    source.note(f"{path.name} beside it adds {len(rows):,} steps.")
    return Dataset(states[rows], inputs[rows], states[rows + 1]) if len(rows) else None
