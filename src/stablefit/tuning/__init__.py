"""PID gains that keep a limit on the peak sensitivity over a posterior of plants.

`tuner` is the entry point. It evaluates the draws on a grid of frequencies (`plant`) at the
controller's period (`resampling`), searches for the gains (`design`), reads off the margins
(`nyquist`) and the step responses (`transients`), and returns them (`result`) with their `law` and
with findings (`advice`).
"""
