"""A quick part of the papers' tables, through the script that reruns them all."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

tables = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benches/tables.py")))


@pytest.mark.filterwarnings("ignore::cosimla_rs.ConvergenceWarning")
@pytest.mark.parametrize(
    ("table", "design"),
    [
        ("2022:1", {"t": 1e6}),
        ("2022:1", {"M": 10, "n": 1000}),
        ("2022:2", {"M": 200, "n": 5}),
        ("2023:3", {"k": 16}),
        ("2023:4", {"k": 50}),
        ("2023:9", {"k": 10}),
    ],
)
def test_the_mean_squared_error_is_the_exact_one(table, design):
    (row,) = (
        r for r in tables.rows() if tables.table_of(r) == table and design.items() <= r.items()
    )
    ratios = tables.measure(row, 400)[1] / row["exact"]
    error = ratios.std() / 20
    assert error < 0.12
    assert abs(ratios.mean() - 1) < 3.5 * error


def test_the_figures_are_those_of_the_reference(shared):
    papers = json.loads((shared / "papers/tables.json").read_text())
    reference = [
        row
        for name in ("Zheng, Infanger and Glynn 2022", "Glynn and Zheng 2023")
        for table in papers[name]["tables"].values()
        for row in table["rows"]
    ]
    for ours, theirs in zip(tables.rows(), reference, strict=True):
        assert ours["exact"] == pytest.approx(theirs["exact"], rel=1e-4, abs=0)
        assert ours["printed"] == theirs["printed"]
