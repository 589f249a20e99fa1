import ipaddress

import polars as pl
from hypothesis import example, given, settings
from hypothesis import strategies as st

from wanplan.model.prefix_text import parse_prefixes, spell_prefixes

GROUPS = st.lists(st.sampled_from([0, 0, 0, 1, 0xAB, 0xABC, 0xFFFE]), min_size=8, max_size=8)
V6 = GROUPS.map(lambda groups: ipaddress.IPv6Address(b"".join(each.to_bytes(2) for each in groups)))
PIECES = [
    "",
    ":",
    ":",
    "::",
    ".",
    "/",
    "0",
    "1",
    "01",
    "255",
    "256",
    "fF",
    "abcd",
    "12345",
    "g",
    "1.2.3.4",
    "1:2:3",
    "é",
]
TEXTS = (
    st.lists(st.sampled_from(PIECES), max_size=12).map("".join)
    | st.builds("{}/{}".format, V6 | st.ip_addresses(v=4), st.integers(0, 130))
    | V6.map(lambda address: address.exploded)
)


def usual(text):
    try:
        return None if "." in text.partition("/")[2] else str(ipaddress.ip_interface(text))
    except ValueError:
        return None


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(TEXTS, min_size=10))
@example(
    ["1:2:3:4:5:6:7::", "::2:3:4:5:6:7:8", "1::2:3:4:5:6:7:8", "1:2:3:4:5:6:1.2.3.4", "1:2:3:4:5:6:7:1.2.3.4"]
)
@example(
    [
        "::",
        ":::",
        "1::",
        "::1:",
        ":1::",
        "1::2::3",
        "1:2:3:4:5:6:7:8:",
        "1:2:3:4:5:6:7:8::",
        "::/00",
        "1.1.1.1/",
    ]
)
def test_text_is_read_and_written_as_ipaddress_does(texts):
    assert spell_prefixes(parse_prefixes(pl.Series(texts))).to_list() == list(map(usual, texts))
