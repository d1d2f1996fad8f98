"""One small file for each kind of fault that real files have shown."""

import json
import warnings
from pathlib import Path

import pytest

import cosimla_rs as cs
from cosimla_rs._cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

INPUTS = Path(__file__).parent / "inputs"
WEATHER = {"sun": 6 / 13, "cloud": 4 / 13, "rain": 3 / 13}


def load(name, **options):
    """The model, and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = cs.load(INPUTS / name, **options)
    assert all(warning.filename == __file__ for warning in caught)
    return model, [str(warning.message) for warning in caught]


def law(model):
    (probabilities,) = cs.finite.stationary_distributions(model)
    return dict(zip(cs.finite.states(model), probabilities, strict=True))


def mean(model, reward):
    return cs.stationary(model, reward, rng=1)[reward].estimate


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("from_to_prefixes.csv", {}, WEATHER),
        ("book.xlsx", {}, WEATHER),
        ("all_row.csv", {}, WEATHER),
        ("captions.csv", {}, WEATHER),
        ("markdown.txt", {}, WEATHER),
        ("counts.csv", {"normalize": True}, WEATHER),
        ("float_header.csv", {}, dict(enumerate(WEATHER.values()))),
        ("edge_list.csv", {}, {"up": 25 / 28, "down": 1 / 28, "repair": 2 / 28}),
        ("plus_sign.mtx", {}, {0: 0.75, 1: 0.25}),
        ("counts.tra", {"normalize": True}, {0: 5 / 6, 1: 1 / 6}),
        ("counts.tra", {"kind": "ctmc"}, {0: 1 / 3, 1: 2 / 3}),
    ],
)
def test_matrices_that_need_no_warning(name, options, expected):
    model, said = load(name, **options)
    assert (law(model), said) == (pytest.approx(expected), [])


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("names_differ.csv", {}, "'entry' only among the rows, and 'exit' only"),
        ("counts.csv", {}, "normalize=True"),
        ("typo.tra", {"kind": "dtmc"}, "row 0 sums to 1.1"),
        ("counts_marked_mole.xml", {}, "scale=1 reads the numbers as counts.*X = 0"),
        ("half_a_molecule.xml", {}, "scale=1 reads the numbers as counts.*X = 3"),
        ("counts.csv", {"scale": 2}, "SBML only"),
        ("net_rate.xml", {"normalize": True}, "matrix only"),
        ("powers.prism", {"transpose": True}, "matrix only"),
        ("counts.csv", {"sheet": "P"}, "workbook only"),
        ("counts.csv", {"normalize": "no"}, "normalize"),
        ("counts.csv", {"normalize": True, "kind": "ctmc"}, "makes probabilities"),
        *[("net_rate.xml", {"scale": s}, "above 0") for s in (0, -1, "2", True, float("nan"))],
    ],
)
def test_refusals(name, options, cause):
    with pytest.raises(cs.ModelError, match=cause):
        load(name, **options)


@pytest.mark.parametrize("name", ["counts.tra", "typo.tra"])
def test_a_guess_names_the_other_readings(name):
    model, (said,) = load(name)
    assert model.continuous
    assert all(word in said for word in ("self-loops", "normalize=True", "'dtmc'", "'ctmc'"))


def test_a_state_without_a_row_is_absorbing():
    model, (said,) = load("no_row_for_D.csv")
    assert law(model) == {"A": 0, "B": 0, "C": 0, "D": 1}
    assert "'D' has no row" in said


@pytest.mark.parametrize(
    ("name", "scale", "moments", "warning"),
    [
        ("attributes_left_out.xml", None, {"N": 7}, "Level 2 defaults"),
        ("counts_marked_mole.xml", 1, {"X": 12}, None),
        ("half_a_molecule.xml", 1, {"X": 10}, "X from 2.5 to 3"),
        ("half_a_molecule.xml", 2, {"X": 20, "(X - 20)^2": 20}, None),
        ("net_rate.xml", None, {"X": 10, "(X - 10)^2": 10}, "was split"),
        ("net_rate.xml", 3, {"X": 30, "(X - 30)^2": 30}, "was split"),
    ],
)
def test_sbml(name, scale, moments, warning):
    model, said = load(name, scale=scale)
    assert {reward: mean(model, reward) for reward in moments} == pytest.approx(moments, rel=3e-3)
    assert [warning in text for text in said] == [True] * bool(warning)


def test_powers_group_to_the_right_with_a_warning():
    model, (said,) = load("powers.prism")
    assert "line 7" in said and "parentheses" in said
    assert (mean(model, "tower"), mean(model, "neg")) == pytest.approx((512, 9))


@pytest.mark.parametrize(("text", "value"), [("-x^2", -9), ("x>0 = y>0", 0), ("2^-y^2", 0.5)])
def test_a_reward_that_the_two_syntaxes_group_differently(text, value):
    with pytest.warns(UserWarning, match="read in this package's syntax.*In PRISM's"):
        assert mean(load("powers.prism")[0], text) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["-(x^2)", "(-x)^2", "(x>0) = (y>0)", "0<x<5", "!x=0 & y=1 | false", "min(x,y,2)-x-x"]
)
def test_a_reward_with_one_reading_gives_no_warning(text):
    assert abs(mean(load("powers.prism")[0], text)) >= 1


def test_an_instant_earns_state_rewards_only(write):
    text = (INPUTS / "transition_reward.prism").read_text()
    # The second structure equals the rate at which the third earns.
    text += 'rewards "five" true : 5; endrewards rewards "steps" [go] true : 1; endrewards'
    model = cs.load(write(text))
    rewards = ["r", 'R{"r"}=? [ S ]', "r + 1", "five", "steps"]
    assert [e.estimate for e in cs.transient(model, rewards, time=0).values()] == [2, 2, 3, 5, 0]
    assert mean(model, "r") == pytest.approx(17)


@pytest.mark.parametrize(
    ("name", "options", "parts"),
    [
        ("two_classes.csv", [], ["pass --initial "]),
        ("counts.csv", [], ["pass --normalize"]),
        ("counts.csv", ["--sheet", "P"], ["--sheet P applies"]),
        ("all_row.csv", ["--transpose"], ["leave out --transpose"]),
        ("half_a_molecule.xml", [], ["--scale 1 reads"]),
        ("negative_count.xml", [], ["reaction 'r1'", "line 21", "kinetic law must be 0"]),
        ("out_of_range.prism", [], ["line 8", "command's guard"]),
        ("out_of_range.prism", ["--max-time", "-1"], ["--max-time -1"]),
    ],
)
def test_the_command_speaks_of_options_and_of_the_file(name, options, parts, capsys):
    assert main(["solve", str(INPUTS / name), *options]) == 2
    errors = capsys.readouterr().err
    assert all(part in errors for part in parts), errors
    assert not any(word in errors for word in ("when=", "=True", "from_matrix", "cs.", "None"))


@pytest.mark.parametrize(
    ("arguments", "first"),
    [(["counts.csv", "--normalize"], 6 / 13), (["half_a_molecule.xml", "--scale", "2"], 20)],
)
def test_the_command_takes_the_options(arguments, first, capsys, monkeypatch):
    monkeypatch.chdir(INPUTS)
    assert main(["solve", *arguments, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["results"][0]["estimate"] == pytest.approx(first)


def test_names_are_plotted_as_typed(tmp_path):
    with pytest.importorskip("matplotlib").rc_context({"svg.fonttype": "none"}):
        assert main(["solve", str(INPUTS / "dollar_names.csv"), f"--plot={tmp_path}/p.svg"]) == 0
    picture = (tmp_path / "p.svg").read_text()
    assert all(f">{name}<" in picture for name in ("$0-$10k", "$10k_$50k", "over $50k"))
