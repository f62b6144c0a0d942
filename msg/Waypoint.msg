# At `step`, the mean square of (states - mean) is to be at most `covariance`.

string[] states        # names from plant.states; empty: all
uint32 step            # counted from the start of the plan; above 0 and below the horizon
float64[] mean
float64[] covariance   # one number, a diagonal, or flat row-major
