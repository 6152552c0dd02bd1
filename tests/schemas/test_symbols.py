from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marginwatch.schemas.errors import Unusable
from marginwatch.schemas.symbols import OptionSymbol, canonical, parse_option

NEARLY_OSI = st.from_regex(r" ?[A-Za-z0-9.]{0,7} {0,4}\d{5,7}[CPcpX]\d{7,9}\n?", fullmatch=True)


def test_an_osi_symbol_padded_or_not():
    series = OptionSymbol("SPXW", date(2023, 10, 20), False, 4400.0)
    assert parse_option("SPXW  231020P04400000") == parse_option("SPXW231020P04400000") == series
    assert canonical("spxw  231020p04400000 ") == "SPXW231020P04400000"
    assert parse_option("BRK.B") is None


@pytest.mark.parametrize(
    "text", ["SPX230230C04400000", "SPX231020C00000000", "SPX231020C4400000", "", "A\0"]
)
def test_a_bad_symbol_is_refused(text):
    with pytest.raises(Unusable):
        canonical(text)


@given(st.text(max_size=45) | NEARLY_OSI)
@settings(max_examples=600, deadline=None, derandomize=True)
def test_any_text_is_refused_or_has_one_spelling(text):
    try:
        spelled = canonical(text)
    except Unusable:
        return
    assert canonical(spelled) == spelled
    assert str(parse_option(spelled) or spelled) == spelled


@given(
    st.from_regex(r"[A-Z][A-Z0-9]{0,5}", fullmatch=True),
    st.dates(date(2000, 1, 1), date(2099, 12, 31)),
    st.booleans(),
    st.integers(1, 99_999_999),
)
@settings(deadline=None, derandomize=True)
def test_every_series_survives_its_symbol(root, expiry, is_call, thousandths):
    series = OptionSymbol(root, expiry, is_call, thousandths / 1000)
    assert parse_option(str(series)) == series
