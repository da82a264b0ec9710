"""The held-out fits on the user's own records."""

from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.results import Results


def record_fits(results: Results) -> Figure:
    records = results.scenarios("record")
    rows = max(len(records), 1)
    figure, grid = style.panels(style.PAGE, 2.7 * rows, rows, 2)
    for (name, spec, whole), near, far in zip(records, grid[::2], grid[1::2], strict=False):
        runs = whole if len(whole.unselected) == len(whole) else whole.unstable
        score, title = "forecast_fit", f"Fit {spec['forecast_steps']} steps ahead, %"
        if runs.data.simulation_fit.notnull().any():
            score, title = "simulation_fit", "Free-run fit, %"
        style.boxes(near, runs.scores("prediction_fit"), runs.methods, "One-step fit, %")
        if style.boxes(far, runs.scores(score), runs.methods, title) and far.get_ylim()[0] < -200:
            far.set_ylim(-200, 100)
            far.set_title("Fits below −200% are off the scale", loc="right")
        shown = "all" if runs is whole else "these"
        counts = f"{len(whole.unstable)} of {len(whole)} windows unstable; {shown} are shown"
        near.set_title(f"{name}: {counts}", loc="left")
    return figure
