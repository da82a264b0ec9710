"""The priors and thresholds of the default method, each with its reason.

Limits on size, tolerances of the arithmetic and the starting values of a search stand beside the
code that they serve. Nothing here depends on a record's units.
"""

# Damaged samples.

#: A sentinel lies this many times the range of the other values away from them.
FAR = 5.0
#: A known code need only lie as far as their central values spread.
FAR_FOR_A_CODE = 1.0
#: Fewer equal samples than this are chance, and neither a frozen nor a clipped sensor.
SHORTEST_RUN = 8
#: A sensor is lively if fewer of its samples than this repeat the one before.
LIVELY = 0.3
#: Degrees of freedom of the innovations' t distribution: the usual choice for robust regression
#: (Lange, Little and Taylor, 1989).
TAIL = 4.0
#: The prior odds of a spike in any one sample, per factor e in its height. A lone sample in white
#: noise must then be about 20 deviations out, and far fewer where the dynamics expose it.
SPIKE_RATE = 1e-3
#: A spike lies beyond both its neighbours by this many of the signal's usual steps.
VISIBLE = 3.0
#: With more spikes than this share of the samples, they are the signal's nature.
MOST_SPIKES = 0.1
#: Spikes with less than this share of an output's variation only get a note. Kept, they would have
#: cost a perfect fit about 3 points.
HARMLESS = 1e-3
#: A step test's log is taken to begin late if its rise leads back to 0 within this many samples.
LATE_ROWS = 3.0

# What an experiment can tell.

#: An input is held if it moves by less than this share of its largest step, as a logged one does.
#: Whoever holds the inputs at first has waited for the plant to rest.
STILL = 0.05
#: The lags from which any response may be made, in multiples of the plant's own time scale.
LAGS = (1 / 9, 1 / 3, 1.0, 3.0)
#: The noise, as a share of the output's spread. It is fixed so that only the design is judged.
NOMINAL_NOISE = 0.05
#: An input is poor if its gain is then left with this deviation, as a share of its response.
#: One step reaches that if it is held for under two time constants.
POOR = 0.06
#: Inputs move alike above this correlation.
ALIKE = 0.95
#: An input has a period if all that is under half its frequency has this share of the power there.
EMPTY = 0.05
#: A gain matters if it may reach this share of the output's spread and of the response's peak.
MATTERS = 0.3
#: A gain is vague if its 90% interval reaches this share of it to either side.
VAGUE = 0.5
#: A pole is beyond doubt if, mirrored, it would have grown by this many factors e in the record.
SEEN_GROWTH = 20.0
#: Model error can feign a growth of this many factors e, so no pole is known more closely.
FEIGNED_GROWTH = 0.5

# Weighing the candidates. The first seven were chosen on a coarse grid, over measured records and
# simulated ones.

#: A weight falls as this power of 1 + the deficit in log evidence. Only its order of magnitude
#: counts, since no model of a measured plant is true.
EVIDENCE_POWER = 0.5
#: The same for an output-error model whose errors are very slow, and one whose errors are not.
OUTPUT_ERROR_POWER = (0.2, 3.0)
#: Held-out runs count by their log likelihood, times this: the folds share most of their rows, and
#: each is fitted from the poles of the whole record.
TEMPER = 0.35
#: Runs that differ by fewer nats than this hardly count, since chance alone does that.
CHANCE = 15.0
#: Added to the independent residuals: a run that is several times worse shows in any number.
SEEN_ANYWAY = 4.0
#: Beyond so many, a difference is clear but also small, and says nothing of what was not excited.
MOST_INDEPENDENT = 120.0
#: The predictor is itself an average over many models, and so the safest of equals.
METHOD_ODDS = {"direct": 1.5}
#: Fewer blocks would fit on too little, and more would run over too little.
FOLDS = 4
#: A block is held out only if this share of each input's variance is left to fit on.
INFORMATIVE = 0.25
#: The least scale of a heavy-tailed prior on an output-error model's gains, in the output's spread
#: for each input's. With no noise model, it can take a slow disturbance for a slow pole.
GAIN = 2.0
#: A weight falls as this power of the factor by which a model's run past the record is wilder than
#: its held-out ones. Anything from 1 to 4 gave the same fits.
RUNAWAY_POWER = 2.0
#: Feedback biases an output error, by at most about the share of variance that it leaves. On a
#: closed loop, such a model loses CLEAR nats at this share, and more with its square.
LOOP_BIAS = 0.09
#: Taken from every share, since a smaller one is not worth a model.
NEGLIGIBLE = 0.04
#: Residuals are white below this correlation time, which a correlation of 0.35 at one lag reaches.
WHITE = 1.25
#: A model that explains a record runs its held-out rows within this many times the noise variance.
AS_GOOD = 3.0
#: A fit is precise if its estimation error is below this share of the output's spread.
PRECISE = 0.007
#: A difference in log evidence that counts as strong (Kass and Raftery, 1995).
CLEAR = 3.0
#: The predictor's evidence is a maximum over about five hyperparameters, and not their integral.
OPTIMISM = 7.0
#: The nats by which a predictor with other delays must lead the plainest one.
LATER_DELAY = 4.0
#: The likeliest model stands for its draws if their responses scatter by less than this share.
SHARP = 0.05
#: With no input, a free decay's first quarter has this many times the variance of its last.
DIES_AWAY = 25.0

# The search for a Box-Jenkins structure.

#: Structures within this much of the best criterion share in the posterior.
RIVALRY = 3.0
#: The prior log odds against a direct term, an integrator, shared poles and an unknown start,
#: which most records lack.
UNUSUAL = 2.5
#: A noise model with a pole to the right of this is smooth enough to stand in for the plant.
SMOOTH = 0.8
#: A numerator whose χ² is below this may be no more than the best of many delays on noise.
NO_EFFECT = 20.0
#: A guess that promises a smaller gain in log likelihood is not tried.
PROMISING = 4.0
#: A move that failed is tried again once the fit has gained this many nats a row, which is 1% of
#: the noise's deviation. Until then it would only fail again.
RETRY = 0.01
#: A round of moves brings little if it gains under this many nats a row for each further input.
LITTLE = 0.03

# Posteriors, and the start of a run.

#: The log odds against a level that the fitted record gave no sign of. A short past cannot tell a
#: level from a slow state, and only the level's error would last.
NEW_LEVEL = 4.0
#: A ramp is delivered as a wandering level, which trails it by this share of the noise.
TRAILING = 0.2
#: The prior deviation of each mode at an unknown start, in units of the output's spread.
START = 2.0
#: The prior deviation of what one input adds through one state, in units of the output's spread.
STATE_SPREAD = 2.0
#: The prior's standard deviation for the logarithm of a section's coefficient, about the optimum.
#: It matters only where the data say next to nothing.
LOG_SPREAD = 2.0

# Gaps, and the delays of the predictor.

#: A gap is bridged if the input, at its usual pace, would move by less than this share of its
#: spread meanwhile, and the two ends agree.
QUIET = 0.5
#: Any gap of so few rows is bridged in an input that is that slow.
SHORT_GAP = 3
#: With more outputs missing than this share, the predictor would mostly learn what was filled in.
MOST_FILLED = 0.3
#: Gaps are left as they are while they cost the predictor less than this share of its rows.
AFFORDABLE = 0.25
#: Up to this delay the predictor's own lags serve as well.
NEAR = 5

# Running loops.

#: A difference in log evidence that counts as clear in the tests for feedback.
CLEAR_FEEDBACK = 5.0
#: The long past foretells an input if it leaves this share of what the usual lags do.
FORETOLD = 0.6
#: Under pure feedback, at most this share of an input's innovation variance is its own.
OWN_SHARE = 0.02
#: The same beside a PI law, which no plant with a gain can mimic, and which a slow log blurs.
OWN_SHARE_OF_PI = 0.25
#: A controller's law leaves less than this share of the input's movement to the input itself.
LAWFUL = 0.2
#: A gain is nil, or equal to another, to within this share.
SAME_GAIN = 0.3
#: In a steady cycle no spell is this many times as long as its like, nor one at an end as a period.
UNSTEADY = 1.5
#: An output shows no sign of settling if it keeps this share of its mean pace until the switch.
STILL_MOVING = 0.75
#: In a steady cycle the output's range, and its level at a switch, vary by this share of a swing.
SAME_SWING = 0.3
#: A signal is a few sines if they leave this share of its variance, and of that of its rate.
BESIDE_SINES = 0.02
#: The prior deviation of the logarithm of the gain, about the fit, where a relay hides it.
RELAY_SPREAD = 2.0
#: The first-stage F statistic below which an instrument is called weak (Staiger and Stock).
WEAK_INSTRUMENT = 10.0

# Modes.

#: The light modes' least share of the variance in a record that they stand for.
DOMINANT_MODES = 0.3
#: A mode with less damping is light. A record with none is left to the other methods.
LIGHT_DAMPING = 0.1
#: From so many samples of all outputs together, or so many modes, the other searches take far
#: longer than the modal analysis, or cannot hold every mode.
LARGE_RECORD, MANY_MODES = 20_000, 5
#: A peak in a smoothed spectrum is this many times as high as the lowest point on either side.
SPECTRAL_PEAK = 3.0
#: With no input to tell them apart, a broader hump than this is taken for the load's own spectrum.
AMBIENT_DAMPING = 0.3
#: A mode makes up at least this share of the spectrum about its frequency, along its shape.
AMBIENT_PROMINENCE = 0.25
#: The squared envelope of a mode under random load varies by as much as its mean. That of a tone
#: has less than this relative variance.
STEADY_ENVELOPE = 0.08
#: Bins with less than this share of the strongest input power are not excited.
EXCITED_BIN = 1e-4
#: The most noise, over the median's. With no limit a fit would write off the peaks that it misses.
NOISIEST_BIN = 100.0
#: The least power of a mode near its frequency, beside the model's and beside the errors'.
FORCED_PROMINENCE, FORCED_CLEARANCE = 0.1, 0.5
#: The light modes' least share for the modal analysis to answer, with inputs and without.
LEAST_FORCED, LEAST_AMBIENT = 0.05, 0.01
#: A mode with a smaller share, 50 dB down, cannot be told from a sensor's distortion.
FAINTEST_MODE = 1e-5

# Curves.

#: The score test for curves has this significance, since each false alarm costs a search.
CURVE_SIGNIFICANCE = 1e-5
#: On a long record all is significant, so they must also explain this share of the innovations.
CURVE_SHARE = 0.01
#: Whoever asks for curves expects a search, and the usual significance alone decides on it.
ASKED_SIGNIFICANCE = 0.01
#: A curve that adds this share of the output's spread means a gain that changes by about a sixth.
CURVED = 0.02
#: Modes that follow a hit's response to within this share of its size are its model.
LEFT_OF_A_HIT = 0.15
