"""``seisxr qc`` on a synthetic archive with known faults."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import lxml.html
import numpy as np
import pytest
from click.testing import CliRunner

import seisxr as sx
from seisxr.analysis.health import Health, summarise
from seisxr.cli import main
from seisxr.model.containers import unwrap

pytestmark = pytest.mark.filterwarnings("always::seisxr.SeisWarning")

SIZE = 40_000  # samples at 1 Hz
HOSTILE = 'XX.<img src=x onerror="document.title=1">..LHZ'
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)


def noise(seed=0, size=SIZE):
    return np.random.default_rng(seed).normal(5000, 300, size).round().astype(np.int32)


def channel(name, samples, start=0, **fields):
    when = np.datetime64("2024-03-01") + np.timedelta64(start, "s")
    return sx.channel(samples, id=f"XX.{name}..LHZ", fs=1, start=when, **fields)


def run(line):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def table(path):
    rows = lxml.html.parse(path).findall(".//tbody/tr")
    return {row[0].text_content(): [cell.text for cell in row[1:-1]] for row in rows}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("qc")
    dead = noise(1)
    dead[1000:13_000] = 0
    clipped = noise(2)
    clipped[2000:2020] = 2**23 - 1
    channels = [channel("GOOD", noise()), channel("DEAD", dead), channel("CLIP", clipped)]
    channels += [channel("GAP", noise(3, 16_000)), channel("GAP", noise(4, 20_000), 20_000)]
    channels += [channel("LOUD", noise(5) * 1000)]
    sx.write(channels, folder / "in", layout="sds")
    sx.write(channel("A", noise()).seis.update(id=HOSTILE), folder / "in" / "odd.zarr")
    (folder / "in" / "notes.mseed").write_bytes(b"no seismogram")
    fields = {"gain": 6e9, "units": "m/s2", "resp": sx.PZResp(), "loc": sx.GeoLoc(lat=1, lon=2)}
    names = ["GOOD", "DEAD", "CLIP", "GAP", "LOUD", "GONE"]
    sx.write([channel(name, noise(), **fields) for name in names], folder / "stations.xml")
    page = folder / "qc.html"
    return page, run(["qc", f"{folder}/in", "--meta", f"{folder}/stations.xml", "-o", str(page)])


def test_each_fault_is_measured_and_the_worst_come_first(report):
    page, output = report
    rows = table(page)
    assert [id.split(".")[1] for id in rows][:4] == ["LOUD", "DEAD", "GAP", "CLIP"]
    assert rows["XX.GOOD..LHZ"][1:6] == ["100.0%", "0", "0", "0 s", "0"]
    assert rows["XX.GAP..LHZ"][1:3] == ["90.0%", "1"]
    assert rows["XX.DEAD..LHZ"][4:6] == ["3.33 h", "0"]
    assert rows["XX.CLIP..LHZ"][4:6] == ["0 s", "20"]
    assert rows["XX.LOUD..LHZ"][6] == "100.0%"
    assert rows[HOSTILE][6] == "unknown"
    assert output.count("notes.mseed") == 1
    text = page.read_text("utf-8")
    assert "2024-03-01 04:26:40 for 66.7 min" in text
    assert "without samples: XX.GONE..LHZ" in text
    assert not re.search(r'(src|href)="(?!data:|#)', text)


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_the_page_works_in_a_browser(report, tmp_path):
    shutil.copy(report[0], "qc.html")
    Path("visit.html").write_text("""<iframe src="qc.html" width="1200"></iframe><pre></pre><script>
    onload = () => {
      const page = frames[0].document;
      const shown = (what) => [...page.querySelectorAll(what)].filter((one) => one.offsetHeight);
      const ids = (what) => shown(what).map((one) => one.textContent);
      const seen = {title: page.title, widths: [...page.images].map((one) => one.naturalWidth)};
      shown("button").find((one) => one.textContent == "Clipped").click();
      seen.sorted = ids("tbody a");
      const search = page.querySelector("input");
      search.value = "<IMG";
      search.dispatchEvent(new Event("input"));
      seen.found = [ids("tbody a"), ids("h2")];
      document.querySelector("pre").textContent = JSON.stringify(seen);
    };</script>""")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files"]
    flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-proxy-server", f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    command = [BROWSER, *flags, (tmp_path / "visit.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom)[1]))

    assert seen["title"].startswith("Station quality")
    assert seen["widths"] == [840] * 6
    assert seen["sorted"][0] == "XX.CLIP..LHZ"
    assert seen["found"] == [[HOSTILE], [HOSTILE]]


def test_damaged_samples_cost_one_warning_and_their_record():
    sx.write(channel("GOOD", noise()), "in/good.mseed")
    sx.write(channel("BAD", noise()), "in/bad.mseed")
    content = bytearray(Path("in/bad.mseed").read_bytes())
    content[4096 + 128 : 8192] = b"\xff" * (4096 - 128)
    Path("in/bad.mseed").write_bytes(content)

    output = run("qc in")
    assert output.count("Warning") == 1
    assert "bad.mseed" in output
    assert [(id, row[2]) for id, row in table("qc.html").items()] == [
        ("XX.BAD..LHZ", "1"),
        ("XX.GOOD..LHZ", "0"),
    ]
    assert "--overwrite" in CliRunner().invoke(main, "qc in").output


def test_coverage_counts_the_time_that_was_asked_for():
    sx.write(channel("A", noise(size=1800)), "a.mseed")
    run("qc a.mseed --start 2024-03-01 --end 2024-03-01T02:00")
    assert table("qc.html")["XX.A..LHZ"][:2] == ["75.0%", "25.0%"]


def test_neither_a_reset_clock_nor_part_of_a_sample_spoils_the_coverage():
    late = sx.channel(noise(size=1800), id="XX.B..LHZ", fs=1, start="2024-03-01T00:00:00.4")
    reset = sx.channel(noise(size=20), id="XX.B..LHZ", fs=1, start="1970-01-01")
    sx.write([channel("A", noise(size=1800)), late, reset], "a.mseed")
    assert "Check the clock" in run("qc a.mseed")
    assert [row[1] for row in table("qc.html").values()] == ["100.0%", "100.0%"]


def health_of(da):
    (record,) = unwrap(sx.SeisData(da))
    health = Health.of_headers([record], (0, 1))
    health.add(record, np.asarray(summarise(record)))
    return health


@pytest.mark.parametrize("chunks", [None, 607, 5000])
def test_dead_stretches_are_exact_across_blocks_and_chunks(chunks):
    samples = noise().astype(float)
    samples[590:620] = 7.5
    samples[3000:3029] = 7.5  # one too few
    samples[5990:8000] = np.nan
    da = sx.channel(samples, fs=1)
    health = health_of(da.chunk(chunks) if chunks else da)
    assert health.dead_seconds == 30 + 2010
    assert (np.array(health.dead.pairs()) // 10**9).tolist() == [[590, 620], [5990, 8000]]


@pytest.mark.parametrize("step", [1, 64])
@pytest.mark.parametrize("size", [2, 10, 300])
def test_coarse_noise_and_smooth_peaks_are_not_clipping(size, step):
    rough = np.random.default_rng(size).normal(0, size, SIZE)
    smooth = (size + 9.45) * np.sin(np.arange(SIZE) / 40)
    for samples in (rough, smooth):
        assert health_of(channel("A", step * samples.round().astype(int))).clipped_samples == 0


def test_clipping_is_found_beside_a_spike_that_passes_the_limit():
    samples = noise().clip(4300, 5700)
    expected = np.isin(samples[600:], [4300, 5700]).sum() + (samples[:600] == 4300).sum()
    samples[5] = 10**6
    assert health_of(channel("A", samples)).clipped_samples == pytest.approx(expected, abs=10)
