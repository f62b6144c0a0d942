# Controller to synthesizer: plan again. Not a public interface.

string run_id
uint32 request_id
uint32 horizon
float64[] initial_mean
float64[] target_mean
float64[] target_covariance   # flat and row-major

# In a run with practice:
Dataset data              # the transitions since the last request, if there are any
bool continues            # the move that was last sent is over, and the goal is the same
bool broken_off           # it left its tube
float64[] move_states     # its samples, (steps + 1, n), with NaN for those that were lost
float64[] move_inputs     # (steps, m)
