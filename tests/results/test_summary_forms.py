import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
from hypothesis import example, given
from hypothesis import strategies as st

from jaxregime.results.summary import summarize

NAMES = st.text(r"ab1 <>&%$#_{}\~^|[]*-=", min_size=1).filter(lambda name: name == name.strip())
SPELLED = {"backslash": "\\", "asciitilde": "~", "asciicircum": "^", "less": "<", "greater": ">"}


def summary_of(name):
    table = pd.DataFrame({"weight": [-0.123456]}, [name])
    return summarize("Title", {"Fact": name}, table.round(2), [name], {"weights": table})


def typeset(latex):
    """What TeX would print, for text that holds no markup. Any other is an error."""
    printed = ""
    for spelled, escaped, grouped, plain in re.findall(
        r"\\text([a-z]+)\{\}|\\([&%$#_{}])|\{([\[*]?)\}|(--|.)", latex
    ):
        assert not plain or plain not in [*"\\&%$#_{}~^<>|[*", "--"]
        printed += (SPELLED | {"bar": "|", "": ""})[spelled] + escaped + grouped + plain
    return printed


@given(NAMES)
@example("$x$ & 50%")
@example(r"\input{a}--")
def test_latex_prints_a_name_as_written(name):
    lines = summary_of(name).to_latex().splitlines()
    label, number = lines[lines.index(r"\midrule") + 1].rsplit(" & ", 1)
    assert (typeset(label), number) == (name, r"$-$0.12 \\")


@given(NAMES.filter(lambda name: "  " not in name))
@example("<b>")
def test_html_shows_a_name_as_written(name):
    texts, parser = [], HTMLParser()
    parser.handle_data = texts.append
    parser.feed(summary_of(name)._repr_html_())
    assert texts.count(name) >= 3


def test_the_frame_is_unrounded_and_survives_pickling():
    summary = pickle.loads(pickle.dumps(summary_of("a")))
    assert summary.to_frame().loc["a", "weight"] == -0.123456
    assert "-0.12" in summary._repr_html_()


def test_standard_errors_stand_beside_their_estimates():
    estimates = pd.DataFrame([[1.0, 2.0]], ["mean"], ["regime 0", "regime 1"])
    tables = {"estimates": estimates, "standard errors": estimates / 10}
    frame = summarize("Title", {}, estimates, [], tables).to_frame()
    np.testing.assert_array_equal(frame, [[1, 0.1, 2, 0.2]])
    assert frame.loc["mean", ("regime 1", "standard error")] == 0.2


def test_latex_rows_match_the_columns_under_labels_of_two_levels():
    labels = pd.MultiIndex.from_product([["a", "b"], [0, 1]])
    table = pd.DataFrame(np.eye(4), labels, labels)
    latex = summarize("Title", {}, table, [], {"table": table}).to_latex()
    assert r"\begin{tabular}{llrrrr}" in latex
    assert [line.count("&") for line in latex.splitlines() if line.endswith(r"\\")] == [5] * 6


def test_a_fit_shows_in_a_notebook_as_its_table(fit):
    assert f"<td>{fit.model.jump_rate[1]:.4g}" in fit._repr_html_()
