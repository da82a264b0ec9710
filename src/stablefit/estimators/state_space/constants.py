"""The statistical constants of the state-space estimator, each with its unit and reason."""

# The prior

#: The prior standard deviation of what one input adds to the outputs through one state, in units of
#: the outputs' spread. It keeps nearly equal poles from cancelling each other with huge gains.
STATE_CONTRIBUTION_DEVIATION = 2.0

# The choice of order

#: The search ends after this many orders in a row have not lowered BIC. One is too few, since a
#: further mode may need more states than the next order adds.
MAX_FAILED_ORDERS = 2
#: A model needs more than this many measured samples for each parameter, or it would fit the noise.
MIN_SAMPLES_PER_PARAMETER = 2
#: The level of the test for model error. Noise that fails it by chance may get a false slow pole.
MODEL_ERROR_SIGNIFICANCE = 0.01
#: In samples: the past of each input on which that test regresses the innovations.
MODEL_ERROR_LAGS = 12

# Starting values

#: The step in the natural logarithm of the time constants that a first-order model starts from.
LOG_TIME_CONSTANT_STEP = 1.2
#: A slowest real pole beyond this gets a block of its own, in which it may become an integrator.
SLOW_POLE = 0.98
#: A further pole is tried that decays this many times as fast as the model's fastest, and one that
#: decays at this share of the rate of its slowest. They look for dynamics outside its band.
FASTER_POLE_RATE, SLOWER_POLE_RATE = 3, 0.2
#: For that purpose the fastest pole counts as no smaller than this, or the new one would be at 0.
MIN_FASTEST_POLE = 0.3

# The noise model

#: The most lags of the noise model, an autoregression of each output's residuals.
MAX_NOISE_ORDER = 6
#: Feedback biases an output-error model, by at most about the share of the output's variance that
#: it leaves. At this share the bias is tolerable, and costs the model 3 nats of its log weight.
TOLERABLE_FEEDBACK_BIAS = 0.09
#: The model gets a caution at this multiple of the tolerable bias.
FEEDBACK_BIAS_CAUTION = 2.0
#: In samples. From this dead time on, a model that is shifted by it is tried too.
MIN_SHIFTED_DELAY = 3
