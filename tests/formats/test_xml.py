import pytest

import seisxr as sx
from seisxr.formats.common import xml

DOCUMENT = '<?xml version="1.0" encoding="{}"?>\n<q:a xmlns:q="urn:x">\n<b>Zürich</b><b>2</b></q:a>'
READERS = [xml.parse, lambda file: [element.text for element in xml.stream(file, "b")]]


@pytest.mark.parametrize("declared", ["UTF-8", "ISO-8859-1", "UTF-16"])
@pytest.mark.parametrize("actual", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_text_survives_any_encoding_whatever_is_declared(declared, actual):
    file = xml.in_memory(("\r\n" + DOCUMENT.format(declared)).encode(actual))
    assert xml.root_tag(file) == "a"
    assert [element.text for element in xml.stream(file, "b")] == ["Zürich", "2"]
    assert xml.place(xml.parse(file)[0]) == "line 4"


@pytest.mark.parametrize(
    ("content", "tag"),
    [(b"", ""), (b"\0\1<a>", ""), (b"<!-- <b> ", ""), (b"<!--" + b"<b> " * 2000 + b"--><c/>", "c")],
    ids=["empty", "binary", "open comment", "long comment"],
)
def test_the_root_is_found_behind_comments_only(content, tag):
    assert xml.root_tag(xml.in_memory(content)) == tag


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'\n<!DOCTYPE a [<!ENTITY e "text">]><a><b>&e;</b></a>', "line 2: the DOCTYPE"),
        (b'<!DOCTYPE a SYSTEM "own.dtd"><a/>', "line 1: the DOCTYPE"),
        (b"<a><b>1&e;2</b></a>", "line 1: this is not well-formed"),
        (b"<a>" * 1000 + b"</a>" * 1000, "depth"),
        (b"<a>\n<b>1</b>\n<b>", "line 3: this is not well-formed"),
        (b'<?xml version="1.0" encoding="rot13"?><a>\xe9</a>', "encoding 'rot13'"),
        (b"", "line 1"),
    ],
    ids=["entity", "dtd", "undefined", "deep", "cut", "encoding", "empty"],
)
def test_unsafe_or_broken_documents_are_refused_by_line(read, content, message):
    with pytest.raises(sx.FormatError, match=f"made.xml: .*{message}"):
        read(xml.in_memory(content, "made.xml"))


def test_streaming_keeps_ancestors_and_drops_what_was_yielded():
    file = xml.in_memory(b'<a code="X"><name>N</name>' + b"<b><c/></b>" * 50_000 + b"</a>")
    for element in xml.stream(file, "b"):
        parent = element.getparent()
    assert (parent.get("code"), parent.findtext("name"), len(parent)) == ("X", "N", 2)


def test_a_stray_byte_does_not_turn_utf8_into_latin1():
    with pytest.warns(sx.SeisWarning, match="line 2: bytes that are not UTF-8"):
        assert xml.parse(xml.in_memory(b"<a>G\xc3\xbcn\n\xeb</a>")).text == "Gün\n\ufffd"
