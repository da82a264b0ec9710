"""What a set of stable systems does: responses, simulation and prediction."""
