# Synthesizer to controller: the next move of practice. Not a public interface.

GainSchedule schedule
string kind          # explore, test or return
uint32 trial         # its number, or that of the trial before a return
float64 reach        # the share of the way to the target
float64 excitation   # the share of the experiment's excitation to add
float64[] radii      # of its tube, (steps + 1, n); the steps after the horizon hold
