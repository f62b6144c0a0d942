# Where the plant must not be: a ball, with center and radius, or a box, with min and max.

string[] states   # names from plant.states; empty: all
float64[] center
float64 radius
float64[] min
float64[] max
