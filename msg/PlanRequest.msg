# Controller to synthesizer: plan again from the same data. Not a public interface.

string run_id
uint32 request_id
uint32 horizon
float64[] initial_mean
float64[] target_mean
float64[] target_covariance   # flat and row-major
