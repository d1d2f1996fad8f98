"""Matrix files."""

import io
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from readers.damaged import damage, model_or_model_error, seeded
from scipy import sparse
from scipy.io import mmwrite

import cosimla_rs as cs
from cosimla_rs._readers.matrices import read_matrix

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

P = np.array([[0, 0.25, 0.75], [0, 0.5, 0.5], [0, 1, 0]])
Q = np.array([[-1500, 1499.5, 0.5], [2, -2, 0], [0, 0, 0]])
NAMES = ("low", "très bien", "high")
BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.fixture
def read(tmp_path):
    def read(content, suffix=".csv", **options):
        path = tmp_path / f"m{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_matrix(path, **options)

    return read


def check(model, matrix, names=None):
    matrix = np.array(matrix, dtype=float)
    continuous = not np.allclose(matrix.sum(axis=1), 1)
    assert isinstance(model, cs.CTMC if continuous else cs.DTMC)
    if continuous:
        np.fill_diagonal(matrix, 0)
    np.testing.assert_allclose(model._source.weights.toarray(), matrix, rtol=1e-7)
    assert model._source.names == names


def saved(save, *args, **options):
    save(file := io.BytesIO(), *args, **options)
    return file.getvalue()


WRITERS = [
    (".npy", lambda m: saved(np.save, m)),
    (".npy", lambda m: saved(np.save, np.asfortranarray(m, dtype=">f4"))),
    (".npz", lambda m: saved(np.savez_compressed, chain=m, other=np.arange(3))),
    *[(".npz", lambda m, f=form: saved(sparse.save_npz, sparse.coo_array(m).asformat(f), False))
      for form in ("csr", "csc", "coo", "dia", "bsr")],
    (".mtx", lambda m: saved(mmwrite, m)),
    (".MTX", lambda m: saved(mmwrite, sparse.coo_array(m), comment="é")),
    (".txt", lambda m: saved(np.savetxt, m, header="a comment")),
    (".tsv", lambda m: saved(np.savetxt, m, delimiter="\t", fmt="%g")),
]  # fmt: skip


@pytest.mark.parametrize("matrix", [P, Q, [[0.25, 0.75], [0.75, 0.25]], [[1]]])
@pytest.mark.parametrize(("suffix", "write"), WRITERS)
def test_what_numpy_and_scipy_write(read, suffix, write, matrix):
    check(read(write(np.array(matrix)), suffix), matrix)


@pytest.mark.parametrize("matrix", [P, Q, [[0, 1], [1, 0]], [[0, 1, 0], [1, 0, 0], [0, 0, 1]]])
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "decimal": ","}])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("named", [True, False])
def test_what_pandas_writes(read, matrix, style, index, header, named):
    names = NAMES[: len(matrix)] if named else None
    frame = pytest.importorskip("pandas").DataFrame(matrix, index=names, columns=names)
    text = frame.to_csv(index=index, header=header, **style)
    check(read(text), matrix, names if index or header else None)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (",1/4,3/4\n,50%,0.5\n,1,", None),
        ("sep=;\n;0,25;0,75\n\n;;\n-;,5;5E-01\n0;1,00;0\n\n", None),
        ("My chain, 2nd try\n\n0, 0.25, 0.75,\n0, 0.5, 0.5,\n0, 1, 0,\nSource: none", None),
        (",,,,\n,,0,0.25,0.75\n,,0,.5,.5\n,,0,1,0", None),
        ("The chain as of May 2024\n  0   0,25  0,75\n  0   0,5   0,5\n  0   1     0\n", None),
        ('"0","0,25","0,75"\n"0","0,5","0,5"\n"0","1","0"', None),
        ("Year;2024\nfrom/to;a;b;c\na;;0,25;0,75\nb;;0,5;0,5\nc;;1", ("a", "b", "c")),
        (",c,a,b\na,.75,,.25\nb,.5,,.5\nc,,,1", ("a", "b", "c")),
        (",to a,to b,to c\na,,.25,.75\nb,,.5,.5\nc,,1,", ("a", "b", "c")),
        (",a,b,c,Total\na,,.25,.75,1\nb,,.5,.5,1\nc,,1,,1\nTotal,0,1.75,1.25,3", ("a", "b", "c")),
        ('"a" "b" "c"\n"a" 0 0.25 0.75\n"b" 0 0.5 0.5\n"c" 0 1 0', ("a", "b", "c")),
        ("state,10,20,30+\n10,0,.25,.75\n20,0,.5,.5\n30+,0,1,0", ("10", "20", "30+")),
    ],
)
def test_tables_as_people_lay_them_out(read, text, names):
    check(read(text), P, names)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    text = "Titre\r\n;" + ";".join(NAMES) + "\r\n0;0,25;0,75\r\n0;0,5;0,5\r\n0;1;0\r\n"
    check(read(text.encode(encoding)), P, NAMES)


@pytest.mark.parametrize(
    "text",
    [
        ";a;b;c\na;−1.500;1.499,5;0,5\nb;2;-2;\nc;;;",
        ',a,b,c\na,"(1,500)","1,499.50",0.50\nb,2,(2),-\nc',
        "\ta\tb\tc\na\t-1 500\t1\xa0499,5\t0,5\nb\t2\t-2\t0\nc\t0\t0\t0",
    ],
)
def test_rates_with_thousands_and_an_absorbing_state(read, text):
    check(read(text), Q, ("a", "b", "c"))


@pytest.mark.parametrize(
    "row",
    ["0.333,0.333,0.333", "0.33,0.33,0.33", "0.13,0.88,0", "33%,33%,33%", "0.999,4.56e-4,1e-4"],
)
def test_rounded_rows_are_rescaled_with_a_warning(read, row):
    with pytest.warns(UserWarning, match="line 2: row 2 sums to .* rescaled"):
        weights = read(f"1,0,0\n{row}\n0,0,1")._source.weights.toarray()
    given = np.array(row.replace("%", "").split(","), dtype=float)
    np.testing.assert_allclose(weights[1], given / given.sum())


@pytest.mark.parametrize(("suffix", "write"), [WRITERS[0], WRITERS[3], WRITERS[9], WRITERS[11]])
def test_rounding_is_mended_in_every_format(read, suffix, write):
    thirds = np.full((3, 3), 1 / 3)
    with pytest.warns(UserWarning, match="3 of 3 rows"):
        check(read(write(thirds.round(4)), suffix), thirds)
    rates = (thirds - np.eye(3)).round(4)
    with pytest.warns(UserWarning, match="diagonal was rebuilt"):
        check(read(write(rates), suffix), rates)


def test_rates_without_a_diagonal(read):
    with pytest.warns(UserWarning, match="read as the rates of a CTMC"):
        check(read("0,2\n3,0"), [[-2, 2], [3, -3]])
    check(read("0,1\n.9,0", kind="ctmc"), [[-1, 1], [0.9, -0.9]])


@pytest.mark.parametrize(
    "text",
    [
        "3 5\n0 1 0.25\n0 2 0.75 go\n1 1 0.5\n1 2 0.5\n2 1 1\n",
        "# Transitions (DTMC)\n3 5\n0 1/4:1 0.75:2\n1 0.5:1 0.5:2\n2 1:1\n",
        "dtmc\n0 1 1/4\n0 2 0.5\n0 2 0.25\n1 1 0.5\n1 2 0.5\n2 1 1",
    ],
)
def test_lists_of_probabilities(read, text):
    check(read(text, ".tra"), P)


def test_lists_of_rates_may_hold_self_loops_and_deadlocks(read):
    for count, loop in ((3, ""), (4, "1 1 7\n")):
        with pytest.warns(UserWarning, match="read as the rates of a CTMC"):
            check(read(f"3 {count}\n0 1 1499.5\n0 2 0.5\n1 0 2\n{loop}", ".tra"), Q)
    assert isinstance(read("# Transitions (CTMC)\n2 2\n0 1 1\n1 0 1", ".tra"), cs.CTMC)
    check(read("2 1\n0 1 1", ".tra"), [[0, 1], [0, 1]])


def test_the_initial_state_comes_from_the_labels_file(read, tmp_path):
    (tmp_path / "m.lab").write_text('0="init" 1="deadlock"\n0: 1\n1: 0\n')
    assert read("2 2\n0 0 1\n1 1 1", ".tra")._source.initial.tolist() == [0, 1]


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(64)


def archive(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as out:
        out.writestr("P.npy", content)
    return file.getvalue()


def csr(**changes):
    parts = {"format": "csr", "shape": (1, 1), "data": [1.0], "indices": [0], "indptr": [0, 1]}
    return saved(np.savez, **parts | changes)


@pytest.mark.parametrize(
    ("suffix", "content", "cause"),
    [
        (".csv", "1,0,0\n.7,.2,.2\n0,0,1", "m.csv, line 2: row 2 sums to 1.1, not 1"),
        (".csv", "0.500,0.495\n0,1", "sums to 0.995"),
        (".csv", "0.5,0.49\n0,1", "sums to 0.99"),
        (".csv", "0,.5,.4\n1,0,0\n1,0,0", "row 1 sums to 0.9.*kind='ctmc'"),
        (".csv", ".7,.1\n.3,.9", "columns sum to 1"),
        (".csv", "-1,3\n1,-3", "columns sum to 0"),
        (".csv", "-100,99\n1,-1", "sums to -1, not 0"),
        (".csv", "70,30\n10,90", "percentages"),
        (".csv", ",a,b\na,1.5,-.5\nb,0,1", "line 2: row 'a' has -0.5 in column 'b'"),
        (".csv", "0.5,03-Jan\n0,1", "line 1, column 2: '03-Jan' is not a number"),
        (".csv", "1,0\n#DIV/0!,1", "line 2, column 1"),
        (".csv", "-1,500\t1,500\n2\t-2", "decimals or thousands"),
        (".csv", "1,0\n0,1\n1,0", "not square"),
        (".csv", "a,b,c\n.5,.5,0\n.2,0,.8", "not square"),
        (".csv", ",a,a\na,0,1\na,1,0", "two states are named 'a'"),
        (".csv", ",b,c\na,0,1\nb,1,0", "make them agree"),
        (".csv", "", "no table"),
        (".mtx", "1 1 1\n1 1 1", "starts with"),
        (".mtx", BANNER.replace("real", "pattern") + "1 1 1\n1 1", "pattern"),
        (".mtx", BANNER + "%\n1 1 1\n1 1 1,0", "line 4: expected a row"),
        (".mtx", BANNER + "%\n\n1 1 1\n2 1 1", "line 5: Row index"),
        (".mtx", BANNER + "2 3 1\n1 1 1", "square"),
        (".mtx", BANNER + f"{10**12} {10**12} 1\n1 1 1", "claims 1,000,000,000,000 states"),
        (".mtx", BANNER + f"{10**9} {10**9} {10**10}\n1 1 1", "claims 10,000,000,000 entries"),
        (".tra", "4 5 7\n0 0 1 1", "MDP"),
        (".tra", f"{10**12} 1\n0 0 1", "claims"),
        (".tra", "2 3\n0 1 1\n1 0 1", "claims 3 transitions"),
        (".tra", "2 2\n0 1 1\n\n1 2 1", "line 4: states must be numbered from 0 to 1"),
        (".tra", "2 2\n0 1 1\n1 0 0,5", "line 3: expected"),
        (".tra", "# Transitions (DTMC)\n2 2\n0 1 1\n1 0 2", "row 1 sums to 2"),
        (".npy", npy_header((10**6, 10**6)), "more than the file holds"),
        (".npy", saved(np.save, np.eye(2, dtype=complex)), "complex"),
        (".npy", saved(np.save, [[np.nan]]), "finite"),
        (".npz", archive(npy_header((10**6, 10**6))), "more than the file holds"),
        (".npz", saved(np.savez, a=P, b=P), "one square matrix"),
        (".npz", csr(indices=[10**8]), "not a readable"),
        (".npz", csr(shape=(10**12, 10**12)), "claims"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_faults_are_named(read, suffix, content, cause):
    with pytest.raises(cs.ModelError, match=cause):
        read(content, suffix)


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [("-1,1\n1,-1", "dtmc", "negative"), (".5,.5\n0,1", "ctmc", "not 0"), ("1", "mdp", "unknown")],
)
def test_a_stated_kind_is_held_to(read, text, kind, cause):
    with pytest.raises(cs.ModelError, match=cause):
        read(text, kind=kind)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (self.path, "w")


def test_nothing_is_unpickled(read, tmp_path):
    trap = np.array([[Trap(str(tmp_path / "sprung"))]])
    for suffix, content in [
        (".npy", saved(np.save, trap)),
        (".npy", pickle.dumps(trap)),
        (".npz", saved(np.savez, P=trap)),
        (".npz", pickle.dumps(trap)),
    ]:
        with pytest.raises(cs.ModelError):
            read(content, suffix)
    assert not (tmp_path / "sprung").exists()


SAMPLES = {
    ".csv": [
        "Title\n;a;b;Total\na;1/3;0,667;1\nb;50%;0,5;1\n",
        '0,1\n"-1,000.5",1000.5\n2e0,-2\n',
        "1 0\n0 1",
    ],
    ".mtx": [saved(mmwrite, m).decode() for m in (np.eye(2), P, sparse.coo_array(Q))],
    ".tra": ["# Transitions (DTMC)\n2 3\n0 1 1 a\n1 0 0.33\n1 1 0.66\n", "ctmc\n0 2:1\n1 1/3:0"],
    ".npy": [saved(np.save, P)],
    ".npz": [saved(np.savez_compressed, Q), csr()],
}


@pytest.mark.parametrize("suffix", SAMPLES)
@seeded
@given(data=st.data())
def test_damaged_files(read, suffix, data):
    model_or_model_error(read, data.draw(damage(SAMPLES[suffix])), suffix)
