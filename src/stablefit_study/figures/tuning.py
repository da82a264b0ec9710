"""Each controller's peak sensitivity on the true plant, against its integral gain."""

from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.results import Results
from stablefit_study.tables.tuning import LABELS, SLACK, loops

_MARKS = {"posterior": ("o", "auto"), "mean_model": ("^", "arx"), "simc": ("s", "reflection")}
#: A point beyond these is drawn at them.
_TOP, _SLOWEST, _FASTEST = 3.0, 0.15, 4.0


def margin_and_speed(results: Results) -> Figure:
    from stablefit_study.suites.tuning import MS

    levels = list(loops(results).groupby("noise", sort=False))
    figure, panels = style.panels(style.PAGE, 3.0, 1, max(len(levels), 1), sharey=True)
    if not levels:
        style.say(panels[0], "No plant was tuned.")
    for axes, (noise, level) in zip(panels, levels, strict=False):
        for order, (design, (marker, like)) in enumerate(_MARKS.items()):
            part = level[level.design == design]
            axes.scatter(
                part.speed.clip(_SLOWEST, _FASTEST),
                part.peak.clip(upper=_TOP),
                s=9,
                marker=marker,
                color=style.colour(like),
                alpha=0.8,
                linewidths=0,
                label=LABELS[design],
                zorder=5 - order,
            )
        axes.axhspan(MS, SLACK * MS, color=style.GREY, alpha=0.25, linewidth=0, label="the limit")
        axes.set(title=f"{noise} noise", xlabel="Integral gain over the best for the true plant")
        axes.set_xlim(0.9 * _SLOWEST, 1.1 * _FASTEST)
        style.log_axis(axes, "x")
    if levels:
        panels[0].set_ylabel("Peak sensitivity on the true plant")
        style.shared_legend(figure, panels[0])
    return figure
