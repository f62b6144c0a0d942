# Where a run stands.

string WAITING=waiting        # for nodes, the plant or the `start` service; nothing is commanded
string COLLECTING=collecting  # exciting the plant
string SOLVING=solving        # keeping the plant in place until a schedule is ready
string PRACTISING=practising  # trying the move, and bringing the plant back
string STEERING=steering      # running a schedule
string HOLDING=holding        # regulating at the target
string DONE=done              # over, as planned
string ABORTED=aborted        # over, for `reason`

builtin_interfaces/Time stamp
string run_id
string node     # the node whose word this is
string phase    # one of the constants above
uint32 done     # progress within the phase: samples, trials, steps or episodes
uint32 total
string reason   # why the run waits, was aborted, or refused a schedule; how the last trial went
