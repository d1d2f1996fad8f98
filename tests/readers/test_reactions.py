"""Reaction networks from text."""

import pytest
from hypothesis import given
from readers.damaged import damage, model_or_model_error, seeded
from readers.networks import transitions

import cosimla_rs as cs


@pytest.mark.parametrize(
    ("line", "ways", "orderings"),
    [
        ("2 A -> B", 10, 20),
        ("A + A -> B", 10, 20),
        ("2A + B -> 0", 30, 60),
        ("3*A + 2 B -> B", 30, 360),
        ("A + B -> 2 B", 15, 15),
        ("6 A -> B", 0, 0),
    ],
)
def test_both_mass_action_conventions(line, ways, orderings):
    for combinatorial, expected in ((True, ways), (False, orderings)):
        model = cs.reactions(f"{line} @ 0.5", combinatorial=combinatorial)
        assert transitions(model, A=5, B=3)[0][1] == expected / 2


@pytest.mark.parametrize("empty", ["", "0", "∅", "Ø", "{}", "null", "None", "EmptySet", "_", "*"])
@pytest.mark.parametrize("arrow", ["->", "-->", "=>", "→"])
def test_spellings_of_the_empty_set_and_the_arrow(empty, arrow):
    model = cs.reactions(f"{empty} {arrow} X @ 4", f"X{arrow}{empty}@1", initial={"X": 3})
    assert transitions(model) == [({"X": 1}, 4), ({"X": -1}, 3)]


def test_text_lists_comments_names_and_both_directions():
    text = """
        # a comment
        bind: A + B <-> C @ min(k, 3), k / 4  # another
        C -> C + P @ 5; P -> 0 @= 7 * P / (1 + P)
    """
    options = {"initial": {"A": 2, "B": 3, "C": 4, "P": 6}, "parameters": {"k": 2}}
    model = cs.reactions(text, **options)
    assert transitions(model) == [
        ({"A": -1, "B": -1, "C": 1}, 12),
        ({"A": 1, "B": 1, "C": -1}, 2),
        ({"P": 1}, 20),
        ({"P": -1}, 6),
    ]
    assert transitions(cs.reactions(text.splitlines(), **options)) == transitions(model)
    assert transitions(model.with_params(k=8))[0][1] == 18
    assert "bind: A + B -> C" in model._events[0].name


def test_a_constant_may_depend_on_other_species():
    model = cs.reactions("0 -> A @ 90 / (1 + B)", "B -> 0 @ 2 * A")
    assert [rate for _, rate in transitions(model, A=3, B=2)] == [30, 12]


@pytest.mark.parametrize(("combinatorial", "ratio"), [(True, 3), (False, 6)])
def test_both_conventions_in_the_long_run(combinatorial, ratio):
    # The three monomers bind at 3c or 6c, and the dimer falls apart at c.
    model = cs.reactions("2 A <-> B @ 0.1, 0.1", initial={"A": 3}, combinatorial=combinatorial)
    assert cs.stationary(model, "B")["B"].estimate == pytest.approx(ratio / (1 + ratio))


def test_a_sink_is_dropped():
    model = cs.reactions("0 -> X @ 4", "X -> Waste @ 1")
    assert cs.stationary(model, rtol=1e-6, rng=1)["X"].estimate == pytest.approx(4, rel=5e-6)


def test_default_rewards_are_the_species_but_for_sinks():
    assert list(cs.reactions("G -> G + X @ 1", "X -> Waste @ 1").rewards) == ["G", "X"]


@pytest.mark.parametrize(
    ("line", "options", "cause"),
    [
        ("A -> B", {}, "no @ and rate"),
        ("A B @ 1", {}, "one arrow"),
        ("A -> B -> C @ 1", {}, "one arrow"),
        ("0.5 A -> B @ 1", {}, "'0.5 A' is not a species"),
        ("A <-> B @ 1", {}, "two rates"),
        ("A -> B @ 0,1", {}, "decimal point"),
        ("A -> B @ -1", {}, "'A -> B' is -1"),
        ("A -> B @ 1/0", {}, "is inf"),
        ("A -> B @ k", {}, "unknown name 'k'.*parameters="),
        ("A -> B @ 2 * A", {}, "count again"),
        ("A -> B @ __import__('os')", {}, "cannot read the expression"),
        ("1000 A -> B @ 1", {}, "limit"),
        ("A -> B @ 1", {"initial": {"a": 1}}, "unknown name 'a' in initial"),
        ("A -> B @ 1", {"initial": {"A": 1.5}}, "integer"),
        ("A -> B @ 1", {"initial": [1, 2]}, "mapping"),
        ("A -> B @ 1", {"parameters": {"A": 1}}, "taken"),
        ("# nothing", {}, "no reaction"),
        (3, {}, "not a reaction"),
    ],
)
def test_faults_are_named(line, options, cause):
    with pytest.raises(cs.ModelError, match=cause):
        cs.reactions(line, **options)


@seeded
@given(damage(["r: 2 A + B <-> C @ max(1, 2), 3e-1\n∅ -> A @= 9 / (1 + B); C -> @ 2 # x"], ["->"]))
def test_damaged_text(text):
    model_or_model_error(cs.reactions, text)


FILE = "# A gene\nk = 2 * 10\n0 -> M @ k\n\nM -> 0 @ g; M = 3\n"


@pytest.mark.parametrize("name", ["gene.txt", "gene.reactions", "gene.rxn", "gene"])
def test_a_file_of_reactions(write, name):
    path = write(FILE, name)
    assert transitions(cs.load(path, {"g": 2})) == [({"M": 1}, 20), ({"M": -1}, 6)]
    assert transitions(cs.load(path, {"g": 2, "M": 5, "k": 1})) == [({"M": 1}, 1), ({"M": -1}, 10)]


@pytest.mark.parametrize(
    ("text", "constants", "cause"),
    [
        (FILE, {}, "line 5: unknown name 'g'.*constants="),
        (FILE, {"g": 1, "kk": 1}, "did you mean 'k'"),
        (FILE + "M -> P", {"g": 1}, "line 6: .*no @"),
        (FILE + "k = 1", {"g": 1}, "line 6: 'k' is given a value twice"),
        (FILE + "g = k", {}, "line 6: .*must be a number"),
        ("0 -> M @ 1\nM -> 0 @= 2", {}, "'M -> 0' of .*line 2.*after @="),
    ],
)
def test_faults_in_a_file_name_their_line(write, text, constants, cause):
    with pytest.raises(cs.ModelError, match=cause):
        cs.stationary(cs.load(write(text, "gene.txt"), constants))


@pytest.mark.filterwarnings("error::UserWarning")
def test_slips_of_the_hand_get_a_warning():
    with pytest.warns(UserWarning, match="'prot' starts at 0 and is never made, and 'Prot'"):
        cs.reactions("0 -> Prot @ 1; prot -> 0 @ 1")
    with pytest.warns(UserWarning, match="'a' is given a value, but no reaction uses it"):
        cs.reactions("A -> B @ 1; a = 10")
    cs.reactions("g -> g + G @ 1; G -> 0 @ 1", initial={"g": 1})


@seeded
@given(text=damage([FILE + "g = 1"], ["->"]))
def test_damaged_files(write, text):
    model_or_model_error(cs.load, write(text, "gene.reactions"))
