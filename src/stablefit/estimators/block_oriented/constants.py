"""The statistical constants of block-oriented models, each with its unit and reason.

A *cascade* is a block-oriented model of one output: each input passes through an optional static
curve and a linear filter, its *path*, and their sum may pass through a curve too, or be fed back
through one. The *evidence* is the marginal likelihood, and a *move* is one change of a cascade's
structure.

Signals are standardised, so errors and forces are in standard deviations of their channel. The
priors of the curves themselves are in `dynamics/cascades/constants.py`.
"""

import numpy as np

# The score test for curves on a Box-Jenkins fit.

#: The significance level. It is strict, since each false alarm costs a search.
CURVE_SIGNIFICANCE = 1e-5
#: On a long record everything is significant, so the curves must also explain this share of the
#: innovations' variance.
CURVE_SHARE = 0.01
#: A user who asks for curves expects a search, and this usual level alone then decides on it.
ASKED_SIGNIFICANCE = 0.01

# The rows that are fitted.

#: A stretch with fewer measured outputs would do little but fix its own initial state.
MIN_STRETCH_ROWS = 12
#: A shortened stretch is the earliest window with this share of the largest output variance.
WINDOW_VARIANCE_SHARE = 0.8
#: Rows are averaged over blocks only if this share of the outputs was measured.
MIN_MEASURED_TO_AVERAGE = 0.9
#: An output is smooth enough for a block length if, at that spacing, its mean squared second
#: difference is within this factor of that at the full rate, plus this share of its variance.
ROUGHNESS_FACTOR = 1.2
ROUGHNESS_SHARE = 1e-3
#: An output repeats one pattern if its correlation with a shifted copy of itself exceeds this.
REPEAT_CORRELATION = 0.995
#: An input has not moved while it stays within so many standard deviations of its first value.
QUIET_INPUT_CHANGE = 1.0
#: An error in those rows belongs to a start-up if it is this many times the largest later one.
START_UP_ERROR_RATIO = 1.5

# The noise model.

#: The highest order of the errors' autoregression: as a prefilter, and in the final model.
MAX_PREFILTER_ORDER = 8
MAX_NOISE_ORDER = 16
#: An autoregression needs so many samples of each stretch for each lag.
SAMPLES_PER_LAG = 10
#: Values of `Problem.white_noise`, as shares of the errors' variance. The first whitens nearly
#: fully, which is the prediction-error method. The last hardly whitens, which is the output-error
#: method. The search takes a middle way, since its early models leave errors that are not noise.
PREDICTION_ERROR_WHITE_NOISE = 2e-3
SEARCH_WHITE_NOISE = 0.3
OUTPUT_ERROR_WHITE_NOISE = 1e3
#: The same for the final noise model, where it only keeps the roots off the unit circle.
FINAL_WHITE_NOISE = 1e-6
#: With a smaller share of the rows measured, only the correlation of neighbours is modelled.
MIN_MEASURED_FOR_NOISE_MODEL = 0.7
#: Errors below this root mean square do not decide between structures.
NEGLIGIBLE_ERROR = 0.005
#: A new recording's offset has this many times the standard deviation of those in the record.
OFFSET_DEVIATION_FACTOR = 2

# The prior.

#: The standard deviation of a parameter that is not shrunk, in the optimiser's long steps.
BROAD_DEVIATION = 3.0
#: A long step: of the logarithm of a section's coefficient, of the bias in standard deviations of
#: the input, and of the loop's delay in samples.
SECTION_STEP = 0.7
BIAS_STEP = 0.5
LOOP_DELAY_STEP = 0.3
#: The factors on a shrunk group's standard deviations, among which the evidence chooses.
SHRINKAGE_FACTORS = np.geomspace(1e-3, 10, 13)
#: The longest delay of friction, in samples. With more, the force that holds a plant would ring.
MAX_FRICTION_DELAY = 0.45
#: Unless the caller limits the poles, an integrator leaks this share over the whole record.
INTEGRATOR_LEAK = 1e-4

# The linear model from which the search starts.

#: A path may differ from the given linear model by this share of that model's error variance.
REDUCTION_TOLERANCE = 0.1
#: Short of that, each further pole must cut the squared difference by this factor.
REDUCTION_GAIN_PER_POLE = 1.5
#: Among the starts, each further state must cut the mean squared error by this factor.
START_GAIN_PER_STATE = 1.1
#: The guesses at a dead time are where the impulse response first reaches these shares of its peak.
ONSET_SHARES = (1e-3, 0.1, 0.4)

# Starts for plants that mislead a linear model.

#: A model is taken to describe a signal if it explains this share of the variance.
EXPLAINED_SHARE = 0.8
#: Less friction, in standard deviations of the input, does not mislead a linear model.
MIN_FRICTION = 0.1
#: A motor counts as moving above this speed, in standard deviations of the output.
MIN_SPEED = 0.1
#: Measured motion is smoothed over so many samples before it is differentiated.
SMOOTHING_SAMPLES = 5

# The search. Gains are in nats of log evidence.

#: What a larger model must gain, and what each curve costs on top of that.
MIN_GAIN = 1.0
CURVE_PENALTY = 3.0
#: On a long record everything is significant. So unless the errors are white, a larger model must
#: also explain this share of their variance, and one with a new curve this many times as much.
MIN_EXPLAINED_SHARE = 0.02
CURVE_SHARE_FACTOR = 2.0
#: A move is fitted only if this many times its predicted gain would be enough.
PREDICTED_GAIN_FACTOR = 2
#: A real pole is tried as an integrator if the record lasts under so many of its time constants.
INTEGRATOR_TIME_CONSTANTS = 3
#: A simulation follows the record closely if its errors have a root mean square below this.
CLOSE_ERROR = 0.1
#: Friction alone is preferred to several curves if it gives this share of their improvement.
FRICTION_SHARE = 0.5

# The choice of the final model.

#: The number of consecutive blocks that are held out in turn.
FOLDS = 5
#: If an output-error fit cuts the held-out mean square to this share of the prediction-error fit's,
#: it is kept even where the innovations look like noise. No disturbance does that by chance.
DECISIVE_ERROR_RATIO = 0.4
#: The innovations are tested against so many past samples of each input, at this significance.
RESIDUAL_TEST_LAGS = 12
RESIDUAL_TEST_SIGNIFICANCE = 1e-3
#: Innovations with a higher kurtosis come in bursts. Gaussian noise has 3.
MAX_KURTOSIS = 3.7
#: Under model error, a limit's second edge, or further curves beside a limit or a dead band, count
#: as a cause of the squared error only if they remove this share of it, which is most.
MIN_CAUSE_SHARE = 0.5

# The weighing against the linear model.

#: Where the errors are model error and not noise, any further freedom gains a little by absorbing
#: them. The curves must then cut the error to this share, only to draw level with the linear model.
MODEL_ERROR_HANDICAP = 0.88
#: A curve that explains less than this share of the output's spread is not worth extrapolating.
MIN_CURVE_EFFECT = 0.01

# The probability of stability.

#: A cascade overrules the linear model's doubt only with less than this doubt of its own. That
#: takes a decay by about 2.4 factors of e over the record.
MAX_DOUBT_TO_OVERRULE = 1e-6

# The default operating point.

#: An input's curve with less than this share of its mean slope is as good as flat.
MIN_SLOPE = 0.3
#: The quantiles of the inputs that are tried in turn, if their mean will not do.
OPERATING_QUANTILES = (0.5, 0.75, 0.25, 0.9, 0.1, 0.98, 0.02)
