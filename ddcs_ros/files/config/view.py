"""The keys of the section `view`."""

from collections.abc import Sequence
from typing import Annotated

from ddcs_ros.errors import InputError
from ddcs_ros.files.config import values
from ddcs_ros.files.config.sections import Section, key
from ddcs_ros.synthesis.core.arrays import suggestion


class ViewSection(Section):
    """How the topic `markers` draws a run. None of it affects the run."""

    states: Annotated[tuple[str, ...] | None, values.names(2)] = key(
        "The two states to draw, or one to draw over time. Unset: chosen from the plant.", None
    )
    frame: values.Text | None = key(
        "The frame_id of the markers. Unset: that of the state message, or else map.", None
    )
    scale: Annotated[float | None, values.real(1e-12, 1e12)] = key(
        "Metres drawn for one unit of a state. Unset: chosen so that the picture fits.", None
    )

    def require_fits(self, states: Sequence[str]) -> None:
        """Raise `InputError` for a state that is not among the plant's."""
        for name in self.states or ():
            if name not in states:
                raise InputError(
                    f"states lists '{name}', which is not in plant.states."
                    + suggestion(name, states)
                )
