"""Synthetic tables: FDSN text and CSV."""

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
EVENTS = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType"
    "|Magnitude|MagAuthor|EventLocationName\n"
    "007|2024-03-21T12:00:01.25|46.25|-122.5|3.5|us|one|two|c7|ML|2.75|uw|Zürich, Höngg\n"
    "008|1700-01-27T05:00:00|45|-125|||||||||\n"
)
CATALOGUE = (
    "time,latitude,longitude,depth,mag,magType,nst,rms,id,place,type,depthError\n"
    '2024-03-21T12:00:01.250Z,46.25,-122.5,3.5,2.75,ml,12,0.25,007,"Zürich, Höngg",earthquake,1.5\n'
    "2024-03-02T00:00:00.000Z,-5.125,170,-0.5,,,,,008,Sea,quarry blast,\n"
)
POSITIONS = "Station,Lat,Lon,Elevation (m)\n101,46.25,-122.5,1470.5\n102,46.5,-122.75,1480\n"
SERIES = "time,HHZ (m/s)\n" + "".join(
    f"2024-03-21T12:00:{n / 10:06.3f},{n * 37 % 101 / 128 - 0.4:.7f}\n" for n in range(121)
)


def _sample(name, text):
    def write(folder):
        (folder / name).write_text(text)
        return folder / name, {}

    return write


SAMPLES = {"fdsn.text": _sample("a.txt", CHANNELS), "csv": _sample("a.csv", SERIES)}
