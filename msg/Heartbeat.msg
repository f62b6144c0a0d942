# Between the nodes of one run; not a public interface.
# It repeats all that a node has to say, so a lost one costs nothing but time.

Status status
string instance      # tells two processes in one role apart
string fingerprint   # of the settings that all nodes must share
string folder        # watchdog: the run folder
bool ready           # this node has all it needs for the run to begin
bool begun           # the watchdog has let the run begin
bool commanding      # this node has the plant
bool released        # collector: it has let go for good
int64 last_stamp     # collector: nanoseconds of the last state that it answered
float64[] first_state  # collector: the state as it took the plant; controller: where simulated episodes start, after practice
float64[] resting_law  # collector, while it has the plant: its offset, setpoint and gain
float64[] safe_input   # what would hold the plant; once the run is over, what a node has sent
uint32 episodes      # controller: how many episodes it has asked the simulator for
bool idle            # controller: it only holds, so a simulator in lock-step need not hurry
uint8 exit_status    # once the run is over
