"""PID gains that keep a limit on the peak sensitivity over a posterior of plants."""
