"""Relative time, day plots, triggers, gathers, maps, the end of spectra, and crowded labels."""

import itertools

import numpy as np
import obspy
import pytest
from click.testing import CliRunner
from matplotlib import dates, pyplot
from matplotlib.text import Text

import seisxr as sx
from seisxr.cli import main

START = np.datetime64("2024-03-01T00:00:00")


def quake(stations=4, phases=("P",)):
    """Make an event whose station n is n + 1 tenths of a degree away, with a pulse at its P."""
    channels = []
    for number in range(stations):
        samples = np.zeros(600)
        samples[100 + 10 * (number + 1)] = 1
        picks = {name: sx.SeisPha(tt=number + 1 + 0.1 * n) for n, name in enumerate(phases)}
        loc = sx.GeoLoc(46 + 0.1 * (number + 1), 8)
        da = sx.channel(samples, id=f"XX.S{number}..HHZ", fs=10, start=START, loc=loc)
        channels.append(da.assign_attrs(pha=picks))
    hdr = sx.SeisHdr("e1", START + 10, sx.EQLoc(46, 8, 5), sx.EQMag(3.1, "ML"))
    return sx.SeisEvent(hdr, data=channels)


def peak(line):
    return line.get_xdata()[np.nanargmax(line.get_ydata())]


def overprinted(figure):
    """List the pairs of texts that are drawn on top of each other."""
    drawn = []
    original = Text.draw

    def draw(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text().strip():
            box = text.get_window_extent(renderer)
            blank = text.get_text().count("\n") / (text.get_text().count("\n") + 1)
            drawn.append((text.get_text(), box.shrunk(1, 1 - blank).padded(-1)))

    figure.canvas.draw()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", draw)
        figure.draw(figure.canvas.get_renderer())
    last = list({(text, box.bounds): (text, box) for text, box in drawn}.values())
    return [
        (a, b) for (a, one), (b, other) in itertools.combinations(last, 2) if one.overlaps(other)
    ]


def test_time_counts_from_an_origin_a_pick_or_an_instant():
    event = quake()
    for zero, expected in [("origin", [1, 2, 3, 4]), ("P", [0] * 4), (START, [11, 12, 13, 14])]:
        rows = event.seis.plot(relative_to=zero).axes
        assert [peak(axes.lines[0]) for axes in rows] == pytest.approx(expected)
        section = event.seis.plot_section(relative_to=zero).axes[0]
        assert [peak(line) for line in section.lines] == pytest.approx(expected)
    image = event.seis.plot_waterfall(relative_to="origin").axes[0]
    assert image.get_xlim() == pytest.approx((-10, 50), abs=0.1)
    with pytest.raises(sx.SeisError, match="event="):
        event.data.seis.plot(relative_to="origin")


@pytest.mark.parametrize("relative_to", [None, "origin"])
@pytest.mark.parametrize("is_shared", [True, False])
def test_only_axes_that_show_times_are_named_for_them(relative_to, is_shared):
    _, pair = pyplot.subplots(2, sharex=is_shared)
    for axes in pair:
        quake(1).seis.plot(ax=axes, relative_to=relative_to)
    assert [axes.get_xlabel().startswith("Time") for axes in pair] == [not is_shared, True]


def test_titles_make_sense_without_a_unit_or_a_magnitude_scale():
    da = sx.channel(np.tile([-1.0, 1.0], 300), id="XX.A..LHZ", fs=1, start=START)
    assert da.seis.plot_day().axes[0].get_title("left").endswith("lines 4 apart")
    assert da.astype(int).seis.plot_day().axes[0].get_title("left").endswith("4 counts apart")
    event = sx.SeisEvent(sx.SeisHdr("e1", START, mag=sx.EQMag(5.9)), data=da)
    assert event.seis.plot().axes[0].get_title("left").startswith("e1, M 5.9, ")


def test_a_day_plot_puts_a_spike_in_its_line():
    samples = np.random.default_rng(0).normal(size=86_400)
    samples[5 * 3600 + 1200] = 1000
    da = sx.channel(samples, id="XX.A..LHZ", fs=1, start=START)[600:].chunk(20_000)
    axes = da.seis.plot_day(3600).axes[0]
    line = axes.lines[5]
    assert line.get_xdata()[line.get_ydata().argmin()] == pytest.approx(20, abs=0.1)
    assert line.get_ydata().min() == 5 - 3
    assert axes.yaxis.get_major_formatter()(5) == "05:00"


def test_triggers_are_shaded_on_the_ratio_and_the_waveform():
    ratio = sx.channel([1, 1, 5, 4, 2, 1, 1], id="XX.A..LHZ", fs=1, start=START)
    for axes in ratio.seis.plot_triggers(3, 1.5, waveforms=ratio).axes:
        x = axes.collections[0].get_paths()[0].vertices[:, 0]
        assert (np.array([x.min(), x.max()]) - dates.date2num(START)) * 86_400 == pytest.approx(
            [2, 4], abs=1e-3
        )


def test_a_gather_puts_each_correlation_at_its_offset():
    noise = np.random.default_rng(0).normal(size=2000)
    delayed = np.array([np.roll(noise, 2 * number) for number in range(70)]).T
    gather = sx.nodal(delayed, fs=100, distance=5.0 * np.arange(70)).seis.correlate(0, max_lag=2)
    lines = gather[:4].seis.plot().axes[0].lines[:4]
    assert [peak(line) for line in lines] == pytest.approx([0, 0.02, 0.04, 0.06])
    assert [np.median(line.get_ydata()) for line in lines] == pytest.approx([0, 5, 10, 15])
    image = gather.seis.plot().axes[0].images[0].get_array()
    assert image.argmax(axis=1).tolist() == list(range(200, 340, 2))


def test_a_map_keeps_a_network_across_the_date_line_together():
    places = {"A": (-17, 179), "B": (-18, -179)}
    S = sx.SeisData(sx.channel(id=f"XX.{k}..HHZ", loc=sx.GeoLoc(*v)) for k, v in places.items())
    axes = S.seis.plot_map().axes[0]
    assert axes.collections[0].get_offsets().tolist() == [[179, -17], [181, -18]]
    assert axes.xaxis.get_major_formatter()(181) == "-179"
    with pytest.raises(sx.SeisError, match="attach_meta"):
        sx.channel(id="XX.A..HHZ").seis.plot_map()


def test_the_command_draws_days_and_maps(tmp_path):
    sx.write(quake().data, "a.nc")
    sx.write(quake().data, "stations.xml")
    sx.write(sx.SeisEvent(quake().hdr), "event.xml", "quakeml")
    for source, kind in (("a.nc", "day"), ("stations.xml", "map")):
        arguments = [source, "--ids", "XX.S0", "--kind", kind, "--event", "event.xml"]
        result = CliRunner().invoke(main, ["plot", *arguments, "-o", f"{kind}.png"])
        assert result.exit_code == 0, result.output
        assert (tmp_path / f"{kind}.png").stat().st_size


def test_default_spectra_end_where_the_response_does():
    trace = obspy.read()[0]
    trace.data = np.random.default_rng(0).normal(size=20_000)
    trace.stats.sampling_rate = 200  # which its filters are for
    da = sx.from_obspy(trace)
    flat = da.assign_attrs(id="XX.A..HHZ", resp=None)
    whole = da.seis.plot_psd(2, band=(10, 100)).axes[0].lines[0].get_ydata()
    assert np.ptp(whole) > 60
    pair = sx.SeisData([da, flat])
    for figure in (da.seis.plot_psd(2), da.seis.psd(2).seis.plot(), pair.seis.plot_psd(2)):
        x, y = figure.axes[0].lines[0].get_data()
        assert 70 < x.max() < 94
        assert np.ptp(y[x > 10]) < 8
    assert figure.axes[0].lines[1].get_xdata().max() == 100
    assert 70 < da.seis.plot_spectrogram().axes[1].get_ylim()[1] < 94


CROWDED = {
    "picks": lambda ax: quake(1, ["P", "Pn", "Pg", "PmP", "pP", "sP"]).seis.plot(ax=ax),
    "section": lambda ax: quake(30, ["P", "Pn", "Pg", "PmP"]).seis.plot_section(ax=ax),
    "waterfall": lambda ax: quake(30).seis.plot_waterfall(ax=ax),
    "windows": lambda ax: quake(30).seis.cut("P", 1, 2).seis.plot(by="channel", ax=ax),
    "map": lambda ax: quake(40).seis.plot_map(ax=ax),
    "day": lambda ax: quake(1).seis.plot_day(1, ax=ax),
    "psd": lambda ax: quake(2).seis.plot_psd(band=(1.1, 4), ax=ax),
    "coverage": lambda ax: quake(30).seis.plot_coverage(ax=ax),
}


@pytest.mark.parametrize("name", CROWDED)
def test_labels_do_not_overprint_in_small_axes(name):
    _, axes = pyplot.subplots(figsize=(4.5, 3), layout="constrained")
    assert overprinted(CROWDED[name](axes)) == []


def test_plot_knows_the_results_of_array_methods_and_of_ppsd():
    random = np.random.default_rng(0)
    x, y = random.uniform(-500, 500, (2, 8))
    fields = {"distance": 5.0 * np.arange(8), "coords": {"x": x, "y": y}, "units": "m/s"}
    array = sx.nodal(random.normal(size=(2000, 8)), fs=20, resp=sx.fctoresp(1), **fields)
    beams = array.seis.beamform(1, 4, length=10, max_slowness=0.5)
    assert beams.seis.plot().axes[2].get_ylabel() == "Slowness (s/km)"
    assert array.seis.fk_spectrum().seis.plot().axes[0].get_xlabel() == "Wavenumber (1/m)"
    assert "Period" in array[:, 0].seis.ppsd(50).seis.plot().axes[0].get_xlabel()
