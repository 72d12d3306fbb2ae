"""One self-contained page on a run."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import cv2
import numpy as np

from dynamic_slam_ros.support.arrays import Array

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222 }
body { max-width: 1040px; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ddd }
.row { display: flex; flex-wrap: wrap; gap: 10px; align-items: flex-start }
.strip img { width: 250px } img, svg { max-width: 100% } figure { margin: 0 }
figcaption, .note { color: #666; font-size: 13px }
.headline div { background: #f2f4f7; border-radius: 6px; padding: .6em 1.2em }
.headline b { display: block; font-size: 24px }
td { padding: 1px 1.5em 1px 0 } svg text { font-size: 12px; fill: #555 }
"""
_LINE_COLORS = ("#1565c0", "#999999", "#ef6c00", "#2e7d32", "#8e24aa", "#00838f", "#c62828")
_BAND_COLORS = ("#f9a825", "#c62828")
_PLOT_WIDTH, _PLOT_HEIGHT, _PLOT_MARGIN = 510, 340, 45


def render_report(
    summary: Mapping[str, Any],
    plots: Sequence[str],
    overlays: Sequence[Array],
    map_pictures: Sequence[tuple[str, Array]],
    object_pictures: Sequence[tuple[str, Array]],
) -> str:
    counts, errors = summary["counts"], summary.get("errors")
    headline = {
        "frames with a pose": f"{counts['poses']} of {counts['frames']}",
        "object" if counts["objects"] == 1 else "objects": counts["objects"],
        "keyframes": counts["keyframes"],
    }
    if errors:
        headline = {
            "trajectory error (ATE RMSE)": f"{100 * errors['ate_rmse_m']:.2f} cm",
            **headline,
        }
    body = [
        f"<h1>Dynamic SLAM report</h1><p class=note>Input: {escape(summary['input'])}</p>",
        _row((f"<div><b>{value}</b>{name}</div>" for name, value in headline.items()), "headline"),
        "<h2>Trajectory</h2>" + _row(plots),
        "<h2>What moved</h2><p class=note>From first to last. "
        "Red moves and is kept out of the map; other colours are objects.</p>",
        _row(map(_image, overlays), "strip"),
        "<h2>Static map</h2>" + _row(_figure(*picture) for picture in map_pictures),
        "<h2>Objects</h2>"
        + (
            _row(_figure(*picture) for picture in object_pictures)
            if object_pictures
            else "<p>None found.</p>"
        ),
        "<h2>Milliseconds per frame</h2>" + _table(summary["timings_ms"]),
        "<h2>The camera, as learnt</h2>" + _table(summary.get("sensor", {})),
        "<h2>Counts</h2>" + _table(counts),
        f"<details><summary>Settings</summary>{_table(summary['settings'])}</details>",
    ]
    head = (
        "<meta charset=utf-8><meta name=viewport content='width=device-width'><title>Dynamic "
        "SLAM report</title>"
    )
    return (
        f"<!doctype html><html lang=en>{head}<style>{_STYLE}</style>"
        + "\n".join(body)
        + "</html>\n"
    )


def plot(
    title: str,
    lines: Mapping[str, Array],
    same_scale: bool = False,
    bands: Mapping[str, Array] | None = None,
) -> str:
    """An SVG of lines of points (N, 2), with the first drawn on top.

    `bands` are up to two kinds of stretches (N, 2) of x, which are shaded.
    """
    lines = {
        name: points[:: 1 + len(points) // 1500] for name, points in lines.items() if len(points)
    }
    if not lines:
        return ""
    every = np.concatenate(list(lines.values()))
    size = np.array([_PLOT_WIDTH, _PLOT_HEIGHT]) - 2 * _PLOT_MARGIN
    per_pixel = np.maximum(np.ptp(every, axis=0), 1e-3) / size
    per_pixel = np.full(2, per_pixel.max()) if same_scale else per_pixel
    low = (every.min(axis=0) + every.max(axis=0) - per_pixel * size) / 2
    left, bottom = _PLOT_MARGIN, _PLOT_HEIGHT - _PLOT_MARGIN
    parts = [f"<rect x={left} y={left} width={size[0]} height={size[1]} fill=none stroke=#ddd />"]
    for along in np.linspace(0, 1, 5):
        x, y = np.round(low + along * per_pixel * size, 2) + 0.0  # The sum turns -0 into 0.
        parts.append(
            f"<text x={left + along * size[0]:.0f} y={bottom + 16} text-anchor=middle>"
            f"{x:.2f}</text>"
        )
        parts.append(
            f"<text x={left - 4} y={bottom - along * size[1] + 4:.0f} text-anchor=end>"
            f"{y:.2f}</text>"
        )
    legend = []
    for index, (name, points) in enumerate(lines.items()):
        color = _LINE_COLORS[index % len(_LINE_COLORS)]
        path = " ".join(f"{left + x:.1f},{bottom - y:.1f}" for x, y in (points - low) / per_pixel)
        parts.insert(1, f"<polyline points='{path}' fill=none stroke={color} stroke-width=1.5 />")
        legend.append(f"<span style='color:{color}'>&#9632; {escape(name)}</span>")
    for (name, stretches), color in zip((bands or {}).items(), _BAND_COLORS, strict=False):
        for start, end in left + (stretches - low[0]) / per_pixel[0]:
            place = f"x={start:.1f} y={left} width={max(end - start, 1):.1f} height={size[1]}"
            parts.insert(1, f"<rect {place} fill={color} opacity=0.3 />")
        legend += [f"<span style='color:{color}'>&#9618; {escape(name)}</span>"] * (
            len(stretches) > 0
        )
    parts.append(f"<text x={left} y=30 font-weight=bold>{escape(title)}</text>")
    svg = (
        f"<svg width={_PLOT_WIDTH} viewBox='0 0 {_PLOT_WIDTH} {_PLOT_HEIGHT - 20}'>"
        f"{''.join(parts)}</svg>"
    )
    return (
        f"<figure style='width:{_PLOT_WIDTH}px'>{svg}<figcaption>{' '.join(legend)}</figcaption>"
        "</figure>"
    )


def _row(items: Iterable[str], kind: str = "") -> str:
    return f"<div class='row {kind}'>{''.join(items)}</div>"


def _image(picture: Array, description: str = "A frame with its overlay") -> str:
    data = base64.b64encode(
        cv2.imencode(".jpg", cv2.cvtColor(picture, cv2.COLOR_RGB2BGR))[1].tobytes()
    ).decode()
    return f'<img alt="{escape(description)}" src="data:image/jpeg;base64,{data}">'


def _figure(caption: str, picture: Array) -> str:
    return (
        f"<figure style='width:{picture.shape[1]}px'>{_image(picture, caption)}<figcaption>"
        f"{escape(caption)}</figcaption></figure>"
    )


def _table(values: Mapping[str, Any]) -> str:
    rows = (
        f"<tr><td>{escape(key)}</td><td>{escape(str(value))}</td></tr>"
        for key, value in values.items()
    )
    return f"<table>{''.join(rows)}</table>"
