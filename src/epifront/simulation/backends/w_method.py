"""The W-method ROS34PW2 of Rang and Angermann, which has order three whatever stands in for the Jacobian J.

Stage k solves  (1 - GAMMA h J) z = GAMMA h f(t + TIMES[k] h, u + STATES[k] . stages) + CARRIED[k] . stages.
`CHANGE` and `ERROR` weigh the stages into the step and an estimate of its error.
"""

import numpy as np

GAMMA = 0.43586652150845900
_ALPHA = np.array(
    [[0, 0, 0, 0], [0.87173304301691801, 0, 0, 0], [0.84457060015369423, -0.11299064236484185, 0, 0], [0, 0, 1, 0]]
)
_GAMMAS = np.array(
    [
        [GAMMA, 0, 0, 0],
        [-0.87173304301691801, GAMMA, 0, 0],
        [-0.90338057013044082, 0.054180672388095326, GAMMA, 0],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, GAMMA],
    ]
)
_WEIGHTS = _ALPHA[3] + _GAMMAS[3]
_EMBEDDED = np.array([0.37810903145369372, -0.096042292212423178, 0.5, 0.21793326075422950])
_INVERSE = np.linalg.inv(_GAMMAS)
TIMES, STATES, CARRIED = _ALPHA.sum(axis=1), _ALPHA @ _INVERSE, np.eye(4) - GAMMA * _INVERSE
CHANGE, ERROR = _WEIGHTS @ _INVERSE, (_WEIGHTS - _EMBEDDED) @ _INVERSE
