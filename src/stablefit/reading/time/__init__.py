"""From time stamps to an even grid: the column, its repair, the grid and resampling."""
