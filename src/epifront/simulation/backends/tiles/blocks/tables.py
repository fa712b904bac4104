"""The meaning of each row of the small arrays through which Python and the compiled loops talk."""

TILE, TALLIES = 8, 4
NO_FLUX, ZERO, PERIODIC = range(3)

# settings
LOOP, STAGES, REACH, BAND, BOUNDARY, FOLDED, EVERYWHERE, OTHER, TICKET = range(9)
# schedule, by stage: how many rows behind the start in their buffer lie its values, and then each of its sources
OWN, SOURCE = range(2)
# tiles, and the flags of OUTCOME
AWAKE, OUTCOME, FRESH, HABITAT, WOKEN = range(5)
WRITTEN, STIRRED = 1, 2
# masks, by row of tiles: a bit for each tile of a block and its margins
COMPUTED, READ = range(2)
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
