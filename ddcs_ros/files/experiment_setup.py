"""The experiment that a configuration asks for, the same for the collector and for `learn`."""

from ddcs_ros.control.experiment import ExperimentLaw, Recorder, Recording
from ddcs_ros.control.signals import excitation
from ddcs_ros.files.config import Config


def experiment_law(config: Config) -> ExperimentLaw:
    """What to apply to the plant."""
    section = config.experiment
    signal = excitation(section.signal, config.n_states, config.n_inputs, section.seed)
    return ExperimentLaw(signal, section.amplitude, section.offset, section.gain, section.setpoint)


def new_recording(config: Config, record: Recorder = lambda *_: None) -> Recording:
    """An empty recording of the configured length, which also hands each sample to `record`."""
    return Recording(
        config.plant.states,
        config.plant.inputs,
        samples=config.experiment.samples,
        max_samples=config.experiment.max_samples,
        record=record,
    )


def more_data_advice(config: Config) -> str:
    """What to add to a refusal that asks for more data than the configuration allows."""
    key = "max_samples" if config.experiment.samples is None else "samples"
    return f"To collect more, raise experiment.{key}."
