import pytest
from hypothesis import given
from hypothesis import strategies as st

from eluwatch.daemon.store.targets import digest, label


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("json://lab:SECRET@127.0.0.1:9000/SECRET?+Key=SECRET", "json://127.0.0.1:9000"),
        ("mailtos://lab:SECRET@example.org?to=qc%40example.org", "mailtos://example.org to qc@example.org"),
        ("mailto://example.org?user=a@example.org&pass=SEC@RET", "mailto://example.org"),
        ("json://[::1]:9000/hook", "json://[::1]:9000"),
    ],
)
def test_a_label_shows_the_server_and_the_recipients(url, expected):
    assert label(url) == expected


@pytest.mark.parametrize(
    "url", ["slack://SECRET/SECRET/SECRET", "tgram://1:SECRET/2", "pover://SECRET@SECRET", "lab:SECRET@host"]
)
def test_a_token_in_the_place_of_a_host_is_not_shown(url):
    assert "SECRET" not in label(url).upper()


@given(st.lists(st.sampled_from(["SECRET", "77777", *"/?#@:&= %"]), min_size=1, max_size=6).map("".join))
def test_no_part_of_a_password_is_shown_even_if_its_signs_were_not_escaped(password):
    shown = label(f"mailto://lab:{password}@example.org?to=qc@example.org")
    assert "SECRET" not in shown
    assert "77777" not in shown


def test_targets_that_differ_only_in_a_token_are_told_apart():
    assert digest("slack://a/b/c") != digest("slack://a/b/d")
    assert label("slack://a/b/c") != label("slack://a/b/d")
