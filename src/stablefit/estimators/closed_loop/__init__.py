"""Records of a running control loop: detecting the feedback, and removing its bias.

- `feedback` decides whether an input responds to an output, and `law` recovers a PID controller.
- `actuator` works out a controller's output where the log lacks it, and `stated_law` checks the
  controller that the caller gave. `first_step` notices a log that begins with its only step.
- `two_stage` refits on the part of the input that the set point causes, which `instruments` finds.
- `cycles` recognises relay tests and sinusoidal set points, and `relay` widens the former's bands.
"""
