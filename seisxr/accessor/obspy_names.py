"""What to call instead of a method of ObsPy's, for the error that its name raises."""

from __future__ import annotations

_CALLS = {
    "attach_response": "sx.attach_meta(data, meta)",
    "copy": "the data as it is: no method changes its input",
    "count": "len(data)",
    "cutout": ".seis.window(None, start) and .seis.window(end), joined by .seis.merge()",
    "decimate": ".seis.resample(fs), which takes the new rate in Hz",
    "envelope": ".seis.env()",
    "extend": ".seis.append(other)",
    "get_gaps": ".seis.gaps",
    "insert": ".seis.append(other)",
    "interpolate": ".seis.resample(fs), or .seis.align(fs) for a common grid",
    "max": "abs(channel).max()",
    "pop": ".seis.pull(channel)",
    "print_gaps": ".seis.gaps",
    "remove": ".seis.drop(channels)",
    "remove_response": ".seis.remove_resp(output, pre_filter=...)",
    "remove_sensitivity": ".seis.unscale()",
    "reverse": "data[::-1]",
    "slice": ".seis.window(start, end), or .seis.cut(times, before, after) for many windows",
    "slide": ".seis.windows(length, step)",
    "split": ".seis.segments",
    "stats": "channel.attrs, channel.time and .seis.fs",
    "std": "channel.std()",
    "times": "channel.time",
    "traces": "list(data)",
    "trigger": ".seis.sta_lta(short, long), then .seis.triggers(on, off)",
    "trim": ".seis.window(start, end), or .seis.sync(start, end) to pad",
    "write": "sx.write(data, path)",
}


def no_such_method(accessor: object, name: str) -> AttributeError:
    """Make the error for a name that the accessor lacks."""
    if name in _CALLS:
        return AttributeError(f".seis has no {name!r}, which is ObsPy's name. Use {_CALLS[name]}.")
    return AttributeError(f".seis has no {name!r}.", name=name, obj=accessor)
