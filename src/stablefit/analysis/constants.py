"""The statistical constants of this folder, each with its unit and reason.

A *draw* is one system from the posterior, and a *member* is one of the weighted systems that make
up a model. A *pair* is one input with one output, unless it is a complex pair of poles.
"""

# Step-response characteristics (characteristics.py).

#: In percent. A smaller overshoot is rounding error in a response that only creeps up to its end.
MIN_OVERSHOOT = 0.01
#: The share of the draws that may still be moving at the end of the computed step responses.
#: Waiting for the very slowest draws would take far longer, and would not move a median.
MAX_UNSETTLED_SHARE = 0.25
#: A response that settles later than this share of the computed lags may yet leave its band again,
#: so it counts as not settled.
LATEST_SETTLING = 0.9
#: The members' own dead times are used unless this share of them state none. It is just over one
#: half, so that an even split uses them.
MAX_SHARE_WITHOUT_DEAD_TIME = 0.55
#: As a share of the gain. The first sample after a dead time holds a jump if it is this far above
#: what a lag would give. A smaller jump moves the time constant by less than a tenth.
MIN_LATE_JUMP = 0.1

# The dead time of a model that states none (dead_time.py).

#: In posterior standard deviations. A step response above this has surely begun. The level is high
#: because every lag gets a chance to pass it.
ONSET_CLEAR_SIGMAS = 4.0
#: In posterior standard deviations. A step response below this may not have begun.
ONSET_FAINT_SIGMAS = 2.0
#: The slowest start that is allowed for rises as this power of time, like three lags in series.
ONSET_MAX_POWER = 3

# Which poles are reported as modes (modes.py, table_modes.py, resonances.py).

#: The share of the draws that must have a pole near the mode's. A spurious pole wanders.
MODE_AGREEMENT = 0.8
#: A pole is near within this multiple of the mode's decay rate, so that their peaks overlap.
MODE_NEAR_DECAY_RATES = 0.6
#: It is also near within this share of the mode's frequency: a resonance is known once its
#: frequency is, however vague its damping may be.
MODE_NEAR_FREQUENCY_SHARE = 0.03
#: In nepers per sample. A pole that dies faster is beyond what the sampling shows.
MODE_MAX_DECAY_RATE = 2.0
#: In radians per record. A slower pole cannot be told from a drift.
MODE_MIN_RATE = 0.3
#: In nepers per record. A mode's variance is computed with at least this decay, since no record
#: lets a slower one build up to its stationary variance.
MODE_MIN_DECAY = 0.5
#: As a share of the Nyquist frequency. A pole above this is on the negative real axis, and has no
#: counterpart in continuous time.
MODE_MAX_FREQUENCY = 0.999
#: As a share of a steady tone's frequency. A pole this close to it only describes the tone.
TONE_WIDTH = 0.02
#: At its own frequency, a mode stands out if it makes up this share of some output's response.
MODE_PROMINENCE = 0.4
#: The same for a fit to a frequency table, as a share of some pair's magnitude.
TABLE_MODE_PROMINENCE = 0.3
#: In posterior standard deviations of the response. A mode's peak above this is no chance effect.
MODE_CLEAR_SIGMAS = 4.0
#: A complex pair with a higher damping ratio overshoots by under 5%, like a chain of lags.
MODE_MAX_DAMPING = 0.7
#: The same where the plant has a static curve that the model lacks. A limit cuts a response short,
#: which a linear model draws as a pair with little overshoot.
MODE_MAX_CURVED_DAMPING = 0.4
#: An input's band ends at a frequency if its mean spectral density is this many times higher in the
#: two octaves below than in the octave above. That of steps is 8 times higher.
BAND_END_POWER_RATIO = 25
#: The whole response must reach this share of a broad pair's own peak. Otherwise the pair only
#: serves to cancel another pole.
MODE_MIN_RESPONSE_TO_PEAK = 0.6
#: As a share of an output's variance. Without a modal analysis of the record, a weaker resonance
#: must exceed all that the model leaves unexplained.
MODE_MIN_SHARE = 0.01
#: Two paths have the same mode if their poles are within this many times their summed posterior
#: standard deviations, and also within this share of the pole's magnitude.
SAME_MODE_SIGMAS = 3
SAME_MODE_RELATIVE_DISTANCE = 0.25
#: A mode with a lower damping ratio is light. A record with none is left to the other methods.
LIGHT_DAMPING = 0.1
#: The light modes' least share of the variance in a record that they stand for.
DOMINANT_MODES_SHARE = 0.3

# Links between outputs (networks.py).

#: A combination of unit-variance innovations with less variance than this is missing from the
#: record, as after an average reference.
MISSING_DIMENSION_VARIANCE = 1e-3
#: Innovations that correlate by more within one sample point to mixing or to a common source.
MIXING_CORRELATION = 0.5
#: A link with a higher posterior probability is more likely present than not, and is listed first.
PROBABLE_LINK = 0.5

# Model reduction (reduction.py, skeleton.py, truncation.py, band_check.py).

#: In posterior standard deviations, as a root mean square over frequency. The automatic order is
#: the lowest within this distance, so that reducing adds less error than the estimate has.
REDUCTION_MAX_DISTANCE = 0.7
#: The automatic order's largest relative error in the impulse response, however vague the model.
REDUCTION_MAX_ERROR = 0.2
#: The share of a reduction's error that may come from cutting the impulse response short.
REDUCTION_TAIL_SHARE = 0.4
#: A static gain is known, and is kept exactly, if its central 68% interval is narrower than this
#: share of it.
KNOWN_GAIN_WIDTH = 0.3
#: In lags. An automatic order gives later shifts of the impulse response ever less weight, since
#: the early lags are the best known.
REDUCTION_FADE_LAGS = 4
#: An impulse response below this share of its output's largest is zero but for rounding.
ZERO_RESPONSE_SHARE = 1e-12
#: In samples. A dead time this short, or this little beyond its input's shortest, may be left to
#: the truncation, which needs fewer states for it than a delay line does.
MAX_ABSORBED_DELAY = 8
#: Poles this near the unit circle are set aside with an integrator, since rounding mixes them up.
INTEGRATOR_MARGIN = 1e-5
#: Where an order is given, an integrator is merged with the others if its Hankel singular value
#: over the record is below this share of the largest. Two sensors on a shaft then share one.
MERGED_INTEGRATOR_SHARE = 3e-3
#: A state-space form is exact if rounding moves its step responses by less than this share.
EXACT_FORM_TOLERANCE = 1e-3
#: Beyond this share, the Schur form is tried in place of a companion form.
COMPANION_FORM_TOLERANCE = 1e-6
#: A response is far outside the bands beyond this many half-widths of the 90% band, plus this share
#: of its peak. The share keeps a very precise record from warning of an error too small to see.
FAR_HALF_WIDTHS, FAR_PEAK_SHARE = 3, 0.03
#: A pair's peak counts as at least this share of that of its output's strongest pair.
WEAK_PAIR_SHARE = 0.03
#: The draws and the lags on which that is judged, few enough to cost less than the reduction.
BAND_CHECK_DRAWS, BAND_CHECK_MAX_LAGS = 32, 4096
#: A response is followed for long enough to let this many equal poles in series settle.
MAX_EQUAL_POLES = 4

# A continuous-time transfer function for a step response (step_fit.py).

#: The search for the order stops at this many poles, unless a structured fit has more.
STEP_FIT_SEARCHED_POLES = 4
#: In posterior standard deviations, as a root mean square over the lags. The lowest order within
#: this distance is taken.
STEP_FIT_CLOSE = 1.0
#: If no order is close, each further parameter must divide the distance by this factor.
STEP_FIT_PARAMETER_PENALTY = 1.1
#: No lag counts as known better than this share of the response's peak, or than this share of the
#: median lag's standard deviation. A few very precise lags would otherwise decide the fit.
STEP_FIT_MIN_SCATTER_OF_PEAK = 1e-3
STEP_FIT_MIN_SCATTER_OF_MEDIAN = 0.3
#: Another order is looked for if the model's own gain multiplies a function's distance by more.
STEP_FIT_GAIN_COST = 2
#: In posterior standard deviations. The function takes over the model's own dead time and time
#: constant if that adds at most this to its distance, in quadrature.
STEP_FIT_TIMES_COST = 0.5
#: In samples. A fitted dead time up to this is the optimiser's margin from its bound, and means 0.
STEP_FIT_MIN_DEAD_TIME = 0.01
#: A formula has a characteristic if its own value is within this share of the interval, and for a
#: time within so many samples more. A clean record's intervals are narrower than a reader can tell.
FORMULA_RELATIVE_SLACK = 0.03
FORMULA_TIME_SLACK = 0.2

# Static curves (curves.py).

#: As a share of the range that a curve was fitted on. A signal has gone beyond a point only if it
#: passed it by this margin, which noise alone seldom does.
CURVE_RANGE_MARGIN = 0.05

# Tests of the residuals (validation.py, residuals.py).

#: The tests look back this many lags, but a short record needs this many rows for each lag, or the
#: chi-squared approximation fails.
RESIDUAL_LAGS = 20
ROWS_PER_RESIDUAL_LAG = 10
#: The floor on the variance factor in Bartlett's formula. Its truncated sum can dip below zero,
#: which the full sum cannot.
MIN_BARTLETT_FACTOR = 0.1

# The information in an experiment (information.py).

#: The time constants of the lags that stand for any response, in multiples of the plant's own.
LAG_TIME_MULTIPLES = (1 / 9, 1 / 3, 1.0, 3.0)
#: The noise, as a share of the output's standard deviation. It is fixed, so that only the design
#: of the experiment is judged.
NOMINAL_NOISE = 0.05
#: An input is poor if its gain is then left with a larger standard deviation than this share of
#: its response. One step reaches that if it is held for under two time constants.
POOR_INPUT_DEVIATION = 0.06
#: A poor input is confounded if the other inputs multiply its gain's variance by more than this,
#: which is the customary limit on a variance inflation factor.
MAX_VARIANCE_INFLATION = 10
#: Above this correlation, two inputs move too much alike for a fit to tell their dynamics apart.
SIMILAR_INPUT_CORRELATION = 0.95
#: An input is periodic if its strongest line has at least this many cycles in the record, and if
#: all that is below half its frequency has less than this share of its power.
PERIODIC_MIN_CYCLES = 3
PERIODIC_MAX_POWER_BELOW = 0.05
#: A transient is taken for a start from rest if the model of that leaves less than this share of
#: its RMS unexplained. A drift or a warm-up has another shape than the plant's step response.
START_UP_TOLERANCE = 0.1
#: Standard errors by which the part of that transient that no warm-up has must stand out.
START_UP_SCORE = 4.0

# A plant that changed

#: The rate at which the test of constancy raises a false alarm. It is divided among the pairs.
#: The true rate is lower, since the test's covariance errs on the safe side.
CHANGE_TEST_LEVEL = 0.05
#: The share of a recording, at each end, in which no change is sought. Andrews's test needs one.
CHANGE_TRIM = 0.1
#: In rows: a shorter record is not tested, since the test's distribution is a limit for many.
MIN_ROWS_FOR_CHANGE = 60
#: The runs of rows that the jackknife leaves out in turn: enough for a steady covariance, and few
#: enough that a run holds most of a transient.
JACKKNIFE_BLOCKS = 30
#: An input goes both ways if its rises and its falls each add up to this share of its range.
MIN_RETURN_SHARE = 0.5
#: A change must move the response by this share of its spread. No real plant is exactly constant,
#: and a long, clean record would otherwise show that every time.
MIN_CHANGE_EFFECT = 0.05
#: For the same reason a gain, time constant or dead time must differ by this share of the smaller
#: value. A loop that is tuned for a peak sensitivity of 1.6 takes less in its stride.
MIN_CHANGE = 0.2
#: In rows: a time must differ by this much too, since the sampling resolves no less.
MIN_CHANGE_ROWS = 0.5
#: In standard deviations: by how much a difference must clear those limits. It is 95% sure then.
CHANGE_DEVIATIONS = 1.64
#: In units of χ²: what one more regressor, or one more parameter that differs, must explain. It is
#: the 1% point.
PARAMETER_PENALTY = 6.6
#: The same for a load step. It is the 1% point of the best of 200 rows, by Bonferroni's bound.
LOAD_STEP_PENALTY = 16.4
#: A step response begins at this share of its peak, which is above the ripple of a dead time.
ONSET_SHARE = 0.05
#: In rise times: when an unknown input has faded to 5% of its effect.
RISES_TO_FORGET = 3
#: The knots of the static curves that the test allows for: enough to follow a limit.
CURVE_KNOTS = 8

#: A reduction may pass a known time constant by this share of it, and a known overshoot by this
#: share of the gain. That is finer than anyone states them.
KNOWN_SHAPE_ALLOWANCE = 0.005
