"""The tiles of one row of a block as the bits of an integer. The lowest is the first tile of the left margin."""

from epifront.arrays import Array
from epifront.codegen.tile_loops import MARGIN
from epifront.simulation.backends.tiles.blocks.pointers import trailing_zeros
from epifront.simulation.backends.tiles.blocks.tables import AWAKE, COMPUTED, EVERYWHERE, READ, TILE, Box


def covering(begin: int, end: int, left: int) -> int:
    """The tiles that hold the columns from `begin` to `end`, in a block that starts at the column `left`."""
    return (1 << (end - left + MARGIN + TILE - 1) // TILE) - (1 << (begin - left + MARGIN) // TILE)


def marked(tiles: Array, kind: int, row: int, left: int, right: int) -> int:
    bits, first = 0, (left - MARGIN) // TILE
    for tile in range(max(first, 0), min((right + MARGIN - 1) // TILE + 1, tiles.shape[2])):
        bits |= (tiles[kind, row, tile] > 0) << (tile - first)
    return bits


def first_run(bits: int, left: int) -> tuple[int, int, int]:
    """The columns at which the first run of tiles begins and ends, and the bits that remain."""
    low = trailing_zeros(bits)
    high = low + trailing_zeros(~(bits >> low))
    return left - MARGIN + low * TILE, left - MARGIN + high * TILE, bits >> high << high


def find_masks(masks: Array, settings: Array, tiles: Array, box: Box) -> bool:
    """The tiles to compute, and those that their stencils read. Says whether any in the block itself is awake."""
    top, bottom, left, right = box
    count, own, awake = (bottom - top + 2 * MARGIN - 1) // TILE + 1, covering(left, right, left), False
    for k in range(count):
        row, bits = (top - MARGIN) // TILE + k, 0
        if settings[EVERYWHERE]:
            bits = covering(left - MARGIN, right + MARGIN, left)
        elif 0 <= row < tiles.shape[1]:
            bits = marked(tiles, AWAKE, row, left, right)
        masks[k, COMPUTED] = bits
        awake |= top <= row * TILE < bottom and bits & own != 0
    for k in range(count):
        bits, above, below = masks[k, COMPUTED], masks[max(k - 1, 0), COMPUTED], masks[min(k + 1, count - 1), COMPUTED]
        masks[k, READ] = bits | bits << 1 | bits >> 1 | above | below
    return awake
