"""`plot`, `plot_cdf` and `to_latex`."""

import io
import re
import shutil
import subprocess

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from pylatexenc.latex2text import LatexNodes2Text

import edgepad
from edgepad.experiments.reports.columns import Column
from edgepad.experiments.reports.latex import as_text
from edgepad.experiments.reports.style import look_of, told_apart

AWKWARD = r"[a]_b & 50% #1 $x^2$ \\input{y} ~<|> -- ε-Größe"


@pytest.fixture(scope="module")
def results():
    options = {"sweep": {"task.bits": [3e5, 2e5]}, "settings": {"network.cells": 3}, "per_user": True}
    options["metrics"] = {AWKWARD: lambda users: users["power_w"].max()}
    return edgepad.run("loaded", drops=5, algorithms="cpad,jpad,local,bound", placement="inline", **options)


def curves(figure):
    return {line.get_label(): line.get_ydata().tolist() for line in figure.axes[0].lines}


@pytest.mark.parametrize("column", ["settling_rounds", "total_bytes", "sinr_db", AWKWARD])
def test_any_column_is_plotted_for_the_chosen_algorithms_in_order(results, column):
    figure = results.plot(column, algorithms=["jpad", "cpad"], labels={"cpad": "_mine"})
    frame = results.to_pandas("users" if column == "sinr_db" else "results")
    if column == "total_bytes":
        frame[column] = (frame.access_bytes + frame.backhaul_bytes + frame.settling_bytes) / 1000
    means = frame.groupby(["algorithm", "task.bits"])[column].mean()
    assert list(curves(figure).values()) == [pytest.approx(means[name].tolist()) for name in ("jpad", "cpad")]
    assert [text.get_text().strip() for text in figure.legends[0].texts] == ["J-PAD (repaired)", "_mine"]


@pytest.mark.parametrize(("column", "ends"), [("missed_share", (0, 45.07)), ("feasible_share", (54.93, 100))])
def test_a_shares_band_ends_at_none_and_at_all(results, column, ends):
    (band,) = results.plot(column, algorithms="cpad").axes[0].collections
    heights = band.get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx(ends, abs=0.01)


def test_the_unproven_share_is_weighted_by_power_as_in_the_summary(tmp_path):
    edgepad.run("loaded", tmp_path, drops=3, algorithms="local", sweep={"task.bits": [2e5, 3e5]}, placement="inline")
    frame = edgepad.Results(tmp_path).table().to_pandas()
    frame["total_power_w"], frame["optimality_gap"] = [1.0, 1, 8, 2, 2, 4], [0.1, 0.1, 0.5, 0, np.nan, 0.3]
    shutil.rmtree(tmp_path / "results")
    (tmp_path / "results").mkdir()
    frame.to_parquet(tmp_path / "results" / "part-0000000.parquet")
    edited = edgepad.Results(tmp_path)
    assert edited.summary()["optimality_gap"].to_pylist() == pytest.approx([0.42, 0.2])
    assert list(curves(edited.plot("optimality_gap")).values()) == [pytest.approx([42, 20])]


@pytest.mark.parametrize("column", ["feasible_share", "converged_share", "stalled_share", "short_share", "offload"])
def test_a_share_that_is_none_or_all_in_a_few_drops_is_not_shown_as_certain(results, column):
    half_width = 1 - 0.05 ** (1 / 5)  # the share at which five drops would show none in one run of twenty
    rows = [row for row in Column.named(results, column).means(results) if row["algorithm"] == "local"]
    assert [row[f"{column}_ci95"] for row in rows] == pytest.approx([half_width] * 2)
    assert re.search(r"\\pm (45|0\.45)\$", results.to_latex(column, algorithms="local"))


def test_distributions_of_users_and_of_drops(results):
    users = results.to_pandas("users").query("algorithm == 'cpad' and point == 1")
    (line,) = results.plot_cdf("sinr_db", algorithms="cpad,local", point=1).axes[0].lines
    assert line.get_xdata()[1:].tolist() == sorted(users.sinr_db.dropna())
    panels = results.plot_cdf(labels=list("abcd")).axes
    assert [axes.get_title()[-6:] for axes in panels] == ["200000", "300000"]
    assert [line.get_ydata().tolist() for line in panels[0].lines] == [[0, 20, 40, 60, 80, 100]] * 4


@pytest.mark.parametrize("kind", ["pdf", "eps"])
def test_figures_fit_a_column_and_embed_no_type_3_font(results, kind):
    for figure in (results.plot(AWKWARD), results.plot_cdf("rate_bps", point=0)):
        figure.savefig(saved := io.BytesIO(), format=kind)
        assert figure.get_figwidth() == 3.5
        assert re.search(rb"TrueType|CIDFontType2|FontType 42", saved.getvalue())
        assert not re.search(rb"/Type3|FontType 3", saved.getvalue())


@given(st.sets(st.text("abc", min_size=1), max_size=10))
def test_algorithms_in_one_figure_differ_in_marker(names):
    names, usual = [*names, "cpad", "priced-x2"], look_of("priced-x2")
    with told_apart(names):
        assert len({look_of(name).marker for name in names}) == len(names)
        assert look_of("priced-x2") == usual


def test_the_table_has_each_mean_with_its_interval(results):
    rows = [
        line.split(" & ") for line in results.to_latex("rounds", algorithms="local,cpad").splitlines() if " & " in line
    ]
    assert [row[:2] for row in rows[1:]] == [
        [bits, name] for bits in ("200000", "300000") for name in ("local", "cpad")
    ]
    rounds = results.to_pandas().query("algorithm == 'cpad' and point == 0")["rounds"]
    low, high = scipy.stats.ttest_1samp(rounds, 0).confidence_interval()
    printed = [float(number) for number in re.findall(r"[\d.]+", rows[-1][2])]
    np.testing.assert_allclose(printed, [rounds.mean(), (high - low) / 2], atol=0.05 * printed[1])


@given(st.text("ab[*_&%#$\\{}<>,- öε", min_size=1).map(lambda text: f"x{text}x"))
def test_names_stay_text(name):
    assert LatexNodes2Text(keep_braced_groups=False).latex_to_text(as_text(name)).replace(" ", "") == name.replace(
        " ", ""
    )


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext")
def test_latex_sets_the_table(results, tmp_path):
    letters = "".join(map(chr, (*range(0x500), *range(0x2000, 0x2300))))
    table = results.to_latex(labels={"cpad": AWKWARD, "jpad": "*\n\n中"}) + "\n\n".join(map(as_text, letters))
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}\tiny {table}\end{{document}}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True, capture_output=True)
    text = subprocess.run(["pdftotext", "t.pdf", "-"], cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert text.count("& 50% #1") == text.count("-- ε-Gr") == 3
    assert r"\\input{y}" in text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda results: results.plot("sinr"), "Did you mean sinr_db"),
        (lambda results: results.plot("outcome"), "no numeric column"),
        (lambda results: results.plot(algorithms=["cpda"]), "Did you mean cpad"),
        (lambda results: results.plot(labels=["one"]), "one for each"),
        (lambda results: results.plot(labels={"cpad": "jpad"}), "same label"),
        (lambda results: results.plot_cdf("rounds", algorithms="bound"), "no rounds to plot"),
        (lambda results: results.plot_cdf(point=2), "Give 0 to 1"),
    ],
)
def test_mistakes_are_named(results, call, message):
    with pytest.raises(edgepad.InputError, match=message):
        call(results)
