import pickle
import re

import pytest

import seisxr as sx
from seisxr.formats import registry
from seisxr.formats.contract import Format
from tests.helpers import ROOT


def test_an_entry_tells_abilities_and_options():
    info = sx.formats["MiniSEED"]
    assert (info.name, info.reads[0], info.writes) == ("mseed", "channels", ("channels",))
    assert "record_length" in info.options["sx.write"]
    assert "verify=False" in repr(info)
    assert "verify=False" in info._repr_html_()
    assert sx.formats["zarr"].writes[:2] == ("channels", "nodal arrays")


def test_the_table_has_a_line_for_every_format():
    names = sorted(known.name for known in registry.every_format())
    assert list(sx.formats) == names
    assert [line.split()[0] for line in repr(sx.formats).splitlines()[1:-1]] == names


def test_a_plug_in_is_listed_and_its_text_stays_text(monkeypatch):
    plugin = Format("mine", "<i>mine</i>", scan=lambda file, *, depth=3: [])
    monkeypatch.setattr(registry, "_plugins", lambda: [plugin])
    assert sx.formats["mine"].options == {"sx.read": {"depth": 3}}
    assert "pass format=" in repr(sx.formats["mine"])
    assert "&lt;i&gt;mine" in sx.formats._repr_html_()
    assert "<i>" not in sx.formats["mine"]._repr_html_()


def test_an_unknown_name_lists_the_known_ones():
    assert "gse9" not in sx.formats
    with pytest.raises(KeyError, match="The formats are: .*mseed"):
        sx.formats["gse9"]


def test_the_guide_is_still_the_package():
    import seisxr.formats.contract

    assert seisxr.formats.contract.Format is Format
    assert pickle.loads(pickle.dumps(sx.formats)) in {sx.formats}


def test_the_manual_lists_what_every_format_does():
    def quoted(cell):
        return set(re.findall("`(.+?)`", cell))

    lines = (ROOT / "docs" / "formats.md").read_text("utf-8").splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    listed = {
        re.findall("`(.+?)`", row[0])[0]: (row[1], row[2], *map(quoted, row[3:6]))
        for row in rows
        if len(row) == 7 and "`" in row[0]
    }
    assert listed == {
        name: (
            ", ".join(info.reads),
            ", ".join(info.writes),
            {key for caller, keys in info.options.items() if caller != "sx.write" for key in keys},
            set(info.options.get("sx.write", ())),
            set(info.suffixes if info.writes else ()),
        )
        for name, info in sx.formats.items()
        if ", through " not in info.description
    }


def test_the_manual_lists_every_bridged_format():
    page = (ROOT / "docs" / "formats" / "bridges.md").read_text("utf-8")
    bridged = [name for name, info in sx.formats.items() if ", through " in info.description]
    assert len(bridged) > 30
    assert [name for name in bridged if f"`{name}`" not in page] == []
