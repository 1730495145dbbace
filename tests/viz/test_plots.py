"""What the figures show is read back from matplotlib's objects, or from their pixels."""

import dask
import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import dates, pyplot

import seisxr as sx
from seisxr.viz.comparison import before_and_after
from tests.helpers import ID, START, at, never_computing, noise, pieces, varied_array

GAPPY = pieces((0, noise(3000, "i4")), (60, noise(2000, "i4", 1)))


def seconds(days):
    return (np.asarray(days) - dates.date2num(START)) * 86400


def marks(axes, label):
    """The extents of the labelled bars, in seconds."""
    paths = [p for c in axes.collections if c.get_label() == label for p in c.get_paths()]
    return [seconds(path.get_extents().intervalx).round(3).tolist() for path in paths]


def pixels(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[..., :3]


def event():
    """Two stations on the equator, 0.5 and 1 degree from the epicentre, with a pulse at P."""
    channels = []
    for name, degrees, height in (("A", 0.5, 8), ("B", 1.0, 2)):
        x = np.full(3000, 100.0)
        x[round((5 + 20 * degrees) * 100)] += height
        da = pieces((-5, x), id=f"XX.{name}..HHZ", loc=sx.GeoLoc(lat=0, lon=degrees))
        channels.append(da.assign_attrs(pha={"P": sx.SeisPha(tt=20 * degrees)}))
    return sx.SeisEvent(sx.SeisHdr("e1", START, sx.EQLoc(0, 0, 5)), data=channels)


def peak_of(line):
    place = np.nanargmax(line.get_ydata())
    return line.get_xdata()[place], line.get_ydata()[place]


def test_few_samples_are_drawn_as_they_are_with_a_break_at_the_gap():
    axes = GAPPY.seis.plot(lw=2).axes[0]
    x, y = axes.lines[0].get_data()
    np.testing.assert_array_equal(y, np.insert(GAPPY.values.astype(float), 3000, np.nan))
    np.testing.assert_allclose(seconds(x[[0, 2999, 3001, -1]]), [0, 29.99, 60, 79.99], atol=1e-5)
    assert marks(axes, "gap") == [[29.99, 60]]
    assert axes.lines[0].get_linewidth() == 2


def test_a_spike_of_one_sample_shows_in_lazy_data_and_each_chunk_is_read_once():
    reads = []

    def chunk(number):
        reads.append(number)
        return np.where(np.arange(100_000) + 100_000 * number == 654_321, -9, 1)

    parts = [dask.array.from_delayed(dask.delayed(chunk)(n), (100_000,), int) for n in range(10)]
    da = sx.channel(dask.array.concatenate(parts), fs=100, start=START)
    x, y = da.seis.plot().axes[0].lines[0].get_data()
    assert (y.min(), sorted(reads)) == (-9, list(range(10)))
    assert seconds(x[y.argmin()]) == pytest.approx(6543.21, abs=10_000 / 2000)


def test_overlaps_and_lone_samples_are_marked():
    axes = pieces((0, np.ones(500)), (3, np.ones(100)), (9, [7])).seis.plot().axes[0]
    assert marks(axes, "overlap") == [[3, 4]]
    assert axes.lines[0].get_ydata()[axes.lines[0].get_markevery()].tolist() == [7]


@pytest.mark.parametrize(
    ("start", "length", "ticks", "days"),
    [
        ("2024-03-01T23:59", 120, "00:00", "2024-03-01 to 2024-03-02"),
        ("2024-03-01T12:00", 0.01, "12:00:00.004", "2024-03-01"),
        ("1969-07-21T02:00", 3600, "02:30", "1969-07-21"),
        ("2024-03-01", 30 * 86400, "2024-03-", ""),
    ],
)
def test_the_axis_is_utc_whatever_the_time_zone(start, length, ticks, days):
    with matplotlib.rc_context({"timezone": "Asia/Kathmandu"}):
        axis = sx.channel(np.ones(101), fs=100 / length, start=start).seis.plot().axes[0].xaxis
        assert any(text.get_text().startswith(ticks) for text in axis.get_ticklabels())
        assert axis.get_major_formatter().get_offset() == days


def test_units_are_stated_only_once_the_gain_is_gone():
    da = GAPPY.assign_attrs(gain=1e9, units="um/s2")
    S = sx.SeisData([da, da.seis.unscale(), (GAPPY * 1.0).assign_attrs(id="XX.B..HHZ")])
    assert [axes.get_ylabel() for axes in S.seis.plot().axes] == ["counts", "µm/s²", "amplitude"]


def test_one_id_at_two_rates_shares_a_row_and_rows_can_share_a_scale():
    S = sx.SeisData([pieces((0, [0, 1])), pieces((9, [0, 1]), fs=5), pieces((0, [50, 90]), id="B")])
    first, second = S.to_datatree().seis.plot(equal_scale=True).axes
    assert len(first.lines) == 2
    assert np.ptp(first.get_ylim()) == pytest.approx(np.ptp(second.get_ylim()))


def test_given_axes_are_drawn_on():
    figure, axes = pyplot.subplots()
    assert event().data.seis.plot(ax=axes, event=event()) is figure
    assert [text.get_text().strip() for text in axes.get_legend().texts] == event().data.ids
    GAPPY.seis.plot(ax=axes)
    np.testing.assert_allclose(seconds(axes.get_xlim()), [-5, 79.99], atol=1e-5)


def test_picks_of_an_event_go_onto_continuous_data():
    figure = GAPPY.assign_attrs(id="XX.B..HHZ").seis.plot(event=event().with_data([]))
    uprights = [round(float(seconds(line.get_xdata()[0])), 3) for line in figure.axes[0].lines[1:]]
    assert uprights == [20, 0]
    with pytest.warns(sx.SeisWarning, match="Pass event="):
        event().data.seis.plot()


def test_a_section_places_and_scales_traces_and_picks():
    axes = event().seis.plot_section().axes[0]
    (near, top), (far, farthest) = map(peak_of, axes.lines)
    assert (near, far, axes.get_ylabel()) == (10, 20, "Distance (km)")
    assert [line.get_ydata()[0] for line in axes.lines] == pytest.approx([55.6, 111.2], abs=0.01)
    assert top - 55.6 == pytest.approx(farthest - 111.2, abs=0.01)
    picks = [ends.mean(axis=0) for ends in axes.collections[0].get_segments()]
    np.testing.assert_allclose(picks, [[10, 55.6], [20, 111.2]], atol=0.01)


def test_a_section_can_be_reduced_cut_and_scaled_as_one():
    options = {"velocity": 111_195 / 20, "window": (-1, 2), "normalize": "all", "fill": True}
    axes = event().seis.plot_section(**options).axes[0]
    (near, top), (far, farthest) = map(peak_of, axes.lines)
    assert (near, far) == pytest.approx((0, 0), abs=1e-3)
    assert (top - 55.597) / (farthest - 111.195) == pytest.approx(4, rel=1e-3)
    assert axes.get_xlim() == (-1, 2)


def test_a_gather_is_placed_by_its_offsets_in_metres():
    fields = {"coords": {"offset": [100, -50, 0]}, "misc": {"measurement_system": 2}}
    shot = sx.nodal(np.eye(9, 3), fs=100, **fields).chunk(time=4)
    for by, expected in (("auto", [30.48, -15.24, 0]), ([7, 8, 9], [7, 8, 9])):
        lines = shot.seis.plot_section(by).axes[0].lines
        assert [line.get_ydata()[-1] for line in lines] == pytest.approx(expected)
        assert [peak_of(line)[0] for line in lines] == [0, 0.01, 0.02]


def test_a_spike_in_an_array_reaches_the_screen_at_its_place():
    x = np.zeros((4000, 1500), "i1")
    x[2777, 1001] = -50
    das = sx.nodal(x, fs=100, start=START, distance=2.0 * np.arange(1500)).chunk(time=900)
    figure = das.seis.plot(cmap=matplotlib.colors.ListedColormap(["#00ff00", "white", "white"]))
    picture, axes = pixels(figure), figure.axes[0]
    rows, columns = np.nonzero((picture == (0, 255, 0)).all(axis=-1))
    inside = columns < axes.bbox.x1
    place = (columns[inside].mean() + 0.5, len(picture) - rows[inside].mean() - 0.5)
    day, metres = axes.transData.inverted().transform(place)
    assert (seconds(day), metres) == (pytest.approx(27.77, abs=0.1), pytest.approx(2002, abs=8))


def test_a_small_array_is_shown_whole_and_its_gap_is_empty():
    array = varied_array()
    axes = array.T.seis.plot().axes[0]
    image = axes.images[0].get_array()
    np.testing.assert_array_equal(image.compressed().reshape(3, -1), array.T)
    assert image.mask[:, 70:180].all()
    assert axes.get_ylim() == (-1.25, 6.25)


def test_uneven_channels_keep_their_own_labels():
    axes = sx.nodal(np.eye(3), fs=1, distance=[0, 1, 50]).seis.plot().axes[0]
    assert [text.get_text() for text in axes.get_yticklabels()] == ["0", "1", "50"]


@pytest.mark.parametrize(("hertz", "least"), [(0.05, -1), (20, 1)])
def test_signs_are_shown_only_where_a_cell_has_one(hertz, least):
    wave = np.sin(2 * np.pi * hertz * np.arange(30_000) / 100)
    image = sx.nodal(np.c_[wave, wave], fs=100).seis.plot().axes[0].images[0].get_array()
    assert image.min() == pytest.approx(least, abs=0.06)


def test_a_waterfall_marks_picks():
    points = event().seis.plot_waterfall().axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(
        np.c_[seconds(points[:, 0]), points[:, 1]], [[10, 0], [20, 1]], atol=1e-5
    )


@pytest.mark.parametrize("log", [False, True])
def test_a_spectrogram_shows_a_tone_at_its_time_frequency_and_level(log):
    t = np.arange(6000) / 100
    x = 2000 * np.sin(2 * np.pi * 10 * t) * (np.abs(t - 40) < 1)
    da = pieces((0, x), gain=1000, units="m/s").chunk(1700)
    axes = da.seis.plot_spectrogram(2, overlap=0.5, band=(1, 30), log=log).axes[1]
    (image,) = axes.collections if log else axes.images
    levels = image.get_array()
    row, column = np.unravel_index(levels.argmax(), levels.shape)
    assert (1 + row / 2, 1 + column, axes.get_ylim()) == (10, 40, (1, 30))
    assert levels.max() == pytest.approx(10 * np.log10(2 / 0.75), abs=0.01)  # Hann: 1.5 bins
    assert image.colorbar.ax.get_ylabel() == "dB re 1 m²/s²/Hz"


def test_spectra_that_were_computed_can_be_drawn():
    S = sx.SeisData([GAPPY, pieces((0, noise(900)), fs=20, id="XX.B..BHZ")])
    assert [axes.get_ylim() for axes in S.seis.spectrogram(2).seis.plot().axes] == [
        (0, 50),
        (0, 10),
    ]
    assert len(varied_array().seis.spectrogram(4).seis.plot().axes) == 3
    axes = S.seis.psd(2).seis.plot(period=True).axes[0]
    x, y = axes.lines[0].get_data()
    assert (x[0], x[-1]) == (2, 0.02)
    assert np.median(y) == pytest.approx(10 * np.log10(1000**2 / 50), abs=0.5)
    assert GAPPY.seis.plot_psd().axes[0].get_ylabel() == "Power (dB re 1 counts²/Hz)"


def test_coverage_reads_no_samples():
    S = sx.SeisData([GAPPY, pieces((90, np.ones(100, "i4")), fs=10)])
    paths = sx.write(S, "a.mseed")
    with never_computing():
        figures = sx.open(paths).seis.plot_coverage(), sx.coverage(paths).plot()
    for (axes,) in (figure.axes for figure in figures):
        assert marks(axes, "data") == [[0, 30], [60, 80], [90, 100]]
        assert marks(axes, "gap") == [[29.99, 60], [79.99, 90]]
        assert axes.texts[0].get_text() == "60%"


def test_a_response_is_that_of_a_pendulum():
    fields = {"fs": 100, "gain": 1e8, "units": "m/s", "resp": sx.fctoresp(1, 0.5)}
    S = sx.SeisData([*(sx.channel(id=code, **fields) for code in "ZN"), sx.channel(id="E")])
    with pytest.warns(sx.SeisWarning, match="without a frequency response: E"):
        upper, lower = S.seis.plot_response(output="displacement").axes
    hertz, amplitude = upper.lines[0].get_data()
    expected = 1e8 * 2j * np.pi * hertz * -(hertz**2) / (1 - hertz**2 + 1j * hertz)
    np.testing.assert_allclose(amplitude, abs(expected))
    phase = lower.lines[0].get_ydata()
    np.testing.assert_allclose(phase[np.isfinite(phase)], np.angle(expected, deg=True))
    assert (hertz[-1], upper.get_ylabel()) == (50, "Amplitude (counts per m)")
    assert upper.get_legend().texts[0].get_text() == " Z and 1 more"


def test_before_and_after_spans_just_the_data():
    S = sx.SeisData([GAPPY, GAPPY.assign_attrs(id="XX.B..HHZ")])
    figure = before_and_after(S, sx.SeisData(da / 2 for da in S))
    assert [axes.get_ylabel() for axes in figure.axes] == ["counts"] * 4
    np.testing.assert_allclose(seconds(figure.axes[0].get_xlim()), [0, 79.99], atol=1e-5)


def test_before_and_after_is_two_waterfalls_for_an_array():
    figure = before_and_after(varied_array(), (varied_array() // 2).chunk(time=50))
    assert [axes.images[0].get_array().max() for axes in figure.axes] == [359, 179]


@pytest.mark.parametrize(
    "kind", ["waveforms", "waterfall", "section", "psd", "coverage", "response"]
)
def test_text_from_files_is_no_formula(kind):
    bad = "_$\\bad{$\x1b"
    da = pieces((0, noise(40)), id=bad, name=bad, units=bad, resp=sx.fctoresp(1))
    figure = getattr(da.seis, f"plot_{kind}")()
    figure.draw_without_rendering()
    assert any("bad{" in text.get_text() for text in figure.findobj(matplotlib.text.Text))


@pytest.mark.parametrize("samples", [[3], [0, 0, 0], [np.nan, np.nan], [True, False]])
@pytest.mark.filterwarnings("error")
def test_degenerate_samples_are_drawn(samples):
    da = sx.channel(samples, id=ID, fs=1, start=START)
    for figure in (da.seis.plot(), da.seis.plot_waterfall()):
        first, last = seconds(figure.axes[0].get_xlim())
        assert first < len(samples) / 2 < last + 0.1
    assert len(da.seis.plot_section().axes[0].lines) == 1


def test_irregular_samples_are_dots():
    line = sx.channel([1, 5], times=[at(0), at(7)]).seis.plot().axes[0].lines[0]
    assert (line.get_marker(), seconds(line.get_xdata()).round(3).tolist()) == (".", [0, 7])


def test_what_is_left_out_is_reported():
    with pytest.warns(sx.SeisWarning, match="without samples: XX.B"):
        sx.SeisData([GAPPY, sx.channel(id="XX.B")]).seis.plot()
    with pytest.warns(sx.SeisWarning, match="place is not known"):
        sx.SeisData([GAPPY, GAPPY]).seis.plot_section([1, np.nan])
    wide = sx.nodal(np.ones((2, 3000)), fs=1).chunk()
    with pytest.warns(sx.SeisWarning, match="first 24 of 3000"):
        assert len(wide.seis.plot_waveforms(ax=pyplot.figure().gca()).axes[0].lines) == 24
    with pytest.warns(sx.SeisWarning, match="one in 2 of 301"):
        assert len(sx.nodal(np.ones((2, 301)), fs=1).seis.plot_section().axes[0].lines) == 151


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GAPPY[:0].seis.plot(), "no samples"),
        (lambda: sx.SeisData().seis.plot(), "no samples"),
        (lambda: sx.SeisData().seis.plot_coverage(), "no samples"),
        (lambda: xr.DataArray([1]).seis.plot(), "no time axis"),
        (lambda: (GAPPY * 1j).seis.plot(), "not real"),
        (lambda: GAPPY.seis.plot(ax="left"), "matplotlib axes"),
        (lambda: GAPPY.seis.plot(event="e1"), "SeisEvent"),
        (lambda: GAPPY.seis.plot_waterfall(show="rms"), "'signed'"),
        (lambda: GAPPY.seis.plot_section("distance"), "known distance"),
        (lambda: GAPPY.seis.plot_section(velocity=6000), "by distance"),
        (lambda: GAPPY.seis.plot_section(window=(40, 50)), "No samples lie"),
        (lambda: GAPPY.seis.plot_section(window=5), "window is"),
        (lambda: GAPPY.seis.plot_spectrogram(band=(60, 70)), "Widen the band"),
        (lambda: GAPPY.seis.psd().seis.plot_psd(10), "already"),
        (lambda: GAPPY.seis.plot_response(), "attach_meta"),
        (
            lambda: GAPPY.seis.correlate(GAPPY, max_lag=1, length=9).seis.plot_waveforms(),
            "xarray's own",
        ),
    ],
)
def test_a_mistake_names_the_remedy_and_leaves_no_figure(call, message):
    with pytest.raises(sx.SeisError, match=message):
        call()
    assert pyplot.get_fignums() == []
