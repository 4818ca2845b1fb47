import numpy as np
import pytest

from linksim.scenario import limits
from linksim.scenario.loading import load
from linksim.scenario.traces.reading import read_trace

HEADER = "slot,subcarrier,re,im\n"
ROWS = ["0,-2,1.5,-0.25", "0,3,2,0", "1,-2,-1e-3,4", "1,3,0.5,1234.5"]
CLEAN = HEADER + "\n".join(ROWS) + "\n"
VALUES = [[[1.5 - 0.25j, 2]], [[-1e-3 + 4j, 0.5 + 1234.5j]]]

DIALECTS = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(",")) for line in CLEAN.split()
    ),
    "tabs": CLEAN.replace(",", "\t"),
    "savetxt": "# " + CLEAN.replace(",", "  "),
    "title": 'Measured, "lab 2\nsep=,\n\n' + CLEAN,
    "empty rows and comments": CLEAN.replace("\n", "\n\n,,,\n# note\n"),
    "case and spaces": CLEAN.upper().replace(",", " , "),
    "column order": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.split()),
    "extra columns": "\n".join(f'x,{line},"a, b",' for line in CLEAN.split()),
    "row order": HEADER + "\n".join(ROWS[::-1]),
    "slots from 7": CLEAN.replace("\n0,", "\n7.0,").replace("\n1,", "\n8.0,"),
    "unicode minus": CLEAN.replace("-", "−"),
    "crlf": CLEAN.replace("\n", "\r\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(write, dialect, encoding):
    trace = read_trace(write("t.csv", DIALECTS[dialect], encoding))
    assert trace.values.tolist() == VALUES
    assert trace.subcarriers.tolist() == [-2, 3]


def test_links(write):
    trace = read_trace(
        write("t.csv", "link,slot,subcarrier,re,im\n2,0,0,5,0\n1,0,0,4,0\n1,1,0,6,0\n2,1,0,7,0")
    )
    assert trace.values.tolist() == [[[4], [5]], [[6], [7]]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace(ROWS[1], ""), ["hole", "slot 0, subcarrier 3 is missing"]),
        (CLEAN.replace(ROWS[3], ""), ["hole", "slot 1, subcarrier 3 is missing"]),
        (CLEAN.replace("\n1,", "\n2,"), ["hole", "slot 1 is missing"]),
        (CLEAN + ROWS[2], ["slot 1, subcarrier -2 is given twice"]),
        (CLEAN.replace("\n1,", "\n#REF!,"), ["line 4", "#REF!"]),
        (CLEAN.replace("1.5", "nan"), ["line 2", 're = "nan"']),
        (CLEAN.replace(",4", ","), ["line 4", 'im = ""']),
        (CLEAN.replace(",4", ""), ["line 4", 'im = ""']),
        (CLEAN.replace("1.5", "1,5"), ["line 2", "5 cells", "semicolons"]),
        (CLEAN.replace("0,3", "0.5,3"), ["line 3", "whole number"]),
        (CLEAN.replace("1234.5", '"1,234.5"'), ["line 5", "thousands"]),
        (CLEAN.replace("1234.5", '"1,234"'), ["line 5", "mix points and commas"]),
        ("slot;subcarrier;re;im\n0;0;1.234;999", ['"1.234" is ambiguous']),
        ("slot\tsubcarrier\tre\tim\n0\t0\t1,234\t999", ['"1,234" is ambiguous']),
        (CLEAN.replace(",im", ",phase"), ["lacks im"]),
        (CLEAN.replace(",im", ",im,Re"), ["two columns named re"]),
        ("\n".join(ROWS), ["no header"]),
        ("slot subcarrier f (MHz) re im snr\n0 0 2412 0.9 0.1 30", ["line 2", "6 cells"]),
        ('slot,subcarrier,re,im,note\n0,0,1,0,\n1,0,1,0,"door open\n2,0,1,0,', ["line 3", "quote"]),
        ("", ["no header"]),
        (HEADER, ["no rows"]),
        (HEADER + "0,0,0,0", ["largest value is 0"]),
        (HEADER + "0,0,1e200,0", ["1e+200"]),
        (HEADER + "0,0,\x1b[2J,0", ["\\x1b"]),
    ],
)
def test_refused_text(write, refused, text, words):
    refused(write("t.csv", text), "t.csv", *words, reader=read_trace)


def test_oversized_traces(write, refused, tmp_path):
    refused(write("t.csv", HEADER + "\n" * limits.TRACE_LINES), "lines", reader=read_trace)
    refused(write("t.csv", "x" * 200_000), "longer", reader=read_trace)
    diagonal = "".join(f"{n},{n},1,0\n" for n in range(30_000))
    refused(write("t.csv", HEADER + diagonal), "hole", reader=read_trace)
    np.lib.format.open_memmap(tmp_path / "t.npy", "w+", np.complex64, (2**20, 33))
    refused(tmp_path / "t.npy", "33,554,432", reader=read_trace)


def test_arrays(tmp_path):
    values = np.arange(24).reshape(2, 3, 4) * (1 + 2j)
    np.save(tmp_path / "links.npy", np.asfortranarray(values.astype(">c8")))
    np.save(tmp_path / "one.npy", values[:, 0])
    assert np.array_equal(read_trace(tmp_path / "links.npy").values, values)
    assert np.array_equal(read_trace(tmp_path / "one.npy").values, values[:, :1])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}], dtype=object), "not a whole .npy"),
        (np.ones((2, 4)), "must be complex"),
        (np.ones(4, complex), "shape (4,)"),
        (np.array([[1j, np.inf]]), "slot 0, link 0, subcarrier 1"),
    ],
)
def test_refused_arrays(tmp_path, refused, array, cause):
    np.save(tmp_path / "t.npy", array)
    refused(tmp_path / "t.npy", cause, reader=read_trace)


def test_a_cut_array_is_refused(tmp_path, write, refused):
    np.save(tmp_path / "t.npy", np.ones((9, 9), complex))
    refused(write("cut.npy", (tmp_path / "t.npy").read_bytes()[:-1]), "not a whole", reader=read_trace)


def test_a_trace_is_cached_until_it_changes(write):
    path = write("t.csv", CLEAN)
    assert read_trace(path) is read_trace(str(path))
    assert not read_trace(path).values.flags.writeable
    assert read_trace(write("t.csv", CLEAN.replace("1.5", "7"))).values[0, 0, 0] == 7 - 0.25j


def test_a_trace_is_found_beside_its_scenario(write):
    trace = write("é x/data/my csi.csv", CLEAN)
    text = "slots = 2\n[secondary.channel]\nprofile = 'trace'\ntrace = 'data\\my csi.csv'"
    assert load(write("é x/s.toml", text)).secondary.channel.trace == str(trace)


@pytest.mark.parametrize(
    ("name", "shape", "edge", "first", "power"),
    [
        ("csi_esp32_measured.csv", (400, 1, 51), 26, -3 + 19j, 493),
        ("csi_intel_measured.csv", (40, 1, 234), 122, -74 + 91j, 28_309),
    ],
)
def test_measured_traces(data_path, name, shape, edge, first, power):
    trace = read_trace(data_path(name))
    assert (trace.values.shape, trace.values[0, 0, 0]) == (shape, first)
    assert trace.subcarriers[[0, -1]].tolist() == [-edge, edge]
    assert np.mean(np.abs(trace.values) ** 2) == pytest.approx(power, abs=0.5)
