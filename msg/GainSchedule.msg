# The control law u_k = gains[k] (x_k - means[k]) + feedforward[k], for k below horizon.
# With n states and m inputs, arrays are flat and row-major.
# A schedule with memory acts on an estimated state. Its `gains` are then empty, and its law is in
# `design`; `means` and `covariances` are those of the measured states either way.

builtin_interfaces/Time stamp
string run_id
uint32 request_id       # 0 answers the data set; later ones answer a PlanRequest
float64 sample_time
string[] state_names
string[] input_names
uint32 horizon
float64[] gains         # (horizon, m, n); empty with memory
float64[] feedforward   # (horizon, m)
float64[] means         # (horizon + 1, n)
float64[] covariances   # (horizon + 1, n, n)
float64 mean_cost
float64 covariance_cost
float64 confidence      # NaN where the method states none
string[] warnings
string design           # the other keys of schedule.json, as JSON: format, model, problem and more
