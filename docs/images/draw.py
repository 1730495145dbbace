"""Draws the README's pictures from real recordings that the ObsPy package installs.

Run `python docs/images/draw.py`. It needs ObsPy only to find those files.
"""

from pathlib import Path

import matplotlib.pyplot as plt
from obspy.core.util import get_example_file
from PIL import Image

import seisxr as sx

FOLDER = Path(__file__).parent
INCHES = (8, 5)


def day():
    recording = sx.open(get_example_file("CH.BALST..LH_two_channels"))
    vertical = recording["CH.BALST..LHZ"]
    return vertical.seis.filtfilt(0.01, 0.1).seis.plot_day(3600)


def earthquake():
    waveform = get_example_file("IU_ULN_00_LH1_2015-07-18T02.mseed")
    counts = sx.open(waveform, meta=get_example_file("IU_ULN_00_LH1.xml"))[0]
    ready = counts.seis.detrend().seis.taper()
    ground = ready.seis.remove_resp("velocity", pre_filter=(0.002, 0.004, 0.3, 0.4))
    return ground.seis.plot_spectrogram(length=200, overlap=0.9, band=(0.01, 0.3), log=True)


def noise():
    counts = sx.open(get_example_file("IUANMO.seed"), meta=get_example_file("IUANMO.xml"))
    return counts[0].seis.plot_ppsd()


def triggers():
    names = [f"BW.{station}._.SHZ.D.2010.147.cut.slist.gz" for station in ("UH1", "UH2")]
    network = sx.open([get_example_file(name) for name in names])
    filtered = network.seis.filter(10, 20)
    ratio = filtered.seis.sta_lta(0.5, 10, method="recursive")
    start = "2010-05-27T16:26:30"
    shown = filtered.seis.window(start)
    return ratio.seis.window(start).seis.plot_triggers(on=4.5, off=1.5, waveforms=shown)


def save(figure, path):
    figure.set_size_inches(INCHES)
    figure.savefig(path, dpi=100)
    plt.close(figure)
    # A palette keeps the files small.
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    small.save(path, optimize=True)


if __name__ == "__main__":
    for draw in (earthquake, day, noise, triggers):
        save(draw(), FOLDER / f"{draw.__name__}.png")
