"""Writes the API reference, a page for each subject, and turns public names into links."""

import fnmatch
import inspect
import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

import seisxr
from seisxr.accessor import SeisAccessor

ACCESSOR = "seisxr.accessor.SeisAccessor"

# A name with a dot before it is on the accessor. Each public name goes to its first match.
SUBJECTS = {
    "Recordings and collections": """
        channel nodal SeisData seis .fs .gaps .segments .to_plain
        .select .only .find .drop .drop_duplicates .pull .append .sort .prune .update .namestrip
        .window .windows .cut .note .clear_notes .changes .history""",
    "Reading and writing": """
        read open read_nodal open_nodal open_result write scan guess header formats
        read_objects get_file_ver set_file_ver asdf""",
    "Archives": "Archive coverage Coverage",
    "Processing": """
        .demean .detrend .taper .filter .filtfilt .resample .align .differentiate .integrate
        .normalize .whiten .env .ungap .nanfill .merge .sync .stack .apply""",
    "Stations and responses": """
        read_meta attach_meta .unscale .rescale .remove_resp .translate_resp .simulate
        .convert_seis .response .rotate *Resp PZResp64 fctoresp resptofc resp_a0
        GeoLoc GenLoc NodalLoc UTMLoc XYLoc units2ucum vucum validate_units""",
    "Events": """
        read_events event_table SeisEvent SeisHdr EQLoc EQMag SeisSrc SourceTime
        PhaseCat SeisPha gcdist distaz get_pha""",
    "Spectra and station quality": ".psd .spectrogram .ppsd noise_models",
    "Detection": ".sta_lta .triggers .match",
    "Ambient noise": ".correlate .dvv",
    "Arrays and fibres": ".beamform .fk_* .remove_common_mode .strain_rate .bin_channels",
    "Plots": ".plot* plot*",
    "Data centres": "get_data get_event_data get_events get_stations fdsn_servers ServerError",
    "Live data": "seedlink* SeedLink* has_station has_stream",
    "Other libraries": "from_* to_* .to_*",
    "Options, errors and helpers": """
        set_options get_options SeisError FormatError SeisWarning codes dates random""",
}

_CALL = re.compile(r"(?P<owner>sx\.|\w*\.seis\.)?(?P<name>[A-Za-z][\w.]*)(?P<arguments>\(.*\))?")
# In prose these are mostly arguments, attributes, formats or xarray's own.
_COMMON_WORDS = {"asdf", "channel", "fs", "header", "nodal", "open", "seis", "window", "append"}


def public_names():
    """List all public names, in the spelling of `SUBJECTS`."""
    return [*seisxr.__all__, *(f".{name}" for name in dir(SeisAccessor) if name[0] != "_")]


def names_by_subject():
    """Sort the public names, and refuse one that has no subject."""
    left = public_names()
    found = {}
    for subject, patterns in SUBJECTS.items():
        found[subject] = []
        for pattern in patterns.split():
            matches = [name for name in left if fnmatch.fnmatchcase(name, pattern)]
            found[subject] += matches
            left = [name for name in left if name not in matches]
    if left:
        raise LookupError(f"Give these names a subject in {__file__}: {left}")
    return found


def _value(name):
    return getattr(SeisAccessor, name[1:]) if name[0] == "." else getattr(seisxr, name)


def _target(name):
    if name[0] == ".":
        return ACCESSOR + name
    return "seisxr.formats.guide.Guide" if name == "formats" else f"seisxr.{name}"


def _directive(name):
    value = _value(name)
    target = _target(name)
    if isinstance(value, property):
        return f".. autoproperty:: {target}"
    if name[0] == ".":
        return f".. automethod:: {target}"
    if name == "formats" or inspect.isclass(value):
        return f".. autoclass:: {target}\n   :members:"
    if inspect.ismodule(value):
        return f".. automodule:: {target}\n   :members:"
    if inspect.isfunction(value):
        return f".. autofunction:: {target}"
    return f".. py:data:: {name}\n   :module: seisxr\n\n   {_summary(name)}"


def _summary(name):
    value = type(seisxr.formats) if name == "formats" else _value(name)
    return inspect.getdoc(value).splitlines()[0]


def _link(name):
    spelled = f".seis{name}" if name[0] == "." else f"sx.{name}"
    return f":py:obj:`{spelled} <{_target(name)}>`"


def _page(subject, names):
    lines = [subject, "=" * len(subject), "", ".. list-table::", "   :widths: 30 70", ""]
    for name in names:
        lines += [f"   * - {_link(name)}", f"     - {_summary(name)}"]
    for name in names:
        lines += ["", _directive(name)]
    return "\n".join(lines) + "\n"


def write_pages(app):
    """Write ``api/``, which git ignores."""
    index = ["API reference", "=============", ""]
    index += ["``sx`` is ``import seisxr as sx``. Arrays, collections and events have ``.seis``."]
    pages = {}
    for subject, names in names_by_subject().items():
        stem = re.sub(r"\W+", "-", subject.lower())
        pages[stem] = _page(subject, names)
        index += ["", f":doc:`{stem}`", "   " + ", ".join(map(_link, names))]
    index += ["", ".. toctree::", "   :hidden:", "", *(f"   {stem}" for stem in pages)]
    pages["index"] = "\n".join(index) + "\n"
    folder = Path(app.srcdir, "api")
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.rst"):
        old.unlink()
    for stem, text in pages.items():
        (folder / f"{stem}.rst").write_text(text, encoding="utf-8")


def link_names(app, tree):
    """Link each piece of inline code that is a public name, or a call of one."""
    known = set(public_names())
    for literal in list(tree.findall(nodes.literal)):
        call = _CALL.fullmatch(literal.astext())
        is_taken = isinstance(literal.parent, nodes.reference | nodes.title | addnodes.pending_xref)
        if call is None or is_taken:
            continue
        name, _, member = call["name"].partition(".")
        if call["owner"]:
            spellings = [name if call["owner"] == "sx." else f".{name}"]
        else:
            spellings = [] if name in _COMMON_WORDS else [f".{name}", name]
        for spelling in filter(known.__contains__, spellings):
            target = f"{_target(spelling)}.{member}".rstrip(".")
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target)
            literal.replace_self(link)
            link += literal
            break


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("doctree-read", link_names)
