"""Synthetic files in the text formats, written without seisxr."""

import numpy as np

from tests.helpers import noise

START = np.datetime64("2024-03-25T12:00:00.025", "ns")
COUNTS = noise(200, "i4")


def stamps(size, start=START, zone=""):
    """Times at 40 Hz."""
    labels = start + np.arange(size) * np.timedelta64(25, "ms")
    return [text + zone for text in np.datetime_as_string(labels, "us")]


def timeseries_header(size, layout, kind="INTEGER", units="Counts"):
    fields = f"{size} samples, 40 sps, {stamps(1)[0]}, {layout}, {kind}, {units}"
    return f"TIMESERIES XX_STA__BHZ_R, {fields}\n"


def slist(values=COUNTS, width=6, **fields):
    rows = ("\t".join(map(str, values[i : i + width])) for i in range(0, len(values), width))
    return timeseries_header(len(values), "SLIST", **fields) + "\n".join(rows) + "\n"


def tspair(values=COUNTS, times=None, **fields):
    rows = (f"{t}  {v}\n" for t, v in zip(times or stamps(len(values)), values, strict=True))
    return timeseries_header(len(values), "TSPAIR", **fields) + "".join(rows)


def geocsv_header(size, **keys):
    """A key set to None is left out."""
    keys = {
        "dataset": "GeoCSV 2.0",
        "delimiter": ",",
        "SID": "XX_STA__BHZ",
        "sample_count": size,
        "sample_rate_hz": 40,
        "start_time": stamps(1, zone="Z")[0],
    } | keys
    return "".join(f"# {key}: {value}\n" for key, value in keys.items() if value is not None)


def geocsv(values=COUNTS, times=None, **keys):
    keys = {"field_unit": "UTC, Counts", "field_type": "datetime, INTEGER"} | keys
    rows = zip(times or stamps(len(values), zone="Z"), values, strict=True)
    body = "".join(f"{t}, {v}\n" for t, v in rows)
    return geocsv_header(len(values), **keys) + "Time, Sample\n" + body


def geocsv_slist(values=COUNTS, **keys):
    keys = {"field_unit": "Counts", "field_type": "INTEGER"} | keys
    return geocsv_header(len(values), **keys) + "Sample\n" + "".join(f"{v}\n" for v in values)


def lennartz(values=COUNTS):
    head = "# station 'STA' samp   25 [ms] time 2024-03-25 12:00:00.025  values in microvolts:\n"
    return head + "".join(f"{v:f}\n" for v in values)


def sac(values=COUNTS):
    floats = [0.025, *[-12345.0] * 4, 0.0, *[-12345.0] * 64]
    integers = [2024, 85, 12, 0, 0, 25, 6, -12345, -12345, len(values), *[-12345] * 5, 1]
    integers += [-12345] * 19 + [1, 0, 1, 1, 0]
    unset = "-12345  "
    texts = ["STA     " + unset.ljust(16), *[unset * 3] * 5, unset * 2 + "BHZ     "]
    texts.append("XX      " + unset * 2)

    def fives(numbers, style):
        starts = range(0, len(numbers), 5)
        return ["".join(format(v, style) for v in numbers[i : i + 5]) for i in starts]

    lines = [*fives(floats, "#15.7g"), *fives(integers, "10d"), *texts, *fives(values, "#15.7g")]
    return "\n".join(lines) + "\n"


TEXTS = {"geocsv": geocsv, "geocsv.slist": geocsv_slist, "slist": slist, "tspair": tspair}
TEXTS |= {"lennartz": lennartz, "sac": sac}


def _sample(name, file_name):
    def write(folder):
        (path := folder / file_name).write_bytes(TEXTS[name]().encode())
        return path, {}

    return write


SAMPLES = {
    "geocsv": _sample("geocsv", "pairs.csv"),
    "geocsv.slist": _sample("geocsv.slist", "list.csv"),
    "slist": _sample("slist", "slist.txt"),
    "tspair": _sample("tspair", "tspair.txt"),
    # No ending, so that the id is the same from a path and from bytes.
    "lennartz": _sample("lennartz", "0325120000"),
}
