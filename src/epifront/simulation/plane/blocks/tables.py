"""The meaning of each row of the small arrays through which Python and the compiled loops talk."""

TILE, LANES, BUFFERS = 8, 4, 5
NO_FLUX, ZERO, PERIODIC = range(3)

# settings
KERNEL, STAGES, REACH, BOUNDARY, FOLDED, WIDTH, HEIGHT, EVERYWHERE, OTHER, TICKET = range(10)
# tiles, and the flags of OUTCOME
AWAKE, OUTCOME, FRESH, HABITAT, WOKEN = range(5)
WRITTEN, STIRRED = 1, 2
# limits, by compartment
FLOOR, STIR, SMALL, LEAST, SIGN, INFECTED = range(6)
# results, by compartment
HIGHEST, LOWEST, ERROR = range(3)
# clock
LEVEL, EARLIER, NOW, STEP = range(4)
# maps
ARRIVAL, PEAK = range(2)

# Rows from, rows to, columns from, columns to.
Box = tuple[int, int, int, int]
