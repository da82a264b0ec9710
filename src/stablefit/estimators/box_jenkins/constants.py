"""The statistical constants of the Box-Jenkins estimator, each with its unit and reason.

A nat is one unit of natural-log likelihood. "The record" is its longest unbroken stretch of rows. A
*path* is one input's transfer function, whose denominator is a product of *sections* of first or
second order. A *structure* is a choice of orders and delays, and a *move* is one change to it. The
search minimises the *criterion*, which is about −log marginal likelihood.
"""

# Priors on the structure and the parameters

#: In nats: the prior log odds against a direct term, an integrator, poles that the plant shares
#: with the noise, and an unknown initial state. Most records have none of these.
UNUSUAL_FEATURE_COST = 2.5
#: A ramp counts as this many unusual features, since it takes a part of the gain of any held step.
RAMP_FEATURES = 2
#: In record lengths: a longer time constant cannot be told from an integrator, and costs as much.
INTEGRATOR_TIME_CONSTANT = 10
#: The longest delay, as a share of the record. The rest of the record must show the response.
MAX_DELAY_SHARE = 0.6
#: The prior of a delay d, in samples beyond the shortest allowed, is (1 + d / scale)^−power. That
#: is nearly flat in log d, and keeps a periodic input's period from being taken for a delay.
DELAY_PRIOR_SCALE, DELAY_PRIOR_POWER = 3, 1.5
#: The prior standard deviation of the logarithm of a section's coefficient, about the optimum.
#: It matters only where the data say next to nothing.
SECTION_PRIOR_DEVIATION = 2.0
#: The same for a delay: this many prior standard deviations make up the record.
DELAY_DEVIATIONS_PER_RECORD = 20
#: The time constant that is assumed where the data give none fits this many times into the record.
#: It is about the slowest that a record can measure.
SLOW_LAGS_PER_RECORD = 10

# First guesses

#: A free decay is first guessed to last for this many time constants.
DECAY_LAGS_PER_RECORD = 5
#: The ratio between the time constants that a scan tries. The optimiser bridges the gaps.
SCAN_RATIO = 3.0
#: In samples: first guesses whose delays are closer than this would descend to the same optimum.
SAME_DELAY = 1.5
#: A complex pair explains this many times what one of its poles does. It would be 2 if the two
#: poles' responses did not overlap.
PAIR_SHARE_FACTOR = 1.6
#: The least damping ratio of a first guess for a plant that is known to overshoot.
MIN_GUESSED_DAMPING = 0.02

# Which moves are tried

#: In nats: a further pole that promises a smaller gain in log likelihood is not tried.
MIN_PROMISED_GAIN = 4.0
#: In samples: a direct term is tried only on a path whose delay is shorter than this.
DIRECT_TERM_MAX_DELAY = 3
#: A further lag starts this many times faster than the path's fastest, so that it changes little.
NEW_LAG_RATIO = 5
#: In samples: the shortest time constant at which a further lag starts.
MIN_NEW_LAG = 0.7
#: An integrator is tried for a real pole of which the record holds fewer time constants than this.
INTEGRATOR_LAGS_PER_RECORD = 3
#: When the noise takes the plant's poles, its zeros start at this multiple of them.
SHARED_NOISE_ZERO_RATIO = 0.7
#: White noise is tried if the likelihood-ratio statistic of the noise model, at the present plant,
#: is below this. It is generous, since the plant is then fitted again.
WEAK_NOISE_STATISTIC = 60
#: A root of the noise model with a smaller modulus has little effect, so its removal is tried.
WEAK_NOISE_ROOT = 0.4
#: A pole and a zero of the noise that are closer than this nearly cancel, so both may be removed.
CANCELLING_DISTANCE = 0.15
#: The pole and the zero of the slow noise that is tried in place of a ramp. Conversely, a ramp is
#: tried in place of noise that has a slower pole.
SLOW_NOISE_POLE, SLOW_NOISE_ZERO = 0.95, 0.85

# When the search goes on

#: In nats: a smaller fall of the criterion is kept, but is no reason to try all moves again.
MIN_IMPROVEMENT = 0.5
#: In nats per row: a move that failed is tried again once the fit has gained this much, which is
#: 1% of the noise's standard deviation. Until then it would only fail again.
RETRY_GAIN_PER_ROW = 0.01
#: In nats per row, for each input after the first: a round of moves that gains less ends the
#: search, unless the noise is white. Under model error there is always a small gain to find.
MIN_ROUND_GAIN_PER_ROW = 0.03
#: A noise model with a pole to the right of this is smooth enough to stand in for the plant.
SMOOTH_NOISE_POLE = 0.8
#: In nats per row: a restart that is further behind the best structure is given up.
MAX_RESTART_DEFICIT_PER_ROW = 0.25

# Long records

#: The search runs on block averages if they lose less than this share of the output's variance.
MAX_AVERAGING_LOSS = 0.002
#: White noise is no loss. Its estimate is raised by this factor to allow for sampling error.
WHITE_NOISE_MARGIN = 1.1
#: The search runs on the first rows, unless the inputs move this many times as much in later ones.
BUSIER_FACTOR = 2

# The posterior

#: In nats: structures within this much of the best criterion share the posterior.
RIVAL_MARGIN = 3.0
#: In samples: a delay with a smaller posterior standard deviation is also tried at a whole sample.
SHARP_DELAY_DEVIATION = 0.3
#: A numerator whose χ² is below this may be no more than the best of many delays on pure noise.
MIN_EFFECT_CHI_SQUARE = 20.0

# The delivered model

#: The likeliest model stands for its draws if their responses scatter by less than this share.
MAX_SCATTER_FOR_SINGLE_MODEL = 0.05
#: Unless the caller limits the poles, an integrator loses this share over the whole record.
INTEGRATOR_LEAK = 1e-4
#: In record lengths: a path whose time constants add up to more shows no gain, only a slope.
INTEGRATING_TOTAL_LAG = 2
#: In samples: no path is said to integrate if that bound is this short, as it is on a tiny record
#: or under a tight limit on the poles.
MIN_INTEGRATING_LAG = 20
#: A ramp is delivered as a wandering level. Its estimate trails the ramp by this many standard
#: deviations of the innovations.
RAMP_TRACKING_ERROR = 0.2
#: That estimate's time constant fits at least this many times into the record, so that it settles.
TRACKING_LAGS_PER_RECORD = 5
#: A new recording's level has this many times the standard deviation of the few fitted levels.
NEW_LEVEL_FACTOR = 2
