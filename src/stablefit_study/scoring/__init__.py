"""How good one fit is, and whether it is stable."""
