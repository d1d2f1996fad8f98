"""Each feature of the PRISM language, on small models whose answers are known.

The answers are worked out by hand, and Storm is asked for the same ones where it is installed.
"""

from typing import NamedTuple

import pytest

import cosimla_rs as cs


class Case(NamedTuple):
    text: str
    answers: dict[str, float]
    storm_reads_it: bool = True


CASES = {
    "constants and a birth-death chain": Case(
        """ctmc
        const int M = 1; const int N = M + 1; const double up = 1/2; const bool open = true;
        module q
          n : [0..N];
          [] open & n<N -> up : (n'=n+1);
          [] n>0 -> (n'=n-1);
        endmodule
        rewards "n" true : n; endrewards
        """,
        {"S=? [ n=0 ]": 4 / 7, 'R{"n"}=? [ S ]': 4 / 7, "S=? [ n=N ]": 1 / 7},
    ),
    "rates race, within a command and between commands": Case(
        """ctmc
        module m
          x : [1..3] init 2;
          [] x=1 -> 1 : (x'=2) + 2 : (x'=3) + 7 : true;
          [] x=1 -> 3 : (x'=2);
          [] x>1 -> x : (x'=1);
        endmodule
        """,
        {"S=? [ x=1 ]": 3 / 11, "S=? [ x=2 ]": 6 / 11},
    ),
    "updates are simultaneous": Case(
        """ctmc
        module m
          a : [0..5] init 2; b : [0..5] init 5;
          [] true -> a : (a'=b) & (b'=a);
        endmodule
        """,
        {"S=? [ a=2 & b=5 ]": 5 / 7},
    ),
    "synchronised rates multiply over every combination": Case(
        """ctmc
        module a
          x : [0..2];
          [go] x=0 -> 2 : (x'=1) + 3 : (x'=2);
          [back] x>0 -> 4 : (x'=0);
        endmodule
        module b
          y : [0..2];
          [go] true -> 5 : (y'=1);
          [go] y=0 -> 7 : (y'=2);
          [back] true -> 0.5 : (y'=0);
        endmodule
        rewards "go" [go] true : 1; endrewards
        """,
        {"S=? [ x=0 ]": 2 / 62, "S=? [ x=2 & y=1 ]": 15 / 62, 'R{"go"}=? [ S ]': 120 / 62},
    ),
    "a module that is not ready blocks an action": Case(
        """ctmc
        module a
          x : [0..2];
          [never] x=0 -> 9 : (x'=2);
          [] x<2 -> x+1 : (x'=1-x);
        endmodule
        module b
          y : bool;
          [never] false -> (y'=true);
        endmodule
        """,
        {"S=? [ x=0 ]": 2 / 3},
    ),
    "globals and Booleans": Case(
        """ctmc
        global lock : bool;
        global turn : [1..2] init 2;
        module a
          busy : bool;
          [] !lock -> 1 : (lock'=true) & (busy'=!busy) & (turn'=1);
          [] busy -> 2 : (lock'=false) & (busy'=turn=2);
        endmodule
        module b
          idle : bool init true;
          [] !lock -> 3 : (lock'=true) & (idle'=false) & (turn'=2);
          [] !idle -> 4 : (lock'=false) & (idle'=lock);
        endmodule
        label "free" = !lock;
        """,
        {'S=? [ "free" ]': 4 / 9, "S=? [ busy ]": 2 / 9, "S=? [ turn=2 ]": 6 / 9},
    ),
    "renaming of variables, constants and actions, after formulas are expanded": Case(
        """ctmc
        const double ra = 1; const double rb = 3;
        formula off = x=0;
        formula may_start = off & y=0;
        module a
          x : [0..1];
          [start_a] may_start -> ra : (x'=1);
          [] !off -> 2 : (x'=0);
        endmodule
        module b = a [x=y, y=x, ra=rb, start_a=start_b] endmodule
        rewards "b" [start_b] true : 1; endrewards
        """,
        {"S=? [ x=1 ]": 1 / 6, "S=? [ y=1 ]": 1 / 2, 'R{"b"}=? [ S ]': 1, "S=? [ off ]": 5 / 6},
    ),
    "renaming of a renamed module, and of a bound": Case(
        """ctmc
        const int A = 1; const int B = 2; const int D = 3;
        module c = b [y=z, B=D] endmodule
        module a
          x : [0..A] init A;
          [] x<A -> (x'=x+1);
          [] x>0 -> (x'=x-1);
        endmodule
        module b = a [x=y, A=B] endmodule
        """,
        {"S=? [ x=0 & y=0 & z=3 ]": 1 / 24},
        storm_reads_it=False,
    ),
    "unbounded integers, also below zero": Case(
        """ctmc
        module m
          x : int;
          [] x>-2 -> 2 : (x'=x-1);
          [] x<0 -> 1 : (x'=x+1);
        endmodule
        rewards "x" true : x+2; endrewards
        """,
        {"S=? [ x=-2 ]": 4 / 7, 'R{"x"}=? [ S ]': 4 / 7},
    ),
    "rewards of a CTMC add up, and self-loops earn": Case(
        """ctmc
        module m
          x : [0..1];
          [] x=0 -> 1 : (x'=1);
          [] x=0 -> 10 : true;
          [down] x=1 -> 3 : (x'=0) + 4 : (x'=1);
        endmodule
        rewards x=0 : 2; true : x+1; endrewards
        rewards "plain" [] true : 2; endrewards
        rewards "mixed" [down] true : 1/x; [down] x=0 : 100; x=1 : 8; endrewards
        """,
        {"R=? [ S ]": 11 / 4, 'R{"plain"}=? [ S ]': 33 / 2, "R{3}=? [ S ]": 15 / 4},
        storm_reads_it=False,
    ),
    "transition rewards of a CTMC": Case(
        """ctmc
        module m
          x : [0..1];
          [] x=0 -> 1 : (x'=1);
          [] x=0 -> 10 : true;
          [down] x=1 -> 3 : (x'=0) + 4 : (x'=1);
        endmodule
        rewards "r" [] true : 2; [down] true : x+1; x=1 : 8; endrewards
        """,
        {'R{"r"}=? [ S ]': 22},
    ),
    "a DTMC picks uniformly among enabled commands": Case(
        """dtmc
        module a
          x : [0..1];
          [] x=0 -> 0.5 : (x'=1) + 0.5 : true;
          [flip] true -> (x'=1-x);
        endmodule
        module b
          y : bool;
          [] x=0 -> true;
        endmodule
        rewards "flips" [flip] true : 1; endrewards
        rewards "others" [] true : 3; x=1 : 1; endrewards
        """,
        {"S=? [ x=0 ]": 2 / 3, 'R{"flips"}=? [ S ]': 5 / 9, 'R{"others"}=? [ S ]': 5 / 3},
    ),
    "each synchronised combination is one choice of a DTMC": Case(
        """dtmc
        module a
          x : [0..3];
          [go] x=0 -> (x'=1);
          [go] x=0 -> 0.5 : (x'=1) + 0.5 : (x'=2);
          [] x=0 -> (x'=3);
          [back] x>0 -> (x'=0);
        endmodule
        module b
          y : [0..1];
          [go] true -> 0.25 : (y'=1) + 0.75 : true;
          [go] y=0 -> (y'=1);
          [back] true -> (y'=0);
        endmodule
        rewards "go" [go] true : 1; endrewards
        """,
        {"S=? [ x=3 ]": 1 / 10, "S=? [ x=2 & y=1 ]": 1 / 16, 'R{"go"}=? [ S ]': 2 / 5},
    ),
    "probabilities that depend on the state": Case(
        """dtmc
        module urn
          x : [0..3];
          [] true -> x/3 : (x'=max(x-1,0)) + (3-x)/3 : (x'=min(x+1,3));
        endmodule
        """,
        {"S=? [ x=0 ]": 1 / 8, "S=? [ x=2 ]": 3 / 8},
    ),
    "deadlocks stay put and earn no transition reward": Case(
        """dtmc
        module m
          x : [0..3];
          [] x=0 -> 0.2 : (x'=1) + 0.6 : (x'=2) + 0.2 : true;
          [] x>1 -> (x'=5-x);
        endmodule
        rewards "steps" [] true : 1; endrewards
        """,
        {'S=? [ "deadlock" ]': 1 / 4, "S=? [ x=3 ]": 3 / 8, 'R{"steps"}=? [ S ]': 3 / 4},
    ),
    "an init block picks the closed class": Case(
        """ctmc
        module m
          x : [0..9]; up : bool;
          [] up -> x : (up'=false);
          [] !up -> 1 : (up'=true);
        endmodule
        init 2*x>5 & x<4 & !up endinit
        """,
        {"S=? [ up ]": 1 / 4, 'S=? [ "init" ]': 3 / 4},
    ),
    "functions of variables": Case(
        """ctmc
        module m
          x : [0..6];
          [] true -> 1 : (x'=mod(x+3,7));
        endmodule
        rewards "below" true : floor(x/2); endrewards
        rewards "above" true : ceil(x/3); endrewards
        rewards "nearest" true : round(x/4); endrewards
        rewards "power" true : pow(2,x); endrewards
        rewards "clip" true : max(1, min(x,4,5)); endrewards
        rewards "pick" true : x<2 ? 10 : x<3 ? 5 : 0.5; endrewards
        """,
        {
            'R{"below"}=? [ S ]': 9 / 7,
            'R{"above"}=? [ S ]': 9 / 7,
            'R{"nearest"}=? [ S ]': 6 / 7,
            'R{"power"}=? [ S ]': 127 / 7,
            'R{"clip"}=? [ S ]': 19 / 7,
            'R{"pick"}=? [ S ]': 27 / 7,
        },
    ),
    "old keywords": Case(
        """stochastic
        const N = 1; rate up = 3; prob half = 0.5;
        module m
          x : [0..N];
          [] x=0 -> up*half : (x'=func(min, x+1, N));
          [] x=1 -> x'=0;
        endmodule
        """,
        {"S=? [ x=1 ]": 3 / 5},
        storm_reads_it=False,
    ),
    "thirds written to six digits": Case(
        """probabilistic
        module m
          x : [0..2];
          [] true -> 0.333334 : (x'=0) + 0.333334 : (x'=1) + 0.333334 : (x'=2);
        endmodule
        """,
        {"S=? [ x=1 ]": 1 / 3},
        storm_reads_it=False,
    ),
    "a last probability that rounds below zero": Case(
        """dtmc
        const double p = 0.9; const double q = 0.1;
        module m
          x : [0..2];
          [] true -> p : (x'=0) + q : (x'=1) + 1-p-q : (x'=2);
        endmodule
        """,
        {"S=? [ x=1 ]": 0.1},
    ),
}

# The value of each, with x=3 and b true, by the rules of PRISM's manual.
EXPRESSIONS = {
    "22/7": 22 / 7,
    "x/2": 1.5,
    "1 + 2*x - 4/2/2": 6,
    "10 - x - 2": 5,
    "2 - -x": 5,
    "-x^2": 9,
    "(2^x)^2": 64,
    "2*x^2": 18,
    "pow(9.0, 0.5) + pow(x, 0)": 4,
    "mod(-x, 5)": 2,
    "round(-x/2)": -1,
    "round(x/2)": 2,
    "floor(-x/2) + 10*ceil(-x/2)": -12,
    "log(81, x)": 4,
    "func(floor, 13.5) + func(max, 1, x, 2)": 16,
    "1e1 + .5 + 2. + 25E-2": 12.75,
    "!x=2 ? 1 : 2": 1,
    "!b & false | b ? 1 : 2": 1,
    "b | b & false ? 1 : 2": 1,
    "x<1 = x<2 ? 1 : 2": 1,
    "b != (x>2) ? 1 : 2": 2,
    "false <=> false | b ? 1 : 2": 2,
    "!b => b <=> false ? 1 : 2": 1,
    "!b => b => false ? 1 : 2": 1,
    "b => x>3 ? 1 : 2": 2,
    "!b ? 1 : x=3 ? 2 : 4": 2,
    "b ? x>5 ? 1 : 2 : 4": 2,
    "x=3 ? 7 : 1/(x-3)": 7,
}


@pytest.mark.parametrize("name", CASES)
def test_feature_gives_the_known_answer(name, write):
    text, answers, _ = CASES[name]
    result = cs.stationary(cs.load(write(text)), list(answers), rtol=1e-9, rng=1)
    assert {key: value.estimate for key, value in result.items()} == pytest.approx(answers, 1e-8)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.storm_reads_it])
def test_feature_agrees_with_storm(name, write):
    stormpy = pytest.importorskip("stormpy")
    path = write(CASES[name].text)
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    for text, ours in cs.stationary(cs.load(path), list(CASES[name].answers), rng=1).items():
        properties = stormpy.parse_properties(text, context=program)
        built = stormpy.build_model(program, properties)
        theirs = stormpy.model_checking(built, properties[0])[built.initial_states[0]]
        assert ours.estimate == pytest.approx(float(theirs), rel=1e-5), text


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_expression_has_the_same_value_as_a_constant_and_in_a_run(text, write):
    module = "ctmc module m t : bool; [] true -> (t'=!t); endmodule"
    fixed = f"{module} const int x = 3; const bool b = true; const double value = {text};"
    varying = (
        f"{module} global x : [0..9] init 3; global b : bool init true;"
        f'rewards "value" true : {text}; endrewards'
    )
    expected = pytest.approx(EXPRESSIONS[text], rel=1e-12)
    assert cs.load(write(fixed)).parameters["value"] == expected
    assert cs.stationary(cs.load(write(varying)), "value")["value"].estimate == expected


def test_only_guards_whose_ranges_meet_share_their_probability(write):
    text = """dtmc module m s : [0..4];
    [] s<=1 -> (s'=s+1); [] s>=1 & s<3 -> (s'=3); [] s=3 -> (s'=4); [] s>3 -> (s'=0);
    endmodule"""
    model = cs.load(write(text))
    assert cs.finite.matrix(model).toarray()[1].tolist() == [0, 0, 0.5, 0.5, 0]
    assert [str(event.rate) for event in model._events[2:]] == ["1", "1"]
