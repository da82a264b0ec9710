"""The statistical constants of the modal analysis, each with its unit and reason.

Frequencies and decay rates are in radians per sample, and a bin is one line of a Fourier transform.
A smoothing is (share of the frequency, least number of bins), the half width of a moving average.
"""

# Which records are analysed.

#: A run with fewer rows has too few bins to show a mode.
MIN_RUN_ROWS = 256
#: Up to so many missing samples in a row are interpolated. More end a run.
MAX_INTERPOLATED_GAP = 3
#: The lags of the autoregression that does so, which are enough for a dozen modes.
FILLING_ORDER = 24
#: The usable runs must hold this share of the record's rows, to stand for the whole.
MIN_USABLE_SHARE = 0.7
#: A peak in the smoothed spectrum is this many times as high as the lowest point on either side,
#: and has this share of the output's mean power, so that it is not a peak in faint noise.
PEAK_HEIGHT_RATIO = 3.0
PEAK_POWER_SHARE = 0.3
#: With no input, a free decay starts with this many times the variance with which it ends.
FREE_DECAY_VARIANCE_RATIO = 25.0
#: A tap raises the squared innovation to this many times its median, and its mean in the rows
#: before. That is 10 standard deviations, which noise does not reach.
TAP_POWER_RATIO = 100.0
#: In rows: the longest that a tap takes to rise, and to fall. Its contact lasts until the squared
#: innovation stays below this share of its peak.
TAP_ROWS = 32
CONTACT_POWER_SHARE = 0.25
#: Free decays stand for a record if they hold this share of its energy.
MIN_DECAY_ENERGY = 0.5

# The smoothing of spectra.

#: An input's spectrum may have structure, so it is smoothed less than that of noise.
INPUT_SMOOTHING = (0.02, 8)
NOISE_SMOOTHING = (0.02, 16)
#: The first look for a peak must not take the scatter of a periodogram for one.
PEAK_SMOOTHING = (0.04, 6)

# The common dead time.

#: The rough impulse response is regularised with this share of the strongest input power.
DECONVOLUTION_RIDGE = 1e-4
#: It has begun once it exceeds this share of its peak, and this many times its median noise.
ONSET_PEAK_SHARE = 0.1
ONSET_NOISE_FACTOR = 4

# Subspace identification.

#: White noise of this share of each channel's variance is assumed, so that a record with none, or
#: with velocities beside accelerations, is not singular.
NOISE_FLOOR = 1e-7
#: The Hankel matrix needs so many rows of data for each lag and channel, and the longest run so
#: many for each lag.
ROWS_PER_COLUMN = 6
RUN_ROWS_PER_LAG = 10
#: The power of a steady load scatters from block to block too, and this factor allows for that.
STEADY_LOAD_ALLOWANCE = 1.1

# Modes with no measured input.

#: States beyond the significant ones, which take up what would otherwise bias the modes. The
#: shallower Hankel matrix has more, since a weak mode's second state may be just below its noise.
SPARE_STATES = 3
SHALLOW_SPARE_STATES = 4
#: A peak with a higher damping ratio is put down to the spectrum of the unmeasured load.
MAX_AMBIENT_DAMPING = 0.3
#: The largest standard deviation of a real pole, relative to its decay rate.
MAX_REAL_POLE_DEVIATION = 0.25
#: That of a complex pole is the larger of these shares of its decay rate and of its frequency.
MAX_DEVIATION_OF_DECAY = 0.5
MAX_DEVIATION_OF_FREQUENCY = 0.005
#: Two estimates are the same pole within so many standard deviations plus this share of the decay.
AGREEMENT_DEVIATIONS = 3
AGREEMENT_DECAY_SHARE = 0.2
#: A pole cannot be trusted with fewer cycles in the longest run, or above this share of the Nyquist
#: frequency, where it meets its own conjugate.
MIN_CYCLES = 4
MAX_NYQUIST_SHARE = 0.98
#: A mode makes up at least this share of the spectrum about its frequency, along its shape.
MIN_AMBIENT_PROMINENCE = 0.25
#: The squared envelope of a mode under random load varies by as much as its mean. That of a tone
#: has less than this relative variance.
MAX_TONE_ENVELOPE_VARIANCE = 0.08
#: A peak is also a tone if it is narrower than the record can resolve even when so many standard
#: deviations are added to its decay rate, and that rate is within so many of 0.
TONE_WIDTH_DEVIATIONS = 2
TONE_DECAY_DEVIATIONS = 3
#: No record shows a decay of less than this, in nepers, over its whole length.
MIN_DECAY_PER_RUN = 0.05
#: The standard deviation of a log decay rate is capped: in a mode's intervals, and in the draws.
MAX_LOG_DECAY_DEVIATION = 1.5
MAX_DRAWN_LOG_DECAY_DEVIATION = 1
#: The Kalman filter assumes sensor noise of at least this share of each output's variance.
MIN_SENSOR_NOISE = 1e-3

# Modes under measured inputs.

#: Bins with less than this share of the strongest input power are not excited.
MIN_EXCITATION = 1e-4
#: The strongest input power is this quantile over the bins, which ignores a few single lines.
STRONG_POWER_QUANTILE = 0.99
#: A pole within this factor of the excited frequencies still shapes the response there.
BAND_MARGIN = 1.3
#: A pole above the excited frequencies has at least its frequency divided by this as its decay
#: rate, since no data would hold down a sharp peak there.
MAX_UNEXCITED_SHARPNESS = 100
#: The most noise in a bin, over the median's. With no limit a fit would write off the peaks that it
#: misses as noise.
MAX_NOISE_RATIO = 100.0
#: A sample of a force belongs to an impact if it exceeds this many times the median magnitude.
IMPACT_FACTOR = 10
#: The inputs are impacts if these take under this share of the time, and hold this share of the
#: energy.
MAX_IMPACT_DURATION = 0.05
MIN_IMPACT_ENERGY = 0.4
#: The prior standard deviation of each pole's parameters, in the optimiser's long steps. It only
#: keeps the posterior proper.
PRIOR_DEVIATION = 2
#: A modal fit is discarded if it leaves more than this share of the outputs' variance. A free decay
#: has no load to explain a misfit, so it must be followed more closely.
MAX_FORCED_MISFIT = 0.75
MAX_DECAY_MISFIT = 0.1
#: The least power of a mode near its frequency, as a share of the model's and of the errors'.
MIN_FORCED_PROMINENCE = 0.1
MIN_FORCED_CLEARANCE = 0.5
#: An impact's spectrum has a notch where its power is this many times as high on both sides.
NOTCH_DEPTH = 2
#: An input between these multiples of a mode's frequency can imitate it through a static curve.
#: They reach below the third subharmonic.
DISTORTING_FREQUENCIES = (0.28, 2.0)
#: A record is taken to ring only on the evidence of modes with so many excited frequencies there.
MIN_EXCITED_FREQUENCIES = 8
#: A mode with a smaller share of the variance, 50 dB down, cannot be told from sensor distortion.
MIN_MODE_SHARE = 1e-5
#: A mode is listed if the standard deviation of its log decay rate is below this. A real pole has
#: no peak to vouch for it, and is held to a stricter limit.
MAX_COMPLEX_DECAY_DEVIATION = 0.5
MAX_REAL_DECAY_DEVIATION = 0.15
#: A complex pole whose decay rate exceeds this share of its frequency makes no peak.
MAX_DECAY_PER_FREQUENCY = 0.5
#: Errors with less correlation between neighbouring bins hold nothing more of the inputs.
MAX_ERROR_CORRELATION = 0.1

# Stability.

#: A growing pole is a fitted one's mirror image if they are within so many half widths or bins.
MIRROR_DISTANCE = 2
#: A divergence is looked for in the means of so many blocks of the longest run, in which the modes
#: mostly cancel. So many earlier changes take up what is left of them.
DIVERGENCE_BLOCKS = 64
DIVERGENCE_LAGS = 4
#: A mode is said to grow if the probability that it decays is below this.
GROWTH_LEVEL = 0.05

# The result.

#: The number of posterior draws, unless the caller asks for another.
DRAWS = 64
#: The lightly damped modes' least share of the variance for the analysis to report them.
MIN_FORCED_SHARE = 0.05
MIN_AMBIENT_SHARE = 0.01
#: The noise model needs so many rows for each state, and keeps its poles within this radius.
ROWS_PER_NOISE_STATE = 10
MAX_NOISE_RADIUS = 0.999

# When the modal model replaces the other candidates.

#: From so many samples of all outputs together, or so many modes, the other searches take far
#: longer than the modal analysis, or cannot hold every mode.
LARGE_RECORD_SAMPLES = 20_000
MANY_MODES = 5
#: Modes that follow the response to an impact to within this relative error are its model.
MAX_IMPACT_ERROR = 0.15
