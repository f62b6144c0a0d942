# Controller to synthesizer: plan again. Not a public interface.

string run_id
uint32 request_id
uint32 horizon
float64[] initial_mean
float64[] target_mean
float64[] target_covariance   # flat and row-major
string problem                # its other keys, the route among them, as JSON: as in schedule.json

# In a run with practice:
Dataset data              # the transitions since the last request, if there are any
bool continues            # the goal is that of the last request
string stray              # why the last move was broken off, if it was
float64[] move_states     # its samples, (steps + 1, n), with NaN for a lost one; empty if it was not run
float64[] move_inputs     # (steps, m)
