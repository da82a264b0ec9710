"""The statistical constants with which candidates are compared, each with its unit and reason.

None depends on the units of a record. Log likelihoods and log odds are in nats. The constants of
the weights were chosen on a coarse grid, over measured and simulated records.
"""

# The weight of the evidence, which is the marginal likelihood of the one-step predictions.

#: A weight falls as (1 + d / scale) to the minus this power, for a deficit of d nats in log
#: evidence. So only the deficit's order of magnitude counts, since no candidate need be true.
EVIDENCE_POWER = 0.5
#: In nats: that scale. The priors' widths and BIC's approximation leave the evidence this unsure.
EVIDENCE_SCALE = 10.0
#: The same power for an output-error model, from very slow residuals to white ones. Such a model
#: has no noise model, so its one-step likelihood is down-weighted as their correlation time grows.
OUTPUT_ERROR_POWER_RANGE = (0.2, 3.0)

# The weight of the cross-validation.

#: The blocks of a record. Fewer would leave too little to fit on, and more too little to simulate.
FOLDS = 4
#: A block is held out only if the other blocks keep this share of each input's variance.
MIN_INPUT_VARIANCE_SHARE = 0.25
#: The factor on the held-out log likelihood. It is below 1 because the folds share most of their
#: rows, and each fold's fit starts from the poles of the whole record.
HELD_OUT_TEMPERING = 0.35
#: In nats. Chance alone causes differences of this size, so smaller ones hardly count.
HELD_OUT_CHANCE = 15.0
#: Added to the effective number of residuals, so that a large ratio of errors is penalised even
#: when the residuals are strongly autocorrelated.
EXTRA_EFFECTIVE_SAMPLES = 4.0
#: The cap on that number. More samples make a small difference significant, but say nothing about
#: the frequencies that the record did not excite.
MAX_EFFECTIVE_SAMPLES = 120.0
#: A weight falls as this power of the factor by which a model's squared error grows when it is
#: simulated past the record's end. Any power from 1 to 4 gave the same fits.
EXTRAPOLATION_POWER = 2.0

# The prior weights.

#: The prior odds of a method, where they are not 1. The predictor is itself an average over many
#: models, and so is the safest candidate where none is adequate.
METHOD_PRIOR_ODDS = {"direct": 3.0}
#: An output-error model can mistake a slow disturbance for a slow pole with a large gain. Its gains
#: therefore have a prior that is flat up to at least this many output spreads per input spread ...
GAIN_PRIOR_SCALE = 2.0
#: ... and falls with this power beyond.
GAIN_PRIOR_POWER = 4
#: In nats: the log odds against a candidate that integrates, where the output rests under two
#: different inputs. It outweighs any lead that the tempered evidence can give.
RESTING_INTEGRATOR_COST = 50
#: In nats: the log odds against an output-error model whose feedback bias is just tolerable. They
#: grow with the square of the bias.
FEEDBACK_BIAS_COST = 3.0
#: Subtracted from every share, since a smaller share is not worth the cost of its draws.
NEGLIGIBLE_SHARE = 0.04
#: A smaller posterior probability counts as none.
NEGLIGIBLE_PROBABILITY = 1e-3

# The doubts about whether a Box-Jenkins model is adequate, each at the size that gives even odds.

#: The estimation error, as a share of the output's standard deviation, from white output errors
#: to very slow ones. With as much, an average with the predictor does better on plants of high
#: order. It is small for white errors, since the predictor then has no disturbance to mistake for a
#: response, and the average costs little.
DOUBTFUL_ESTIMATION_ERROR_RANGE = (0.007, 0.06)
#: The mean square error of the held-out runs, over that of the fitted rows. A true model has about
#: 1, and up to 2.5 under a slow disturbance.
DOUBTFUL_HELD_OUT_RATIO = 4.0
#: The odds grow with this power of either size. At two thirds of it they are negligible.
DOUBT_POWER = 8

# The restriction to what the caller knows.

#: Rejection alone serves a posterior of which at least this share is possible. With less, too few
#: draws would be left for the intervals, and the estimator's own choices would rest on the rest.
MIN_POSSIBLE_SHARE = 0.5
#: After a fit within the bounds, the last check must leave this share of each candidate's draws.
#: It is lower, since a candidate was admitted on fewer draws.
MIN_CHECKED_SHARE = 0.15
#: In standard deviations: a posterior contradicts known gains that are further from its mean.
CONTRADICTING_SIGMAS = 3.3
#: Draws are shifted to known gains only if there are this many for each gain. The error of the
#: regression behind it is then at most half of the shift.
DRAWS_PER_SHIFTED_GAIN = 4
#: In standard deviations: how far a shifted step response may lie from where it is expected.
MAX_SHIFT_ERROR = 0.5

# What a parametric posterior says of its record.

#: An output looks free of noise if its innovations have under this share of its variance.
NOISE_FREE_VARIANCE_SHARE = 1e-13
#: The user is told if a fit rests on less than this share of the measured rows.
MIN_ROW_SHARE = 0.5

#: The share of its state that a known integrator may lose over the record, under a given
#: `max_radius`. With more, its response would visibly level off.
MAX_KNOWN_INTEGRATOR_LEAK = 0.1
#: In samples. A known time that is shorter says next to nothing, and is likely in the wrong unit.
MIN_KNOWN_TIME = 0.1
