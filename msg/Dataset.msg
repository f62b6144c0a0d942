# Recorded transitions: inputs[t], applied in states[t], led to next_states[t].
# Matrices are flat and row-major, one row a transition.

builtin_interfaces/Time stamp
string run_id
float64 sample_time
string[] state_names
string[] input_names
float64[] states
float64[] inputs
float64[] next_states
bool[] starts   # true where a transition does not continue the one before it
