"""A room from its measures, seen from above."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from hil._reports.drawing import style
from hil._scenario.room import FloorPlan

_RADAR, _LINK, _PERSON = "#D55E00", "#0072B2", "#009E73"


@style.paper()
def floor_plan_figure(plan: FloorPlan) -> Figure:
    length_m, width_m, _ = plan.size_m
    height_in = float(np.clip(4.2 * width_m / length_m, 1.2, 5.0)) + 0.7
    figure, (axes,) = style.figure(size_in=(4.8, height_in))
    axes.add_patch(Rectangle((0, 0), length_m, width_m, fill=False, linewidth=2))
    at = {name: antennas_m[:, :2] for name, antennas_m in plan.antennas_m.items()}
    at["radar"] = np.concatenate([at["radar_tx"], at["radar_rx"]])
    middle = {name: points.mean(axis=0) for name, points in at.items()}

    for link, ends, dashes in (
        ("H", ("comm_tx", "comm_rx"), "-"),
        ("G1", ("radar_tx", "comm_rx"), ":"),
        ("G2", ("comm_tx", "radar_rx"), "--"),
    ):
        line = np.array([middle[end] for end in ends])
        axes.plot(*line.T, dashes, color=style.GUIDE, linewidth=0.7, label=link)
    for k, walker in enumerate(plan.walkers):
        label = None if k else "a walk, from its start"
        axes.plot(*walker.path_m.T, "o-", color=_PERSON, markevery=[0], linewidth=2, label=label)
    above_m = plan.antennas_m["radar_rx"][0, 2] - plan.antennas_m["radar_tx"][0, 2]
    stacked = f", RX {abs(above_m):.2g} m {'above' if above_m > 0 else 'below'} TX"
    radar = "radar" + (stacked if above_m else "")
    for name, label in (("radar", radar), ("comm_tx", "comm TX"), ("comm_rx", "comm RX")):
        color = _RADAR if name == "radar" else _LINK
        axes.plot(*at[name].T, "s", color=color, markersize=3)
        x, y = middle[name][0], at[name][:, 1].max()
        margin = 0.01 * len(label)
        side = ("left", "center", "right")[np.digitize(x / length_m, [margin, 1 - margin])]
        below = y > 0.9 * width_m
        axes.annotate(
            label,
            (x, at[name][:, 1].min() if below else y),
            (0, -11 if below else 6),
            textcoords="offset points",
            ha=side,
            color=color,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
        )
    broadside = middle["radar"] + [0.08 * length_m, 0]
    arrow = {"arrowstyle": "->", "color": _RADAR}
    axes.annotate("", tuple(broadside), tuple(middle["radar"]), arrowprops=arrow)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.margins(0.02)
    figure.legend(loc="outside upper center", ncols=4)
    return figure
