from itertools import islice

import numpy as np
from scipy.signal import max_len_seq

from ddcs_ros.control.signals import excitation


def test_the_prbs_is_the_maximum_length_sequence_of_scipy():
    levels = 2.0 * max_len_seq(16)[0] - 1.0
    start = np.random.default_rng(3).integers(len(levels))
    signal = np.ravel(list(islice(excitation("prbs", 2, 1, 3), len(levels))))
    np.testing.assert_array_equal(signal, np.roll(levels, -start))
