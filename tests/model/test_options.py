import dataclasses
import inspect
import pickle
from pathlib import Path

import pytest

import seisxr as sx


def test_options_last_until_changed_again():
    before = sx.get_options()
    sx.set_options(timeout=5)
    try:
        assert (sx.get_options().timeout, before.timeout) == (5, 30)
    finally:
        sx.set_options(timeout=30)


def test_blocks_nest_and_restore_even_after_an_error():
    with sx.set_options(timeout=5, server="GFZ"):
        with pytest.raises(ZeroDivisionError), sx.set_options(timeout=1) as inner:
            _ = inner.timeout / 0
        assert (inner.timeout, inner.server, sx.get_options().timeout) == (1, "GFZ", 5)
    assert (sx.get_options().timeout, sx.get_options().server) == (30, "IRIS")


def test_every_default_is_a_value_that_can_be_set_and_editors_see_it():
    defaults = sx.get_options()
    with sx.set_options(**dataclasses.asdict(defaults)) as again:
        assert again == defaults == pickle.loads(pickle.dumps(again))
    assert list(inspect.signature(sx.set_options).parameters) == list(vars(defaults))


def test_values_are_copied():
    band, parameters = [2, None], {"quality": "B"}
    with sx.set_options(filter_band=band, request_parameters=parameters, save_folder=Path("raw")):
        band[0], parameters["quality"] = 9, "D"
        options = sx.get_options()
        assert options.filter_band == (2, None)
        assert (options.request_parameters, options.save_folder) == ({"quality": "B"}, "raw")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("timeout", 0),
        ("timeout", "30"),
        ("timeout", float("nan")),
        ("timeout", True),
        ("filter_order", 2.5),
        ("filter_band", (8, 1)),
        ("filter_band", (None, None)),
        ("filter_band", 3),
        ("filter_design", "bessel"),
        ("box", (46, 45, -122, -121)),
        ("box", (-122, -121, 45, 46)),
        ("circle", (45, -122, 3)),
        ("event_magnitude", "69"),
        ("seedlink_port", 70000),
        ("prune", "no"),
        ("request_parameters", "a=b"),
    ],
)
def test_a_bad_value_is_named_and_nothing_changes(name, value):
    before = sx.get_options()
    with pytest.raises(ValueError, match=f"option {name} must be"):
        sx.set_options(server="GFZ", **{name: value})
    assert sx.get_options() == before


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(sx.SeisError, match="Did you mean timeout"):
        sx.set_options(time_out=3)
