# Synthesizer to whoever asked: why there is no schedule. Not a public interface.

string run_id
uint32 request_id
uint32 samples     # the size of the data set that was tried
string reason
bool more_data     # a longer experiment may help
uint8 exit_status
