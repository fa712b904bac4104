"""The meaning of each row of the small arrays through which Python and the compiled loops talk."""

TILE, LANES, TALLIES = 8, 4, 4
# The start and the five stages share one buffer, each this many rows of tiles further back. As the work moves down
# the block, each writes over rows that another has just finished with, and which are still in the cache.
SETBACKS = (0, 6, 10, 12, 14, 16)
NO_FLUX, ZERO, PERIODIC = range(3)

# settings
LOOP, STAGES, REACH, BOUNDARY, FOLDED, WIDTH, HEIGHT, EVERYWHERE, OTHER, TICKET = range(10)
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
