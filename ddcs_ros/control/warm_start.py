"""Give a new schedule's filter what is already known of the plant."""

import numpy as np

from ddcs_ros.control.history import History, SampledController
from ddcs_ros.synthesis.core.arrays import Array
from ddcs_ros.synthesis.core.controller import ControlLaw, Controller
from ddcs_ros.synthesis.core.estimator import KalmanFilter
from ddcs_ros.synthesis.core.linalg import inverse_root
from ddcs_ros.synthesis.core.schedule import Schedule
from ddcs_ros.synthesis.core.settled_filter import settled_filter

_UNKNOWN_LOAD = 100.0  # its variance before a replay, in that of a load that has been learned
_JUMP = 8.0  # standard deviations of a prediction's error, from which it is put down to a push


class WarmStart:
    """The two ways to an estimate of z for `schedule`: from another controller, or by replay.

    Making one is slow, and so is the first `replay`. All else is quick.

    A filter knows of no pushes. It follows one slowly, and takes much of it for a load. So about
    the time of a push, a replay puts a measurement far off its prediction down to a jump of z.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._law: ControlLaw = schedule.law
        self._jump = _unknown_jump(schedule)
        estimator = self._law.estimator
        self._settled = settled_filter(estimator)[1]
        white = inverse_root(schedule.problem.target_covariance)
        effects = np.vstack([estimator.loads.on_state, white @ estimator.loads.on_output])
        sizes = np.linalg.norm(effects, axis=0)
        sizes[sizes == 0] = 1.0
        fit = np.linalg.pinv(effects / sizes) / sizes[:, None]
        order = estimator.plant.order
        self._by_push, self._by_bias = fit[:, :order], fit[:, order:] @ white
        self._before_replay = _unknown_start(schedule)
        self._replayed: SampledController | None = None

    def can_continue(self, other: Controller, *, pushed: bool) -> bool:
        """Whether x means the same to `other`, as for one kind of model of the same data.

        If `other` has been `pushed`, an x that is not measured may be far off.
        """
        ours, theirs = self._law.estimator.plant, other.law.estimator.plant
        if pushed and ours.partly_measured:
            return False
        return (ours.partly_measured, ours.order) == (theirs.partly_measured, theirs.order)

    def continuing(self, other: Controller, estimate: Array) -> Controller:
        """A controller with the state in this `estimate` of `other`, and loads of the same effect.

        The directions of the loads depend on the problem, so they are matched by least squares.
        What that leaves of a bias on the outputs moves the state instead.
        """
        estimator, theirs = self._law.estimator, other.law.estimator.loads
        state, loads = np.split(estimate, [estimator.plant.order])
        bias = theirs.on_output @ loads
        loads = self._by_push @ (theirs.on_state @ loads) + self._by_bias @ bias
        state = state + estimator.plant.rest[:, :-1] @ (bias - estimator.loads.on_output @ loads)
        controller = Controller(self._law)
        controller.filter.restart(np.concatenate([state, loads]), self._settled)
        return controller

    def replay(self, history: History) -> SampledController | None:
        """A controller that has seen `history`; None if that is empty.

        A later call replays only what has been added since.
        """
        replayed = self._replayed
        for sample, applied in history.since(replayed.due if replayed else 0):
            replayed = replayed or self._begin_replay(sample.state)
            replayed.bridge(sample.step)
            kalman = replayed.controller.filter
            if jumped := history.is_near_push(sample.step) and self._has_jumped(
                kalman, sample.state
            ):
                kalman.restart(kalman.mean, kalman.covariance + self._jump)
            replayed.controller.observe(sample.state, on_time=sample.follows and not jumped)
            replayed.advance(sample, applied)
        self._replayed = replayed
        return replayed

    def _has_jumped(self, kalman: KalmanFilter, measured: Array) -> bool:
        model, test = kalman.model, self._law.load_test
        predicted = model.C @ kalman.covariance @ model.C.T + model.sensor_covariance
        variances = predicted.diagonal() if test is None else test.noise
        return bool(((measured - model.output(kalman.mean)) ** 2 > _JUMP**2 * variances).any())

    def _begin_replay(self, measured: Array) -> SampledController:
        controller = Controller(self._law)
        controller.filter.restart(controller.filter.model.at_rest(measured), self._before_replay)
        return SampledController(controller)


def _unknown_start(schedule: Schedule) -> Array:
    """The covariance of z for a plant that may be loaded, and moving as much as in the data."""
    estimator = schedule.law.estimator
    covariance = np.array(estimator.start_covariance)
    if schedule.memory is not None:
        order, loads = schedule.model.order, estimator.plant.order
        covariance[:order, :order] += np.eye(order)  # A learned state is about 1 in the data.
        covariance[loads:, loads:] *= _UNKNOWN_LOAD
    return covariance


def _unknown_jump(schedule: Schedule) -> Array:
    """What a push adds to the covariance of z. It may leave a load, but moves no delayed input."""
    covariance = _unknown_start(schedule)
    if schedule.memory is not None:
        known = np.flatnonzero(~schedule.model.innovation_gain.any(axis=1))
        covariance[known], covariance[:, known] = 0, 0
    return covariance
