"""Signs, in the faint tail ahead of a front, that the speed it has now will not last.

They are read from the run alone. The linear speed would tell at once, but a run that knew it could not check it.
"""

import numpy as np

from epifront.arrays import Array

# The tail of a pulled front is z exp(-nu z), which gains at most a factor of 2 along a ray as the time doubles.
_GROWTH_ON_A_RAY = 1.0
# Hosts that are this close to their density far ahead count as undisturbed. Near R0 = 1, a little matters much.
_UNDISTURBED = 0.002
# Shares of a compartment's peak. Below the first, a growing line has cut the tail off; the second is clear of that.
_CUT_OFF, _FAINTEST_LEVEL = 1e-90, 1e-60


def fastest_growing_ray(times: Array, x: Array, infected: Array, position: float, speed: float, ripple: float) -> float:
    """The speed of the fastest observer, ahead of the front, who sees some infected compartment grow.

    What grows there comes to lead in the end, as does a strain that is dragged along or was introduced faintly.
    The habitat may change the logarithm of the tail by a `ripple`.
    """
    half, ahead = len(times) // 2, x > position
    origin, share = position - speed * times[-1], times[half] / times[-1]
    earlier, fastest = origin + share * (x[ahead] - origin), speed
    for now, before in zip(infected[-1].T, infected[half].T, strict=True):
        floor = max(_CUT_OFF * max(now.max(), before.max()), 1e-280)
        then = np.interp(earlier, x, np.log(np.maximum(before, floor)))
        growing = (np.log(np.maximum(now[ahead], floor)) - then > _GROWTH_ON_A_RAY + ripple) & (
            then > np.log(10 * floor)
        )
        if growing.any():
            fastest = max(fastest, float((x[ahead][growing].max() - origin) / times[-1]))
    return fastest


def undisturbed_level(profile: Array, hosts: Array) -> float | None:
    """The infection where the hosts begin to feel the front; None if they do not.

    Hosts that move fast are drawn down far ahead. A front can seem steady among them for a long time, while the tail
    beyond runs away from it.
    """
    present = hosts[-1] > 1e-3 * hosts.max(axis=0)
    disturbed = (np.abs(hosts[:, present] / hosts[-1, present] - 1) > _UNDISTURBED).any(axis=1)
    if not disturbed.any():
        return None
    return max(float(profile[np.flatnonzero(disturbed)[-1]]), _FAINTEST_LEVEL * float(profile.max()))
