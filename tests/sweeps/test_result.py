"""Tables, CSV files and plots of a sweep."""

import csv
import io
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from sweeps.queues import QUICK, REWARDS, numbers, queue

import cosimla_rs as cs
from cosimla_rs._sweeps.result import SweepRow

COLUMNS = "lam,mu,replication,reward,estimate,standard_error,low,high,converged,seconds,error"


@pytest.fixture(scope="module")
def result():
    grid = {"lam": [0.4, 0.2, 0.3, -1], "mu": [1, 2]}
    with pytest.warns(cs.ConvergenceWarning):
        return cs.sweep(queue(), REWARDS, grid, replications=4, **QUICK)


def test_the_frame_and_the_file_hold_the_same(result, tmp_path):
    pandas = pytest.importorskip("pandas")
    frame = result.to_pandas()
    assert (",".join(frame.columns), len(frame)) == (COLUMNS, 64)
    assert frame["error"].notna().tolist() == (frame["lam"] < 0).tolist()
    result.to_csv(tmp_path / "out.csv")
    read = pandas.read_csv(tmp_path / "out.csv")
    pandas.testing.assert_frame_equal(read, frame, rtol=1e-12)
    assert result.to_csv() == (tmp_path / "out.csv").read_text()


def test_formulas_are_written_as_text():
    names = ["=1+1", "-n", "+n", "@SUM(A1)", " =1", "\t1"]
    grid = {"=axis": [-1.5, "=A1", 'a,"b"\r=1']}
    result = cs.sweep(lambda point: queue(), dict.fromkeys(names, "n"), grid, **QUICK)
    header, *rows = csv.reader(io.StringIO(result.to_csv()))
    assert header[0] == "'=axis"
    assert [row[0] for row in rows[::6]] == ["-1.5", "'=A1", 'a,"b"\n=1']
    assert [row[2] for row in rows[:6]] == [f"'{name}" for name in names]


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_the_plot_pools_replications_into_bands(result, ax):
    assert result.plot(rewards="jobs", ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lam", "jobs")
    assert [text.get_text() for text in ax.get_legend().texts] == ["jobs, mu = 1", "jobs, mu = 2"]
    rows = [r for r in result if r.reward == "jobs" and r.point == {"lam": 0.4, "mu": 1}]
    x, y = ax.lines[0].get_data()
    assert x.tolist() == [-1, 0.2, 0.3, 0.4]
    assert np.isnan(y[0])
    assert y[-1] == pytest.approx(np.mean([row.estimate for row in rows]))
    band = ax.collections[0].get_paths()[0].vertices
    single = np.mean([row.high - row.low for row in rows])
    assert np.ptp(band[band[:, 0] == 0.4, 1]) == pytest.approx(single / 2, rel=0.1)


def test_parameters_in_step_share_a_line_and_text_is_an_axis(ax):
    points = [{"size": "small", "lam": 0.1}, {"size": "large", "lam": 0.3}]
    cs.sweep(lambda size, lam: queue(lam), "n", points, **QUICK).plot(ax=ax)
    assert [list(line.get_xdata()) for line in ax.lines] == [["small", "large"]]


@pytest.mark.parametrize("options", [{"x": "rho"}, {"rewards": ["job"]}])
def test_unknown_names_in_a_plot(result, options):
    with pytest.raises(cs.ModelError, match="unknown"):
        result.plot(**options)


def test_names_are_plotted_as_typed():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    grid = {"$x_$": ["$1_$2", "$3_$4"]}
    rewards = {"$a_$": "n", "_b": "n"}
    result = cs.sweep(lambda point: queue(), rewards, grid, workers=1, **QUICK)
    legend = result.plot(ax=figure.add_subplot(1, 2, 1)).get_legend()
    result.plot(rewards="$a_$", ax=figure.add_subplot(1, 2, 2))
    figure.draw_without_rendering()
    assert [text.get_text() for text in legend.get_texts()] == list(rewards)


def test_rewards_of_different_sizes_get_panels():
    figures = pytest.importorskip("matplotlib.figure")
    rewards = {"long": "n > 3", "jobs": "n", "waiting": "n - (n > 0)", "cost": "-1000 * n"}
    result = cs.sweep(queue(), rewards, {"lam": [0.3, 0.5]}, workers=1, rng=1)
    top = result.plot(ax=figures.Figure())
    panels = [[line.get_label() for line in panel.lines] for panel in top.figure.axes]
    assert panels == [["cost"], ["jobs", "waiting"], ["long"]]
    assert [panel.get_xlabel() for panel in top.figure.axes] == ["", "", "lam"]
    assert len(result.plot(ax=figures.Figure().subplots()).lines) == 4


def test_the_probabilities_of_a_law_share_a_panel():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    options = {"method": "stationary_distribution", "workers": 1, "rng": 1}
    cs.sweep(queue(), "min(n, 5)", {"lam": [0.2, 0.3]}, **options).plot(ax=figure)
    assert [len(panel.lines) for panel in figure.axes] == [6]


def test_parameters_and_variables_stand_for_their_names(ax):
    model = queue()
    lam, n = cs.minimum("lam"), model.variables["n"]
    model.rewards["n"] = n
    named = cs.sweep(model, "n", {"lam": [0.2, 0.3]}, workers=1, **QUICK)
    for grid in {lam: [0.2, 0.3]}, [{lam: 0.2}, {"lam": 0.3}]:
        assert numbers(cs.sweep(model, grid, workers=1, **QUICK)) == numbers(named)
    assert numbers(cs.sweep(model, grid=grid, workers=1, **QUICK)) == numbers(named)
    assert named.plot(lam, n, ax=ax).get_xlabel() == "lam"
    for grid, message in (
        ({lam: 1, "lam": 2}, "twice"), ({n: [1]}, "is a variable"), ({2 * lam: 1}, "not a point"),
        (None, "needs a grid"),
    ):  # fmt: skip
        with pytest.raises(cs.ModelError, match=message):
            cs.sweep(model, grid)


def test_html_escapes_names_and_leaves_out_the_middle(result):
    first = result.rows[0]._replace(reward="<i>", converged=False, error="a < b")
    page = ElementTree.fromstring(replace(result, rows=(first, *result.rows))._repr_html_())
    rows = [[cell.text for cell in row] for row in page.iter("tr")]
    assert (len(rows), rows[1][3], rows[11]) == (22, "<i>", ["..."])
    assert page.find("p").text.endswith("a < b")


def test_a_parameter_is_a_key_of_a_point_and_columns_are_lists(result):
    row = result.rows[-1]
    assert row.point[cs.minimum("lam")] == row.point["lam"]
    columns = result.to_dict()
    assert list(columns) == list(result.to_pandas())
    assert (columns["lam"][-1], columns["high"][-1]) == (row.point["lam"], row.high)


def test_a_point_that_is_far_off_and_not_converged_does_not_set_the_scale(ax):
    def row(lam, mean, converged):
        return SweepRow({"lam": lam}, 0, "n", mean, 0.1, mean - 0.2, mean + 0.2, converged, 0, None)

    rows = row(0.5, 1, True), row(0.8, 4, True), row(0.9, 9, False), row(1.1, 1e5, False)
    cs.SweepResult(rows, ("lam",), 1).plot(ax=ax)
    assert 9 < ax.get_ylim()[1] < 10
    assert ax.get_title("right") == "× not converged (1 beyond the axis)"


def test_a_target_as_an_option_is_told_its_place():
    with pytest.raises(cs.ModelError, match="in place of the rewards"):
        cs.sweep(queue(), "n", {"lam": [0.2]}, method="first_passage", target="n > 3")
