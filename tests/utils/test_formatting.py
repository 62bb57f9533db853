from gbst_core.utils.formatting import counted, listed, p_text


def test_counts_agree_with_their_noun():
    assert [counted(n, "loan") for n in (0, 1, 2000)] == ["0 loans", "1 loan", "2,000 loans"]


def test_lists_read_as_sentences():
    assert [listed("abc"[:n]) for n in range(4)] == ["", "a", "a and b", "a, b and c"]
    assert listed("abc", "or") == "a, b or c"
    assert listed("abc", most=3) == "a, b and c"
    assert listed("abcd", most=2) == "a, b and 2 more"
    assert listed(["Cox, ridge", "GBST", "XGBoost"]) == "Cox, ridge; GBST and XGBoost"


def test_a_p_value_is_never_rounded_up_to_a_level_that_it_passed():
    shown = map(p_text, (0.0499, 0.05, 0.0099, 0.01, 0.0312, 0.0004, float("nan")))
    assert list(shown) == ["0.049", "0.050", "0.009", "0.010", "0.031", "< 0.001", "–"]
