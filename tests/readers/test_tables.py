"""Tables with names, captions and margins, as text, as workbooks and as data frames."""

import contextlib
import datetime
import io
import itertools
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from readers.damaged import damage, model_or_model_error, seeded

import cosimla_rs as cs
from cosimla_rs._readers.matrices import workbook

pd = pytest.importorskip("pandas")
openpyxl = pytest.importorskip("openpyxl")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ["sun", "cloud", "rain"]
P = np.array([[0.7, 0.2, 0.1], [0.3, 0.4, 0.3], [0.2, 0.4, 0.4]])
COUNTS = np.array([[70, 20, 10], [15, 20, 15], [4, 8, 8]])
ROWS = "sun,.7,.2,.1\ncloud,.3,.4,.3\nrain,.2,.4,.4\n"
HEAD = ",sun,cloud,rain"


def check(model, names=NAMES, matrix=P):
    assert cs.finite.states(model) == list(names)
    np.testing.assert_allclose(cs.finite.matrix(model).toarray(), matrix, atol=1e-12)


def warning(text):
    return pytest.warns(UserWarning, match=text) if text else contextlib.nullcontext()


@pytest.fixture
def read(write):
    return lambda text, name="m.csv", **options: cs.load(write(text, name), **options)


@pytest.fixture(params=["text", "frame"])
def through(request, read):
    """Reads a data frame, directly or by way of a file."""
    if request.param == "frame":
        return cs.DTMC.from_matrix
    return lambda frame: read(frame.to_csv())


@pytest.mark.parametrize(
    ("rows", "columns", "names"),
    [
        (NAMES, ["SUN", "Cloud ", "rain"], None),
        (["very wet", "so-so", "no_rain"], ["very.wet", "So So", "NoRain"], None),
        (["0-10", "10-20", "20+"], ["X0.10", "X10.20", "X20."], None),
        (["A+", "A-", "A"], ["a+", "a -", "a"], None),
        (["a", "A", "b"], ["a", "A", "B"], None),
        (["1.5", "15", "2"], ["1.50", "15.0", "2"], None),
        (["1", "2", "3"], ["X1", "X2", "X3"], None),
        (["State 1", "State 2", "State 3"], ["1", "2", "3"], None),
        (["to do", "do", "Tokyo"], ["To do", "Do", "tokyo"], None),
        (NAMES, ["To: sun", "to.cloud", "toRain"], None),
        (["From sun", "From cloud", "From rain"], ["→ sun", "→ cloud", "→ rain"], NAMES),
        (["sun (t)", "cloud (t)", "rain (t)"], ["sun (t+1)", "cloud (t+1)", "rain (t+1)"], NAMES),
        (["none", "partial", "total"], ["none", "partial", "total"], None),
    ],
)
def test_names_match_as_a_person_would_match_them(through, rows, columns, names):
    for order in map(list, itertools.permutations(range(3))):
        check(through(pd.DataFrame(P, rows, columns).iloc[:, order]), names or rows)


@pytest.mark.parametrize(
    ("rows", "columns", "names"),
    [
        (NAMES, [1, 2, 3], NAMES),
        (NAMES, [10, 20, 30], NAMES),
        (NAMES, ["V1", "V2", "V3"], NAMES),
        ([1, 2, 3], NAMES, NAMES),
        (["A+", "A", "A-"], ["A.", "A", "A..1"], ["A+", "A", "A-"]),
    ],
)
def test_where_positions_pair_the_names(through, rows, columns, names):
    check(through(pd.DataFrame(P, rows, columns)), names)


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (NAMES, ["S", "C", "R"]),
        (NAMES, ["sun", "cloud", "snow"]),
        (["A+", "B", "C"], ["A-", "B", "C"]),
        (["A+", "A", "A-"], ["A", "A.", "A..1"]),
        ([1, 2, 3], [2, 3, 4]),
        ([3, 1, 2], NAMES),
    ],
)
def test_names_that_disagree(through, rows, columns):
    with pytest.raises(cs.ModelError, match="the names differ"):
        through(pd.DataFrame(P, rows, columns))


@pytest.mark.parametrize(
    "text",
    [
        f",,To,To,To\n,{HEAD}\nday,from,,,\n" + "".join(f"From,{r}\n" for r in ROWS.split()),
        f"From,,To,,\n,{HEAD}\n,sun,.7,.2,.1\nToday,cloud,.3,.4,.3\n,rain,.2,.4,.4",
        "rain,sun,cloud,state\n.1,.7,.2,sun\n.3,.3,.4,cloud\n.4,.2,.4,rain",
        "sun,cloud,rain,\n.7,.2,.1,sun\n.3,.4,.3,cloud\n.2,.4,.4,rain",
        ".7,.2,.1,sun\n.3,.4,.3,cloud\n.2,.4,.4,rain",
        "sun,cloud,rain,Sum,from\n.7,.2,.1,1,sun\n.3,.4,.3,1,cloud\n.2,.4,.4,1,rain",
        '"","from","sun","cloud","rain"\n'
        + "".join(f"{i},{r}\n" for i, r in enumerate(ROWS.split(), 1)),
        "rain,sun,cloud\nsun,.1,.7,.2\ncloud,.3,.3,.4\nrain,.4,.2,.4",
        "From \\ To rain sun cloud\nsun .1 .7 .2\ncloud .3 .3 .4\nrain .4 .2 .4",
        "to  rain  sun  cloud\nfrom\nsun .1 .7 .2\ncloud .3 .3 .4\nrain .4 .2 .4",
        f"{HEAD},Check\n" + ROWS.replace("\n", ",1\n"),
        f"{HEAD},Row sum,Sum = 1?,Notes\n" + ROWS.replace("\n", ",100%,TRUE,from the survey\n"),
        f"{HEAD},Summe\n" + ROWS.replace("\n", ",1\n"),
        f"{HEAD}\n" + ROWS.replace("\n", ",1\n"),
        f"{HEAD},,Total\n" + ROWS.replace("\n", ",,1\n") + "Grand Total,1.2,1,.8,,3",
        f"{HEAD},All\n" + ROWS.replace("\n", ",1\n") + "All,.47,.31,.22,1",
        f"{HEAD}\n{ROWS}Steady state,.46,.31,.23",
        f"{ROWS}Total,1.2,1,.8",
        "sun,cloud,rain,total\n.7,.2,.1,1\n.3,.4,.3,1\n.2,.4,.4,1",
        "# Weather\n\nIn 2024, 3 | 4.\n\n|from|rain|sun|cloud|\n|:-|-:|:-:|-|\n|**sun**|.1|.7|.2|\n"
        "|`cloud`|.3|.3|.4|\n|rain|.4|.2|.4|\n\nSource: 1, 2, 3",
        "x | sun | cloud | rain\n- | - | - | -\n" + ROWS.replace(",", " | "),
        "+---+---+\n| |sun|cloud|rain|\n+===+===+\n|"
        + ROWS.replace(",", "|").replace("\n", "|\n+--+\n|")[:-1],
    ],
)  # fmt: skip
def test_layouts(read, text):
    check(read(text, "m.txt"))


@pytest.mark.parametrize(
    "text",
    [
        ",,To,,\n,,1,2,3\nFrom,1,.7,.2,.1\n,2,.3,.4,.3\n,3,.2,.4,.4",
        "3,1,2,state\n.1,.7,.2,1\n.3,.3,.4,2\n.4,.2,.4,3",
        "from,3,1,2,All\n1,.1,.7,.2,1\n2,.3,.3,.4,1\n3,.4,.2,.4,1\nAll,.2,.5,.3,1",
    ],
)
def test_layouts_with_numbers_as_names(read, text):
    check(read(text), "123")


@pytest.mark.parametrize(("name", "said"), [("All", None), ("Total", None), ("Gesamt", "margin")])
@pytest.mark.parametrize("names", [NAMES, ["1", "2", "3"]])
def test_the_margins_of_counts_are_no_state(read, name, said, names):
    frame = pd.DataFrame(COUNTS, names, names)
    frame[name] = frame.sum(axis=1)
    frame.loc[name] = frame.sum()
    with warning(said):
        check(read(frame.to_csv(), normalize=True), names)
    with warning(said):
        check(read(frame.T.to_csv(), normalize=True, transpose=True), names)


@pytest.mark.parametrize("name", ["total", "check", "All"])
def test_a_state_may_be_named_like_a_margin(read, name):
    names = ["a", "b", name]
    check(read(pd.DataFrame(COUNTS, names, names).to_csv(), normalize=True), names)
    with warning("has no row"):
        model = read(pd.DataFrame(P[:2], names[:2], names).to_csv())
    check(model, names, [*P[:2], [0, 0, 1]])


def test_a_column_that_the_rows_do_not_need(read):
    with warning("left out as a margin.*'pi'"):
        check(read(f"{HEAD},pi\n" + ROWS.replace("\n", ",.33\n")))


def test_states_without_a_row_or_a_column(through, read):
    with warning("'cloud' has no row"):
        model = through(pd.DataFrame(P, NAMES, NAMES).drop("cloud"))
    check(model, ["sun", "rain", "cloud"], [[0.7, 0.1, 0.2], [0.2, 0.4, 0.4], [0, 0, 1]])
    with warning("no column for 'new'"):
        model = through(pd.DataFrame([*P, P[0]], [*NAMES, "new"], NAMES))
    check(model, [*NAMES, "new"], np.pad([*P, P[0]], ((0, 0), (0, 1))))
    with warning("'2' has no row"):
        check(read(",0,1,2\n0,-3,1,2\n1,4,-4,0"), range(3), [[-3, 1, 2], [4, -4, 0], [0, 0, 0]])
    with warning("'b' has only zeros"):
        check(read(",a,b\na,.5,.5\nb,0,0"), "ab", [[0.5, 0.5], [0, 1]])


def test_transpose_and_normalize(read):
    columns = pd.DataFrame(P.T, NAMES, NAMES)
    for text, options, remedy in [
        (columns.to_csv(), {}, "columns sum to 1 instead, so pass transpose=True"),
        (columns.T.to_csv(), {"transpose": True}, "rows sum to 1 instead, so leave out transpose"),
        ((100 * columns).to_csv(), {}, "transpose=True, and pass normalize=True"),
        ("-1,3\n1,-3", {}, "transpose=True"),
    ]:
        with pytest.raises(cs.ModelError, match=remedy):
            read(text, **options)
    check(read(columns.to_csv(), transpose=True))
    with warning("normalized, but the columns sum to 1"):
        read(columns.to_csv(), normalize=True)


@pytest.mark.parametrize(
    "text", ["to \\ from,a,b\na,1,2\nb,3,4", ",from a,from b\nto a,1,2\nto b,3,4"]
)
def test_labels_that_say_that_transitions_leave_the_columns(read, text):
    with warning("leave the columns.*transpose=True"):
        read(text, normalize=True)
    check(read(text, normalize=True, transpose=True), "ab", [[1 / 4, 3 / 4], [1 / 3, 2 / 3]])


@pytest.mark.parametrize(
    ("names", "encoding", "said"),
    [
        (["солнце", "облако", "дождь"], "cp1251", "misspelt"),
        (["А", "Б", "В"], "koi8-r", "misspelt"),
        (["晴れ", "曇り", "雨"], "shift_jis", "misspelt"),
        (["晴", "多云", "雨"], "gbk", "misspelt"),
        (["słońce", "chmura", "deszcz"], "cp1250", "misspelt"),
        (["été", "Größe", "5 € à 10 €"], "cp1252", None),
        (["солнце", "облако", "雨"], "utf-8", None),
    ],
)
def test_names_in_another_code_page(tmp_path, names, encoding, said):
    pd.DataFrame(P, names, names).to_csv(tmp_path / "m.csv", encoding=encoding)
    with warning(said):
        model = cs.load(tmp_path / "m.csv")
    check(model, cs.finite.states(model) if said else names)


Q = [[-2, 2], [0.5, -0.5]]


@pytest.mark.parametrize(
    ("text", "options", "matrix", "said"),
    [
        ("From;To;Rate (1/h)\na;b;2\nb;a;0,5", {}, Q, None),
        ("My plant\n\nrate,target,source,note\n2,b,a,fails\n1/2,a,b,", {}, Q, None),
        ('"from_state" "to_state" "rate"\n"1" "a" "b" 2\n"2" "b" "a" 0.5', {}, Q, None),
        ("|from|to|rate|\n|---|---|---|\n|a|a|-2|\n|a|b|2|\n|b|a|.5|\n|b|b|-.5|", {}, Q, None),
        ("from,to,rate\na,b,1\nb,a,1", {}, [[-1, 1], [1, -1]], None),
        ("from,to,rate\na,b,.5\nb,a,2", {"transpose": True}, Q, None),
        ("from,to,rate\na,b,2\nb,a,.5\nTotal,,2.5\nSource: the log", {}, Q, None),
        ("|from|to|rate|\n|---|---|---|\n|a|b|2|\n\n|b|a|.5|", {}, Q, None),
        ("a,b,2\nb,a,.5", {}, Q, "read as the rates"),
        ("von,nach,Wert\na,b,2\nb,a,.5", {"kind": "ctmc"}, Q, None),
        ("source,target,weight\na,b,2\nb,a,.5", {}, Q, "read as the rates"),
        ("from,to,rate\na,b,1\na,b,1\nb,a,.5", {}, Q, "listed 2 times"),
        ("from,to,rate\na,B,2\nb,a,.5", {}, Q, "read 'B' as 'b'"),
        ("from,to,rate\na,a,9\na,b,2\nb,a,.5", {}, Q, "to itself were dropped"),
        ("from,to,count,prob\na,a,1,.25\na,b,3,.75", {}, [[0.25, 0.75], [0, 1]], "no way out"),
        (",Var1,Var2,Freq\n1,a,a,1\n2,b,a,5\n3,a,b,3", {"normalize": True},
         [[0.25, 0.75], [1, 0]], None),
        ("from,to\na,b\nb,a\na,a\na,b\na,b", {"normalize": True}, [[0.25, 0.75], [1, 0]], None),
    ],
)  # fmt: skip
def test_edge_lists(read, text, options, matrix, said):
    with warning(said):
        check(read(text, **options), "ab", matrix)


def test_edge_lists_of_numbered_states(read):
    cycle = [[-1, 1, 0], [0, -2, 2], [3, 0, -3]]
    check(read("from,to,rate\n10,1,3\n1,2,1\n2,10,2"), ["1", "2", "10"], cycle)
    with warning("each row was read as a transition"):
        check(read("0 1 1\n1 2 2\n2 0 3\n0 2 0", kind="ctmc"), range(3), cycle)
    check(
        read("start,end,p\n0,1,0\n0,0,1\n1,0,0\n"),
        ["start", "end", "p"],
        np.eye(3)[[1, 2, 0]],
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to,count\na,b,2\nb,a,1", "normalize=True"),
        ("from,to,probability\na,b,.9\nb,a,1", "line 2: row 'a' sums to 0.9"),
        ("from,to,rate\na,b,2\nb,a,", "line 3: a transition needs"),
        ("from,to,rate\na,b,2\nb,a,fast", "line 3, column 3: 'fast' is not a number"),
        ("from,to,rate\na,b,2\na,b,-1", "line 3: .*at least 0"),
        ("from,to,rate\n,,1/h\na,b,2\nb,a,1", "line 2: a transition needs"),
        ("from,to,mean,sd\na,b,2,1\nb,a,1,1", "'mean', 'sd'"),
        (f"{HEAD}\n" + ROWS.replace(".4,.4", ".4,NA"), "line 4, column 4: 'NA'"),
        (",a,b\na,1,2,9\nb,3,4,9", "column 4 has no name"),
    ],
)
def test_faults_are_named(read, text, cause):
    with pytest.raises(cs.ModelError, match=cause):
        read(text)


def test_data_frames_wherever_a_matrix_is_taken():
    frame = pd.DataFrame(P, NAMES, NAMES)[["cloud", "rain", "sun"]]
    check(frame)
    check(frame.reset_index())
    check(pd.DataFrame(P)[[2, 0, 1]], range(3))
    check(pd.DataFrame(P, columns=[1, 2, 3]), [1, 2, 3])
    check(cs.DTMC.from_matrix(frame, states="xyz"), "xyz")
    check(cs.CTMC.from_matrix(frame - pd.DataFrame(np.eye(3), NAMES, NAMES)), NAMES, P - np.eye(3))
    with pytest.raises(cs.ModelError, match="nan"):
        cs.finite.states(frame.mask(frame < 0.15))


def test_a_series_goes_by_its_labels():
    backwards = pd.Series([1.0, 0, 0], NAMES[::-1])
    model = cs.DTMC.from_matrix(P, backwards, states=NAMES)
    assert cs.stationary(model, {"r": backwards})["r"].estimate == pytest.approx(3 / 13)
    assert cs.transient(model, "rain", steps=0)["rain"].estimate == 1
    assert cs.finite.power_method(model, initial=backwards).iterates[0].tolist() == [0, 0, 1]
    with pytest.raises(cs.ModelError, match="has the labels"):
        cs.stationary(model, {"r": backwards.rename({"sun": "snow"})})


def test_a_guess_warns_for_an_array_too():
    with warning("read as the rates of a CTMC"):
        assert cs.finite.matrix([[0, 90, 10], [5, 0, 5], [30, 10, 0]])[0, 0] == -100


TABLE = [[None, *NAMES], *([name, *row] for name, row in zip(NAMES, P.tolist(), strict=True))]


def book(**sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "Old" else "visible"
        for row in rows:
            sheet.append(row)
    made.save(file := io.BytesIO())
    return file.getvalue()


def edited(data, change, member="xl/worksheets/sheet1.xml"):
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name)
            new.writestr(name, change(content) if name == member else content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


@pytest.fixture
def open_book(tmp_path):
    def open_book(data, **options):
        (tmp_path / "m.xlsx").write_bytes(data)
        return cs.load(tmp_path / "m.xlsx", **options)

    return open_book


def test_the_first_square_sheet_or_a_named_one(open_book):
    data = book(
        Cover=[["Year", 2024]],
        Steps=[["from", "to"], ["sun", "rain"], ["rain", "sun"]],
        Data=[["day", "mm"], *([day, 0.5] for day in range(9))],
        Old=[[0, 1], [1, 0]],
        Chain=[["Weather"], [], *([None, *row] for row in TABLE)],
        Rates=[[-1.234, 1.234], ["0,5", "-0,5"]],
    )
    check(open_book(data))
    check(open_book(data, sheet="rates"), range(2), [[-1.234, 1.234], [0.5, -0.5]])
    with pytest.raises(cs.ModelError, match="did you mean 'Chain'"):
        open_book(data, sheet="Chian")
    with pytest.raises(cs.ModelError, match=r"sheet 'Data', row \d+: the table is not square"):
        open_book(data, sheet="Data")


def test_a_formula_counts_by_its_stored_value(open_book):
    data = book(P=[[3, "=1+1"], [1, 1]])
    with pytest.raises(cs.ModelError, match=r"row 1, column 2: '=1\+1' is a formula with no value"):
        open_book(data, normalize=True)
    stored = edited(data, lambda xml: xml.replace(b"</f><v />", b"</f><v>2</v>"))
    check(open_book(stored, normalize=True), range(2), [[0.6, 0.4], [0.5, 0.5]])


def test_a_formula_that_gives_no_text_is_an_empty_cell(open_book):
    data = edited(book(P=[[1, '=""'], [0, 1]]), lambda xml: xml.replace(b'"B1"', b'"B1" t="str"'))
    check(open_book(data), range(2), np.eye(2))


def test_a_wrong_stated_size_cuts_nothing(open_book):
    check(open_book(edited(book(P=TABLE), lambda xml: xml.replace(b'"A1:D4"', b'"A1:C3"'))))


def test_workbooks_that_are_refused(open_book, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_WORKBOOK_BYTES", 2**20)
    monkeypatch.setattr(workbook, "MAX_CELLS", 1000)
    data = book(P=TABLE)
    for content, cause in [
        (edited(data, lambda xml: xml + b" " * 2**20), "unpacks to more than the limit of 1 MiB"),
        (edited(data, lambda xml: xml.replace(b'r="4"', b'r="999999999"')), "1,000 cells"),
        (edited(data, lambda xml: b'<!DOCTYPE a [<!ENTITY e "1">]>' + xml), "not a readable"),
        (book(P=[[0.5, datetime.date(2024, 1, 2)], [0, 1]]), "'2024-01-02 00:00:00' is not a"),
        (book(A=[["no"]], B=[]), "no square table"),
        (b"\xd0\xcf\x11\xe0", "password"),
        (ROWS.encode(), "not a readable workbook"),
    ]:
        with pytest.raises(cs.ModelError, match=cause):
            open_book(content)


BOOK = book(P=TABLE)
SHEET = zipfile.ZipFile(io.BytesIO(BOOK)).read("xl/worksheets/sheet1.xml")


@seeded
@given(data=damage([BOOK]) | damage([SHEET]).map(lambda xml: edited(BOOK, lambda _: xml)))
def test_damaged_workbooks(open_book, data):
    model_or_model_error(open_book, data)


TEXTS = [
    f",,To\n,{HEAD},Total\nFrom,sun,7,2,1,10\n,cloud,3,4,3,10\n,All,10,6,4,20",
    "| |to a|to b|\n|---|:-:|--|\n|**a**|.5|.5|\n|b|1|-|\n",
    "from,to,rate\na,b,1\nb,c,2\nc,a,3",
    "0 1 .5\n0 0 .5\n1 2 1\n2 0 1",
    "1,2,state\n.5,.5,1\n0,1,2",
]


@seeded
@given(text=damage(TEXTS, ["|", "Total", "from"]), normalize=st.booleans(), transpose=st.booleans())
def test_damaged_tables(read, text, normalize, transpose):
    model_or_model_error(lambda: read(text, normalize=normalize, transpose=transpose))


@pytest.mark.parametrize(
    ("text", "names", "counts"),
    [
        ("a,,1,3\nb,,,1\nc,,4,", "abc", [[0, 1, 3], [0, 0, 1], [0, 4, 0]]),
        ("Year,2024\na,1,3,\nb,3,4,", "ab", [[1, 3], [3, 4]]),
        (
            "start,end,n\n1,2,3\n2,1,0\n0,1,1",
            ["start", "end", "n"],
            [[1, 2, 3], [2, 1, 0], [0, 1, 1]],
        ),
        (
            "bet,1,2,4\nfold,2,1,0\ncheck,1,1,1\nTotal,4,4,5",
            ["bet", "fold", "check"],
            [[1, 2, 4], [2, 1, 0], [1, 1, 1]],
        ),
        ("5,7,9,\n1,2,4,\n2,1,0,\n1,1,1,", "579", [[1, 2, 4], [2, 1, 0], [1, 1, 1]]),
    ],
)
def test_counts_whose_sums_could_reveal_no_misreading(read, text, names, counts):
    check(read(text, normalize=True), names, counts / np.sum(counts, axis=1, keepdims=True))
