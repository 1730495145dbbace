"""The notebook displays, as a browser would parse them."""

import re

import numpy as np
from lxml import html
from matplotlib import pyplot

import seisxr as sx
from tests.helpers import START, never_computing, pieces

MARKUP = "<script>x</script><img src=x onerror='y'>&amp;"


def test_text_from_files_stays_text():
    picks = {MARKUP: sx.SeisPha(tt=1, pol=MARKUP)}
    da = pieces((0, [1, 2]), id=MARKUP, units=MARKUP).assign_attrs(pha=picks).chunk()
    hdr = sx.SeisHdr(MARKUP, START, mag=sx.EQMag(1, MARKUP), typ=MARKUP, int=(3, MARKUP))
    with never_computing():
        pages = [shown._repr_html_() for shown in (sx.SeisData(da), sx.SeisEvent(hdr, data=da))]
    for page, count in zip(map(html.fromstring, pages), (2, 9), strict=True):
        assert page.xpath("//script | //img") == []
        assert page.text_content().count(MARKUP) == count


def test_the_bar_shows_where_a_channel_has_data():
    S = sx.SeisData([pieces((0, np.ones(2000)), (50, np.ones(5001))), pieces((75, np.ones(2501)))])
    rows = html.fromstring(S._repr_html_()).xpath("//tbody/tr")
    widths = [re.findall(r"width:(\d+)px", html.tostring(row).decode()) for row in rows]
    assert widths == [["20", "30", "50"], ["75", "25"]]


def test_a_figure_that_a_cell_has_shown_is_not_shown_again(monkeypatch):
    figure = pieces((0, [1, 2])).seis.plot()
    figure._repr_html_()
    assert pyplot.get_fignums() == [figure.number]
    monkeypatch.setattr(pyplot, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_html_()
    assert pyplot.get_fignums() == []


def test_a_gap_of_one_sample_is_amber_even_at_the_edge_of_a_step():
    S = sx.SeisData(pieces((0, np.ones(5000)), (50.01, np.ones(5000))))
    assert S._repr_html_().count("#f0a202") == 1


def test_metadata_shows_its_epochs():
    epoch = sx.channel(id="XX.A..HHZ").assign_attrs(epoch=(np.datetime64("2020", "us"), None))
    assert "2020-01-01T00:00:00  open" in repr(sx.SeisData(epoch))
