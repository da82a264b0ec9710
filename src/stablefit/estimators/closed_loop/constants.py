"""The statistical constants for closed-loop records, each with its unit and reason.

A nat is one unit of natural-log likelihood. An input's independent part is what no output explains.
"""

# The tests for feedback

#: The lags of each signal in Granger's test. They are enough for a PID controller with a filter.
GRANGER_LAGS = 6
#: In nats: a difference in log evidence that counts as clear.
CLEAR_EVIDENCE = 5.0
#: In nats: unless the present output improves the input's prediction by this, as one significant
#: regressor would, there is no instant relation for a controller to explain.
MIN_INSTANT_GAIN = 2
#: Granger's test must also gain this share of what the present output does. A slow output sums up
#: more of the input's past than the lags do, and so predicts the input a little without feedback.
INSTANT_GAIN_SHARE = 0.1
#: The lags of its own past that are enough to predict a chirp or a sum of sines.
DESIGNED_INPUT_LAGS = 64
#: A chirp's autoregression changes, so one of this order is also fitted to blocks of so many rows.
LOCAL_LAGS, LOCAL_BLOCK_ROWS = 8, 28
#: An input is designed if its long past leaves less than this share of what the usual lags leave.
DESIGNED_INPUT_VARIANCE_RATIO = 0.6

# Pure feedback, in which nothing but the output moves the input

#: Under pure feedback, at most this share of an input's innovation variance is independent.
MAX_INDEPENDENT_SHARE = 0.02
#: The same beside a PI law. It is lenient, since no plant with a finite gain can mimic that law,
#: and a slow log blurs it.
MAX_INDEPENDENT_SHARE_PI = 0.25
#: A static plant with a positive gain looks like a proportional law with kp < 0. Such plants are
#: common, so the share for that law is smaller by this factor.
NEGATIVE_KP_FACTOR = 0.1
#: A PID law must explain this share of the input's changes, and a purely proportional one the next.
MIN_EXPLAINED_SHARE, MIN_EXPLAINED_SHARE_P = 0.5, 0.9
#: A proportional law counts only if the input's lag-1 autocorrelation exceeds this. A rougher input
#: is more likely a test signal on a static plant.
SMOOTH_INPUT_CORRELATION = 0.5

# The controller that a log implies

#: The fewest complete rows from which feedback or a controller is inferred.
MIN_ROWS = 40
#: In samples: the spans over which changes are compared. Over several samples, the controller's
#: action stands out from noise and rounding.
CHANGE_SPANS = (4, 16)
#: No controller is looked for if a quick fit leaves more than this share of the input's changes.
MAX_SCREENING_SHARE = 0.7
#: A term is kept if the sum of squares grows by this share without it. A mere test of significance
#: would keep terms that only make up for the log's sampling.
MIN_TERM_SHARE = 0.2
#: The integral term changes the input little in each sample, so it is kept if its χ² exceeds this.
MIN_INTEGRAL_CHI_SQUARE = 25.0
#: A computing delay, or a search for the derivative's filter, is warranted only by a fit whose
#: residual variance is below this share of the alternative's.
CLEARLY_BETTER_VARIANCE = 0.5
#: In samples: the time constants that are tried for the derivative's filter, and the usual one.
DERIVATIVE_FILTERS, USUAL_DERIVATIVE_FILTER = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0), 0.5
#: The orders of the autoregressions that predict the input, and that whiten a regression's errors.
INPUT_AR_ORDER, RESIDUAL_AR_ORDER = 24, 10
#: Whitening by a short autoregression leaves this many times the variance of the rounding.
ROUNDING_MARGIN = 1.2
#: An input whose median move is under this many steps of its rounding is rounded, and not held.
ROUNDED_MOVE_STEPS = 2.5
#: A series counts as rounded if it has more levels than the first number, which a designed input of
#: a few levels has not, and each recurs on average more often than the second.
MIN_ROUNDED_LEVELS, MIN_LEVEL_RECURRENCE = 4, 3

# Relay cycles

#: An input has two levels if every sample is within this share of its range from one of them.
TWO_LEVEL_TOLERANCE = 0.1
#: The fewest switches of a relay, which make two whole periods.
MIN_SWITCHES = 5
#: In a steady cycle, no half-period is this many times as long as the median of its kind, and
#: neither end of the record goes without a switch for this many periods.
MAX_PERIOD_RATIO = 1.5
#: In a steady cycle, the output's range and its level at a switch vary by this share of a swing.
MAX_SWING_VARIATION = 0.3
#: The fundamental must hold this share of the output's variance, or other frequencies show too.
MIN_FUNDAMENTAL_SHARE = 0.5
#: An output shows no sign of settling if it keeps this share of its mean speed until the switch.
MIN_SPEED_AT_SWITCH = 0.75
#: The prior standard deviation of the logarithm of the gain, about the fit, where a relay hides it.
RELAY_LOG_GAIN_DEVIATION = 2.0

# Sinusoidal set points

#: The most sines that count as few. Three would fix six numbers, which is enough for most plants.
MAX_SINES = 2
#: A signal is a few sines if they leave under this share of its variance, and of that of its rate.
MAX_SHARE_BESIDE_SINES = 0.02
#: In the rate, no sine counts as more than this many times faster than the strongest. Otherwise a
#: peak of fast noise would outweigh it.
MAX_HARMONIC = 10

# A log that begins with its step

#: The fewest samples in which the output can be seen to leave its first value and settle.
MIN_STEP_ROWS = 16
#: A step within this many rows is at the start: a whitening filter would use up the rest before it.
EARLY_ROWS = RESIDUAL_AR_ORDER
#: The first output must lie this many standard deviations of the log's last quarter from the mean
#: of that quarter. A disturbance that the loop holds in check does not reach so far.
MIN_STEP_DEVIATIONS = 6.0
#: An output starts from 0 if its first value is below this share of its range.
ZERO_START_SHARE = 0.03
#: In samples, with the one that a hold always takes: the shortest delay that shows a rest.
MIN_VISIBLE_DELAY = 2.5

# The controller that the caller states

#: A faster controller is simulated at this many runs to a sample. More would hardly change the
#: mean of its output over a sample.
MAX_RUNS_PER_SAMPLE = 16
#: The set point's weights (b, c) that are tried against the stated ones: every term on the error,
#: the derivative on the measurement, and with it some or all of the proportional term.
USUAL_WEIGHTS = ((1.0, 1.0), (1.0, 0.0), (0.75, 0.0), (0.5, 0.0), (0.0, 0.0))
#: In nats: the prior against a b between 0 and 1. Few loops have one, and it is easily mimicked.
FRACTIONAL_WEIGHT_PENALTY = 4.0
#: Two laws give different answers if the plant's gains under them differ by more than this share.
GAIN_DIFFERENCE = 0.1
#: In nats. Where b was left at its default, a law with another gain is in the running unless its
#: log evidence is lower by this, which makes it a twelfth as likely.
MAX_RIVAL_DEFICIT = 2.5
#: In nats. Where b was given, another law must lead by this. Two local searches for a plant's
#: structure can end several nats apart by chance.
MIN_LEAD_OVER_STATED = 10.0
#: A stated law fails to explain a logged input if it leaves this much more of the variance of the
#: input's changes than the best law does. That is an error of about a third in the gains.
MAX_EXTRA_UNEXPLAINED_SHARE = 0.1

# The set point as an instrument

#: Each window of lags in the instrument's response ends this many times as late as it begins.
WINDOW_GROWTH = 1.25
#: The first-stage F statistic below which an instrument is called weak (Staiger and Stock).
WEAK_INSTRUMENT = 10.0
#: The Box-Jenkins fit alone gives the first estimate if it is stable with this probability.
MIN_STABLE_PROBABILITY = 0.9
#: Below this probability of stability, a direct fit overrules the second stage. The bias that
#: feedback gives a stable plant's fit does not take it so low.
UNSTABLE_DIRECT_FIT = 0.05
#: The two-stage method has converged once a further pass would change the record by less than this
#: share of its noise.
CONVERGED_SHARE = 0.25
#: With a weak set point, at least this share of an input's movement must be independent of the
#: controller's law, or the direct fit gets a caution.
MIN_INDEPENDENT_INPUT_SHARE = 0.25
