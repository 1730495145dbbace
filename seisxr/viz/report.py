"""The page of station quality: one HTML file that needs no other, and no network."""

from __future__ import annotations

import base64
import hashlib
import html
import io
from collections.abc import Sequence
from importlib import resources

import numpy as np

from seisxr.analysis import health
from seisxr.analysis.health import Health
from seisxr.chunked.pieces import Ranges
from seisxr.io.files.progress import track
from seisxr.model.time.syntax import SECOND, format_time
from seisxr.model.wording import plural, printable
from seisxr.viz import canvas
from seisxr.viz.ppsd import draw_distribution

_MOST_PICTURES = 300  # each takes some tenths of a second, and 40 kB
_MOST_LISTED = 5
_STRIP = 1000  # the width of a strip of time, in its own units
_THINNEST = 3
_HEADS = ("Channel", "Trouble", "Coverage", "Gaps", "Overlaps", "Dead", "Clipped", "Outside models")
_METHOD = {
    "Trouble": "The share of the span that is missing, dead or clipped, and half the share of the "
    "rest that is outside the models.",
    "Dead": f"Equal samples for at least {health.DEAD_SECONDS} s and {health.DEAD_SAMPLES} "
    "samples, or no numbers.",
    "Clipped": "Samples that pile up at a channel's highest or lowest level. The strip marks the "
    f"{health.BLOCK // 60} minutes that hold them, and records that are flagged as clipped.",
    "Outside models": "The share of hourly noise levels above Peterson's high model or below his "
    "low one, at periods of four samples or more. Short-period and strong-motion sensors exceed "
    "the high model by design.",
}


def page(channels: Sequence[Health], title: str, remarks: Sequence[str]) -> str:
    """Give the HTML for channels of one span, with the worst first."""
    ranked = sorted(channels, key=lambda own: (-own.trouble, own.id))
    first, last = ranked[0].span
    if len(ranked) > _MOST_PICTURES:
        remarks = [*remarks, f"Only the worst {_MOST_PICTURES} channels have a picture."]
    notes = _list(remarks, "remarks")
    if len(remarks) > _MOST_LISTED:  # the table must stay on the first screen
        notes = f"<details><summary>{plural(len(remarks), 'warning')}</summary>{notes}</details>"
    rows = [_row(number, own) for number, own in enumerate(ranked)]
    sections = [_section(n, own) for n, own in enumerate(track(ranked, "Drawing", "channel"))]
    heads = "".join(f"<th><button>{head}</button></th>" for head in _HEADS)
    method = "".join(f"<dt>{term}</dt><dd>{_text(text)}</dd>" for term, text in _METHOD.items())
    key = "".join(f'<i class="{kind}"></i>{kind} ' for kind in ("data", "gap", "dead", "clipped"))
    script = _resource("report.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"  # noqa: E501
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>Station quality: {_text(title)}</title>
<style>{_resource("report.css")}</style>
</head>
<body>
<h1>Station quality: {_text(title)}</h1>
<p>{plural(len(ranked), "channel")} from {_time(first)} to {_time(last)} UTC, the worst first.</p>
{notes}
<p class="tools"><label>Show ids with <input type="search"></label><span>{key}</span></p>
<div class="wide"><table>
<thead><tr>{heads}<th>Time</th></tr></thead>
<tbody>{"".join(rows)}</tbody>
</table></div>
<dl class="method">{method}</dl>
{"".join(sections)}
<script>{script}</script>
</body>
</html>
"""


def _row(number: int, own: Health) -> str:
    clipped = f"{own.clipped_samples:,}"
    if own.clipped.total and not own.clipped_samples:
        clipped = "flagged"
    cells: list[tuple[float, str]] = [
        (own.trouble, _percent(own.trouble)),
        (own.coverage, _percent(own.coverage)),
        (len(own.gaps.starts), f"{len(own.gaps.starts):,}"),
        (own.overlaps, f"{own.overlaps:,}"),
        (own.dead_seconds, _duration(own.dead_seconds) if own.is_readable else "unknown"),
        (own.clipped_samples, clipped if own.is_readable else "unknown"),
    ]
    outside = own.outside
    cells.append((-1, "unknown") if outside is None else (outside, _percent(outside)))
    figures = "".join(f'<td data-value="{value:.9g}">{text}</td>' for value, text in cells)
    link = f'<a href="#channel-{number}">{_text(own.id or "(no id)")}</a>'
    return f"<tr><th>{link}</th>{figures}<td>{_strip(own)}</td></tr>\n"


def _section(number: int, own: Health) -> str:
    rates = ", ".join(f"{rate:g}" for rate in own.rates)
    recorded = f"{_time(own.covered.starts[0])} to {_time(own.covered.stops[-1])}"
    facts = [f"<p>{rates} Hz, {recorded}</p>", _strip(own), _list(own.remarks, "remarks")]
    for name, times in (("Gaps", own.gaps), ("Dead", own.dead), ("Clipped", own.clipped)):
        if len(times.starts):
            facts.append(f"<h3>{name}</h3>{_list(_longest(times), 'times')}")
    picture = _picture(own) if number < _MOST_PICTURES else ""
    return (
        f'<section id="channel-{number}"><div><h2>{_text(own.id or "(no id)")}</h2>'
        f"{''.join(facts)}</div>{picture}</section>\n"
    )


def _longest(times: Ranges) -> list[str]:
    chosen = np.sort(np.argsort(-times.sizes, kind="stable")[:_MOST_LISTED])
    lines = [f"{_time(times.starts[n])} for {_duration(times.sizes[n] / SECOND)}" for n in chosen]
    if len(times.starts) > len(chosen):
        lines.append(f"and {len(times.starts) - len(chosen):,} more, none longer")
    return lines


def _strip(own: Health) -> str:
    """Draw the span as a bar. Even the shortest mark shows, and a million make few shapes."""
    first, last = own.span
    kinds = {"data": own.covered, "gap": own.gaps, "dead": own.dead, "clipped": own.clipped}
    paths = []
    for kind, times in kinds.items():
        is_inside = (times.stops > first) & (times.starts < last)
        places = np.clip((np.array(times)[:, is_inside] - first) / (last - first), 0, 1) * _STRIP
        starts = np.minimum(np.floor(places[0]), _STRIP - _THINNEST)
        marks = Ranges.of(starts, np.maximum(np.ceil(places[1]), starts + _THINNEST)).united()
        shape = "".join(f"M{start} 0H{stop}V1H{start}Z" for start, stop in marks.pairs())
        paths.append(f'<path class="{kind}" d="{shape}"/>')
    frame = f'viewBox="0 0 {_STRIP} 1" preserveAspectRatio="none"'
    return f'<svg {frame} role="img" aria-label="Coverage over time">{"".join(paths)}</svg>'


def _picture(own: Health) -> str:
    if own.noise is None:
        return ""
    figure = canvas.new_figure(3.6, 7, managed=False)
    figure.set_layout_engine("none")  # which would draw everything twice
    draw_distribution(figure.add_axes((0.11, 0.14, 0.77, 0.78)), "", own.noise, {})
    content = io.BytesIO()
    figure.savefig(content, format="png")
    source = "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
    return f'<img alt="Noise levels of {_text(own.id)}" src="{source}">'


def _list(lines: Sequence[str], kind: str) -> str:
    items = "".join(f"<li>{_text(line)}</li>" for line in lines)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def _text(text: str) -> str:
    return html.escape(printable(text))


def _time(nanoseconds: int) -> str:
    return format_time(int(nanoseconds) // SECOND * SECOND).replace("T", " ")


def _percent(share: float) -> str:
    """Round, but not to all or nothing."""
    if 1e-9 < share < 1 - 1e-9:
        share = min(max(share, 0.001), 0.999)
    return f"{100 * share:.1f}%"


def _duration(seconds: float) -> str:
    for unit, size in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def _resource(name: str) -> str:
    return resources.files("seisxr.viz").joinpath(name).read_text("utf-8")
