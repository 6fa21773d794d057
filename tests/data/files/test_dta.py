import io
import struct
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.dta import dump_dta, load_dta, read_dta, write_dta
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.errors import StataError
from ermcli.missing import MISSING, MISSING_BY_NAME


def contents(data):
    variables = [
        (v.name, v.type, v.values.dtype, v.values.tolist(), v.format, v.label, v.value_label, dict(v.characteristics))
        for v in data.variables.values()
    ]
    return variables, data.n_rows, data.label, data.value_labels, data.characteristics, data.sorted_by


def dumped(data, release=118):
    stream = io.BytesIO()
    dump_dta(data, stream, release)
    return stream.getvalue()


def loaded(raw):
    return load_dta(io.BytesIO(raw), "x.dta")


def strings(*texts):
    return np.array(texts, dtype=object)


def sample(long_strings=True):
    numbers = np.array([-1, 2, MISSING, MISSING_BY_NAME[".z"]])
    variables = [replace(Variable.of(f"a_{kind}", numbers, kind), value_label="codes") for kind in NUMERIC_TYPES]
    variables.append(replace(Variable.of("s", strings("é", "", " b ", "c"), label="Text"), characteristics={"a": "b"}))
    if long_strings:
        variables.append(Variable.of("essay", strings("x" * 2100, "", "y", "y")))
    return replace(
        Dataset.of(variables),
        label="A sample",
        value_labels={"codes": {-1.0: "less", MISSING_BY_NAME[".z"]: "refused"}, "unused": {1.0: "one"}},
        characteristics={"note0": "1", "note1": "A note", "_TSpanel": "a_int"},
        sorted_by=("a_int", "s"),
    )


TEXTS = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=15)


@st.composite
def datasets(draw):
    rows = draw(st.integers(0, 5))
    numbers = st.floats(-1e307, 1e307) | st.integers(-200, 200) | st.sampled_from(list(MISSING_BY_NAME.values()))
    variables = []
    for at, kind in enumerate(draw(st.lists(st.sampled_from([*NUMERIC_TYPES, "str", "strL"]), max_size=5))):
        cells = numbers if kind in NUMERIC_TYPES else TEXTS if kind == "str" else TEXTS | st.just("a\0b")
        values = np.array(
            draw(st.lists(cells, min_size=rows, max_size=rows)), float if kind in NUMERIC_TYPES else object
        )
        variable = Variable.of(f"vé{at}", values, kind, draw(TEXTS))
        variable = replace(variable, type="strL") if kind == "strL" else variable
        variables.append(replace(variable, characteristics=draw(st.dictionaries(st.just("note1"), TEXTS))))
    keys = st.integers(-(2**31) + 1, 2_147_483_620).map(float) | st.just(MISSING_BY_NAME[".a"])
    labels = draw(st.dictionaries(st.sampled_from("ab"), st.dictionaries(keys, TEXTS, max_size=4)))
    return replace(Dataset.of(variables), label=draw(TEXTS), value_labels=labels)


@given(datasets(), st.sampled_from([117, 118, 119]))
def test_any_dataset_survives_a_round_trip(data, release):
    assert contents(loaded(dumped(data, release))) == contents(data)


@pytest.mark.parametrize("release", [114, 115, 117, 118, 119])
def test_other_programs_read_each_format(release, tmp_path):
    data, path = sample(long_strings=release >= 117), tmp_path / "x.dta"
    write_dta(data, path, release)
    assert contents(read_dta(path)) == contents(data)
    by_pandas = pd.read_stata(path, convert_categoricals=False)
    for frame in (by_pandas, pyreadstat.read_dta(path)[0]):
        np.testing.assert_array_equal(frame["a_long"].astype(float), [-1, 2, np.nan, np.nan])
        if release >= 117 and (release < 119 or frame is by_pandas):  # older pyreadstat loses format 119's long strings
            assert list(frame["essay"]) == ["x" * 2100, "", "y", "y"]


def test_format_121_is_format_119_with_aliases():
    assert contents(loaded(dumped(sample(), 119).replace(b">119<", b">121<"))) == contents(sample())


def test_public_files_agree_with_pandas_and_survive_a_round_trip(shared, tmp_path):
    paths = sorted((shared / "dta").rglob("*.dta"))
    assert len(paths) > 100
    for path in paths:
        data = read_dta(path)
        write_dta(data, tmp_path / "copy.dta")
        assert contents(read_dta(tmp_path / "copy.dta")) == contents(data), path
        if path.name in ("alias_120.dta", "stata1_encoding_118.dta"):
            continue
        assert (
            pyreadstat.read_dta(tmp_path / "copy.dta", disable_datetime_conversion=True)[1].number_rows == data.n_rows
        )
        for source in (path, tmp_path / "copy.dta"):
            with warnings.catch_warnings(action="ignore"):
                frame = pd.read_stata(source, convert_dates=False, convert_categoricals=False)
            for name, variable in data.variables.items():
                if not variable.is_string:
                    np.testing.assert_array_equal(variable.floats(), frame[name].to_numpy(float), f"{path} {name}")
                elif source != path or "".join(variable.values).isascii():
                    assert list(variable.values) == list(frame[name]), (path, name)


def test_alias_variables_are_left_out_with_a_note(shared):
    notes = []
    data = read_dta(shared / "dta/readstata13/alias_120.dta", note=notes.append)
    assert data.n_rows > 0
    assert notes[0].split()[-1].rstrip(")") not in data


@pytest.mark.parametrize("release", [114, 118])
def test_a_truncated_file_is_refused(release):
    raw = dumped(replace(sample(long_strings=False), value_labels={"codes": {1.0: "one"}}), release)
    for length in range(1, len(raw), 23):
        with pytest.raises(StataError, match=r"truncated|damaged|text") as error:
            loaded(raw[:length])
        assert error.value.code == 610


@pytest.mark.parametrize("data", [sample(), Dataset()])
def test_a_header_that_claims_too_much_is_refused(data):
    raw = dumped(data).replace(b"<N>" + struct.pack("<Q", data.n_rows), b"<N>" + struct.pack("<Q", 10**12))
    with pytest.raises(StataError, match="claims 1,000,000,000,000 observations"):
        loaded(raw)


ORIGINALS = [dumped(sample(long_strings=release >= 117), release) for release in (114, 117, 118)]


@settings(max_examples=300)
@given(st.sampled_from(ORIGINALS), st.randoms(use_true_random=False))
def test_a_mutated_file_is_refused_or_can_be_saved(original, random):
    raw = bytearray(original)
    places = [at for at in range(len(raw)) if any(raw[max(at - 3, 0) : at + 1]) and raw[at] != ord("x")]
    for _ in range(random.randint(1, 3)):
        raw[random.choice(places)] = random.randrange(256)
    try:
        data = loaded(raw)
    except StataError as error:
        assert error.code == 610
    else:
        assert loaded(dumped(data)).n_rows == data.n_rows


def test_nan_and_stray_codes_are_read_as_missing():
    raw = dumped(Dataset.of([Variable.of("x", np.array([1.5, 2.5, 3.5]), "double")]))
    for old, new in ((1.5, np.nan), (2.5, -np.inf), (3.5, 1.7e308)):
        raw = raw.replace(struct.pack("<d", old), struct.pack("<d", new))
    assert loaded(raw)["x"].values.tolist() == [MISSING] * 3


def test_old_text_is_recoded_and_its_variable_widened():
    raw = dumped(Dataset.of([Variable.of("s", strings("cafQ"))]), 114).replace(b"cafQ", b"caf\xe9")
    assert (loaded(raw)["s"].type, loaded(raw)["s"].values[0]) == ("str5", "café")


def test_old_text_in_another_script_is_noted():
    raw = dumped(Dataset.of([Variable.of("s", np.array(["abcdef"], object))]), 115)
    notes = []
    load_dta(io.BytesIO(raw.replace(b"abcdef", "Москва".encode("cp1251"))), "x", note=notes.append)
    load_dta(io.BytesIO(raw.replace(b"abcdef", "Zürich".encode("cp1252"))), "x", note=notes.append)
    assert len(notes) == 1
    assert "another code page" in notes[0]


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "x.dta"
    path.write_bytes(b"old")
    with pytest.raises(StataError, match="essay is strL"):
        write_dta(sample(), path, 114)
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("x.dta", b"old")]


def test_reading_takes_little_more_memory_than_the_data(tmp_path):
    data = Dataset.of(Variable.of(f"x{at}", np.arange(200_000.0), "double") for at in range(10))
    write_dta(data, tmp_path / "x.dta")
    tracemalloc.start()
    read_dta(tmp_path / "x.dta")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * 200_000 * 10 * 8
