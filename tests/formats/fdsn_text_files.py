"""Synthetic FDSN text tables."""

CHANNELS = (
    "#Network | Station | Location | Channel | Latitude | Longitude | Elevation | Depth | Azimuth"
    " | Dip | SensorDescription | Scale | ScaleFreq | ScaleUnits | SampleRate | StartTime"
    " | EndTime\n"
    "XX|STA|  |HHZ|46.25|-122.5|1470.0|1.5|0.0|-90.0|Made up|4.5E8|0.02|M/S|100.0"
    "|2013-01-01T00:00:00|2020-05-06T07:08:09.5Z\n"
    "XX|STA|00|HNE|46.25|-122.5|1470.0|0.0|90.0|0.0|Made up|2.0E5|1.0|M/S**2|200.0"
    "|2014-01-01T00:00:00|\n"
)
STATIONS = (
    "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\n"
    "XX|STA|46.25|-122.5|1470.0|Zürich, Höngg|2013-01-01T00:00:00|\n"
)


def _sample(folder):
    (folder / "a.txt").write_text(CHANNELS)
    return folder / "a.txt", {}


SAMPLES = {"fdsn.text": _sample}
