"""The statistical constants of tuning: probabilities, thresholds and the numbers of draws."""

# The draws

#: A design uses enough draws for this many to lie beyond the limit on the peak sensitivity, so that
#: no single draw decides the gains.
DRAWS_BEYOND_LIMIT = 10
#: The least and the greatest number of draws that a design asks of the model.
MIN_DRAWS, MAX_DRAWS = 256, 2048
#: The draws behind a choice on which the margins do not rest, such as that of the derivative time.
ROUGH_DRAWS = 32

# The design

#: The merit of a derivative time td is multiplied by (td / dt) to this power. It breaks ties in
#: favour of the shortest time, where a derivative does nothing.
DERIVATIVE_TIME_EXPONENT = -0.005
#: In cycles per length of the record. A loop whose gain has fallen below 1 at this frequency is too
#: slow to be of use.
SLOWEST_CROSSOVER = 0.01

# The controller's period

#: The period is taken as the simplest fraction of the sample time that is within this share of it.
#: That misjudges the plant's speed by as much, and its peak sensitivity by less.
PERIOD_TOLERANCE = 0.005
#: The period may be this many times longer, or shorter, than the sample time. The work grows with
#: the ratio.
MAX_PERIOD_RATIO = 2000

# The operating points of a model with static curves

#: The shares of an input's range between which the loop is judged. A curve's slope at the very ends
#: is poorly known.
LOWEST_LEVEL, HIGHEST_LEVEL = 0.05, 0.95
#: Below this share of the highest gain, an input has lost its effect, as in a dead band. No
#: controller can help there, so such levels are left out.
MIN_GAIN_SHARE = 0.05

# The findings

#: A loop that is stable in a smaller share of the draws gets a caution.
MIN_STABLE_SHARE = 0.95
#: Above this peak sensitivity, a missed limit is a caution: the usual limits run from 1.2 to 2.
MAX_USUAL_PEAK_SENSITIVITY = 2
#: If the gain is below this share of what a known plant would allow, the uncertainty gets a note.
COSTLY_GAIN_SHARE = 0.6
#: Below this share the controller is of little use, and the note becomes a caution.
USELESS_GAIN_SHARE = 0.2
#: Outside this range of relative gains, closing the other loops changes this loop's gain by more
#: than a factor of 1.5.
WEAK_INTERACTION = (0.67, 1.5)
#: A pair of poles rings if its damping ratio is below this.
RINGING_DAMPING = 0.2
#: The noise has a resonance that the plant lacks if its peak stands out this many times as far.
RINGING_PEAK = 2
#: Whatever its phase, a loop gain below this keeps the sensitivity under 2.
RINGING_LOOP_GAIN = 0.5
