"""Each flaw of the simulated machine, against its closed form."""

import numpy as np
import pytest

from ddcs_ros.errors import InputError
from ddcs_ros.simulation import Drive, Machine, Mechanism, Process, Sensor

INTEGRATOR = Process(lambda x, u: u, lambda pose: (pose, 0))


def slider(friction=0.0):
    return Mechanism([2.0], lambda q, v, u: u, lambda pose: (pose, 0), friction=[friction])


def machine(dynamics=INTEGRATOR, sensors=None, **options):
    options = {"sample_time": 0.1, "initial_mean": 0.0, **options}
    return Machine(dynamics, sensors or [Sensor(0)], **options)


def response(plant, command, steps):
    return np.array([plant.step([command]) for _ in range(steps)])


def times(steps):
    return 0.1 * np.arange(1, steps + 1)


@pytest.mark.parametrize("delay", [0.0, 0.03, 0.1, 0.3, 1.27])
def test_a_command_acts_after_the_delay(delay):
    readings = response(machine(drive=Drive(delay=delay)), 1.0, 20)

    assert readings[:, 0] == pytest.approx((times(20) - delay).clip(0))


def test_the_drive_follows_with_its_lag():
    readings = response(machine(drive=Drive(lag=0.3)), 1.0, 20)

    assert readings[:, 0] == pytest.approx(times(20) + 0.3 * np.expm1(-times(20) / 0.3))


@pytest.mark.parametrize(("force", "net"), [(0.9, 0.0), (-0.9, 0.0), (1.5, 0.5), (-3.0, -2.0)])
def test_friction_holds_a_small_force_and_lessens_a_large_one(force, net):
    readings = response(machine(slider(friction=1.0)), force, 10)

    assert readings[:, 0] == pytest.approx(net / 2 * times(10) ** 2 / 2)


def test_friction_stops_a_coasting_mass_for_good():
    plant = machine(slider(friction=1.0))
    response(plant, 2.0, 10)

    assert response(plant, 0.0, 30)[10:] == pytest.approx(0.5)


def test_a_stuck_joint_stays_while_its_neighbour_moves():
    pair = Mechanism(
        [[2.0, 0.5], [0.5, 1.0]], lambda q, v, u: [u[0], 0.0], lambda _: ([0, 0], 0), [1.0, 5.0]
    )

    assert response(machine(pair, [Sensor(0), Sensor(1)]), 3.0, 10)[-1] == pytest.approx([0.5, 0])


def test_an_undamped_swing_keeps_its_size():
    spring = Mechanism(lambda q: np.eye(1), lambda q, v, u: u - q, lambda pose: (pose, pose))
    readings = response(machine(spring, [Sensor(0), Sensor(1)], initial_mean=1.0), 0.0, 1000)

    assert np.hypot(*readings.T) == pytest.approx(1, abs=1e-3)


def test_the_load_wanders_with_its_size_and_correlation_time():
    plant = machine(drive=Drive(load=2.0, load_time=0.5), substeps=1)
    loads = np.diff(response(plant, 0.0, 5000)[:, 0]) / 0.1

    assert loads.std() == pytest.approx(2.0, rel=0.1)
    assert np.corrcoef(loads[:-5], loads[5:])[0, 1] == pytest.approx(np.exp(-1), abs=0.08)


def test_a_payload_can_be_added_on_the_way():
    plant = machine()
    before = response(plant, 0.0, 5)[-1]
    plant.payload = -2.0

    assert [*before, *response(plant, 0.0, 5)[-1]] == pytest.approx([0.0, -1.0])


def test_an_encoder_counts_and_the_truth_does_not():
    plant = machine(sensors=[Sensor(0, resolution=0.25)])

    assert response(plant, 1.0, 4)[:, 0].tolist() == [0.0, 0.25, 0.25, 0.5]
    assert plant.truth() == pytest.approx([0.4])


def test_sensor_noise_has_its_size_and_follows_the_seed():
    first, again, other = (
        response(machine(sensors=[Sensor(0, noise=0.3)], seed=seed), 0.0, 500) for seed in (1, 1, 2)
    )

    assert first.std() == pytest.approx(0.3, rel=0.1)
    assert (first == again).all()
    assert (first != other).all()


def test_a_differenced_velocity_is_half_a_sample_late_and_a_filtered_one_later():
    sensors = [Sensor(0), Sensor(1, differenced=0), Sensor(1, differenced=0, lag=0.2)]
    plant = machine(slider(), sensors)
    _, differenced, filtered = response(plant, 2.0, 50)[-1]

    assert plant.truth()[1:] == pytest.approx([5.0, 5.0])
    assert differenced == pytest.approx(4.95)
    assert filtered == pytest.approx(4.95 - 0.1 / np.expm1(0.5))


def test_reset_forgets_motion_commands_and_filters():
    sensors = [Sensor(0, lag=0.3), Sensor(1, differenced=0)]
    drive = Drive(delay=0.3, lag=0.1, load=1.0)
    plant = machine(slider(), sensors, initial_mean=2.0, drive=drive, payload=3.0)
    response(plant, 5.0, 10)

    assert plant.reset() == pytest.approx([2.0, 0.0])
    assert response(plant, 5.0, 3)[-1] == pytest.approx([2.0, 0.0])


def test_reset_draws_from_the_initial_distribution():
    covariance = np.array([[1.0, 0.6], [0.6, 2.0]])
    plant = machine(
        sensors=[Sensor(0), Sensor(1)], initial_mean=[1, -1], initial_covariance=covariance
    )
    starts = np.array([plant.reset() for _ in range(3000)])

    assert starts.mean(axis=0) == pytest.approx([1, -1], abs=0.1)
    assert np.cov(starts.T) == pytest.approx(covariance, abs=0.15)


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda: Drive(delay=-1), "delay"),
        (lambda: Sensor(0, noise=-1), "noise"),
        (lambda: machine(sensors=[Sensor(0, differenced=0)]), "listed before"),
        (lambda: machine(sample_time=0), "sample_time"),
        (lambda: machine().step([1.0, 2.0]), "command"),
        (lambda: machine().step([np.nan]), "command"),
    ],
)
def test_mistakes_are_named(mistake, named):
    with pytest.raises(InputError, match=named):
        mistake()
