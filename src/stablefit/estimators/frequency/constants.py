"""The statistical constants of fits to frequency tables, each with its unit and reason.

A cost is half the BIC, in nats.
"""

import numpy as np

# The noise model.

#: Errors below this share of the response are put down to rounding, and earn no further pole.
RELATIVE_PRECISION = 1e-7
#: The noise variance is proportional to |H|² + knee², with the knee as a share of the largest |H|.
#: The likelihood chooses among these, from purely relative noise to purely additive noise.
NOISE_KNEES = np.append(np.geomspace(1e-10, 1, 21), 1e3)
#: Residuals with less correlation between neighbouring frequencies look like noise.
NOISE_LIKE_CORRELATION = 0.5

# Gross errors.

#: The probability that a table with only Gaussian noise has a point rejected.
FALSE_REJECTION_RATE = 1e-3
#: A point is examined if Gaussian noise would put one so far out in only this share of tables,
SUSPICION_RATE = 0.05
#: or if its leverage is above this, so that it alone decides some part of the model,
SUSPICIOUS_LEVERAGE = 0.8
#: or if its magnitude is below this share of the model's, which noise seldom brings about.
SUSPICIOUS_DROP = 0.05
#: At most this share of a pair's points is left out. More would be no accident.
MAX_REJECTED_SHARE = 0.125
#: Nor are more neighbouring rows than this, which may as well be a feature that the model lacks.
MAX_REJECTED_RUN = 3

# Long tables.

#: A table with more frequencies is reduced to at most so many. The search needs some 13 kB and up
#: to a few milliseconds for each.
MAX_POINTS = 4000
#: A table with more complex values, frequencies times pairs, is refused: it would need over 1 GB.
MAX_TABLE_VALUES = 2_000_000
#: So is one that may still have more after its reduction, which takes over 62 pairs.
MAX_FITTED_VALUES = 250_000
#: A reduction has at least about so many bins, which leaves values enough for the highest order.
MIN_BINS = 128
#: A bin's highest frequency is at most this multiple of its lowest, so that the noise is about
#: even within it, and the low end of an evenly spaced table is kept.
MAX_BIN_RATIO = 1.5
#: In nats for each pair: what one more bin must gain. Halving a bin of pure noise gains 4 on
#: average, and this much about once in 400 times.
BIN_PRICE = 12.0

# The prior.

#: Poles stay within this factor of the table's band. Farther out, the table cannot tell a pole
#: from an integrator or a constant.
POLE_RANGE = 1e4
#: The least damping ratio, which keeps every pole off the imaginary axis.
MIN_DAMPING = 1e-7
#: The prior standard deviation of each parameter, in the optimiser's long steps. It only keeps the
#: posterior proper where the table says nothing.
PRIOR_DEVIATION = 3.0

# The search.

#: The orders that are tried, in turn. Pruning reaches those between them.
ORDERS = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 48, 58, 70, 84)
#: The search stops rising after so many orders that do not lower the cost.
PATIENCE = 3
#: A neighbouring model must lower the cost by this many nats to be taken, so that pruning ends.
MIN_PRUNING_GAIN = 0.1
#: A descent stops when it gains less than this, in nats, and one nat more for so many unknowns.
#: That is small beside the price of the next order.
DESCENT_TOLERANCE = 0.05
UNKNOWNS_PER_NAT = 50
#: The weights are estimated again until that gains less than this, in nats, and one nat more for
#: so many measured numbers.
REWEIGHTING_TOLERANCE = 2
MEASUREMENTS_PER_NAT = 200

# The probability of stability.

#: The search with no constraint goes up to this order, which is enough to show an unstable pole
#: behind a dead time, or a phase of the wrong sign.
MAX_UNSTABLE_ORDER = 10
#: The standard deviations that an analyser's systematic error may have, as a share of the magnitude
#: and in radians of phase. Twice the least is about 0.1 dB and 0.6°, which is a good instrument.
SYSTEMATIC_DEVIATIONS = (0.005, 0.01, 0.02, 0.04)
#: The shares of the residuals' standard deviation that the independent noise may then keep.
NOISE_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25)
#: That error drifts along the sweep, and forgets its value over this share of the range of log f.
SYSTEMATIC_CORRELATION_LENGTH = 0.1
#: A resonance certainly decays if its decay rate is this share of the table's step in angular
#: frequency there. Its peak is then wide enough to show which way the phase turns.
CERTAIN_DECAY_PER_STEP = 0.25

# The posterior.

#: The number of draws behind the intervals.
DRAWS = 128

# The small model.

#: With more poles, a formula is too long to read and expanded polynomials lose digits.
MAX_FORMULA_ORDER = 6
#: The small model has the fewest poles that keep it within this share of the full one, as a root
#: mean square over the table. That is about the width of a line on a Bode plot.
SMALL_MODEL_ERROR = 0.02
#: If the longest formula is farther off than this share, there is no small model.
MAX_SMALL_MODEL_ERROR = 0.1

# The units of a file that does not state them.

#: One choice of units must beat the next by this many nats to be taken without asking.
DECISIVE_UNIT_LEAD = 10.0
#: A model explains a table if its relative error ‖H − Ĥ‖ / ‖H‖ is below this and looks like noise.
EXPLAINED_ERROR = 0.3
#: The choices are compared with at most so many poles, since enough poles can fit any of them.
MAX_UNIT_TEST_ORDER = 6
