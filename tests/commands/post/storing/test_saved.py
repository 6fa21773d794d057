import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ermcli.commands.post.storing.saved import from_json, to_json
from ermcli.errors import StataError
from ermcli.missing import MISSING, MISSING_BY_NAME
from ermcli.results import Matrix, Stored
from ermcli.specification.estimates import Estimates

SAMPLE = Path(__file__).parents[4] / "fixtures" / "estimates-v1.ster"


def test_a_file_of_version_1_opens_and_predicts(stata):
    stata.use("training")
    stata(f'estimates use "{SAMPLE}"\npredict double p, pr outlevel(2)')
    assert stata.value("_b[1.trained#c.school]") == pytest.approx(0.225949228778441, abs=1e-14)
    assert stata.column("p")[:2] == pytest.approx([0.331215248787681, 0.437137505163876], abs=1e-9)
    assert "Log pseudolikelihood = -3556.1927" in stata("eoprobit")


@pytest.mark.parametrize("number", range(1, 35))
def test_version_1_of_each_family_replays_and_predicts_as_it_did_when_saved(stata, number, as_recorded):
    stata.use("training" if number <= 25 else "patients")
    stata("" if number <= 25 else "xtset id year")
    stata(f'estimates use "{SAMPLE.with_name("estimates-v1-families.ster")}", number({number})')
    stata("estimates esample:")
    after = ["estimates replay", "ereturn list", "predict double p", "summarize p", "margins, dydx(age)", "test age"]
    output = stata("\n".join(f"capture noisily {line}" for line in after))
    as_recorded(f"estimates-v1/{number}", output)


@pytest.mark.parametrize(
    "fit",
    [
        "eregress lwage i.region c.age##c.age, entreat(trained = distance, povariance) select(works = children age)",
        "eintreg lwage_lo lwage_hi age [pw=weight], endogenous(school = parent_school) vce(cluster town)",
        "eregress lwage age, tobitselect(hours = children age, ll(0))",
        "heckoprobit satisfaction age, select(works = children age)",
    ],
)
def test_another_session_gets_the_same_predictions_and_margins(stata, new_stata, fit):
    after = "predict double p\nmargins, dydx(age) noesample"
    stata.use("training")
    stata(f"quietly {fit}\nestimates save fit")
    other = new_stata()
    other.use("training")
    other(f'estimates use "{stata.session.directory / "fit"}"')
    assert other.session.estimates.specification == stata.session.estimates.specification
    assert other("ereturn list").split("functions")[0].strip() == stata("ereturn list").split("functions")[0].strip()
    assert other(after) == stata(after)
    assert other.column("p") == stata.column("p")


def test_results_keep_their_order_and_missing_values():
    stored = Stored.of(z=MISSING, a=MISSING_BY_NAME[".c"], text='ρ "x"', M=Matrix.of([[0.1, np.nan]]))
    (read,) = from_json(to_json([Estimates(stored)]), "f")
    assert list(read.stored.values.items())[:3] == list(stored.values.items())[:3]
    assert read.stored.matrix("M").values.tolist() == [[0.1, MISSING]]


def test_files_hold_several_sets_and_are_not_overwritten_unasked(stata):
    stata(f'estimates use "{SAMPLE}"\nestimates save two\nestimates title: Second\nestimates save two, append')
    assert stata.fails("estimates save two").code == 602
    assert "(Second)" in stata("estimates describe using two, number(2)")
    assert stata.fails("estimates use two, number(3)").code == 198
    assert stata.fails("estimates use absent").code == 601


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda content: content[:5000], "is damaged"),
        (lambda content: content.replace(b"0.2259", b"0.3259"), "changed since it was saved"),
        (lambda content: content.replace(b'"version": 1', b'"version": 7'), "version 7"),
        (lambda content: b"\x80\x04cos\nsystem\n", "no estimates saved by ermcli"),
        (lambda content: b"", "no estimates saved by ermcli"),
    ],
)
def test_a_damaged_file_is_refused_and_the_active_estimates_stay(stata, change, words):
    stata(f'estimates use "{SAMPLE}"')
    active = stata.session.estimates
    (stata.session.directory / "bad.ster").write_bytes(change(SAMPLE.read_bytes()))
    error = stata.fails("estimates use bad")
    assert (error.code, stata.session.estimates) == (610, active) and words in error.message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_laid_out_again_still_opens(encoding):
    content = json.dumps(json.loads(SAMPLE.read_bytes()), indent=1).replace("\n", "\r\n").encode(encoding)
    assert from_json(content, "f")[0].command == "eoprobit"


@given(st.lists(st.integers(0, 99), max_size=7), st.sampled_from([None, "x", -1, 1.5, [], {}, [[]], True]))
def test_any_wrong_value_is_read_or_refused_with_a_code(path, value):
    file = json.loads(SAMPLE.read_bytes())
    del file["checksum"]
    holder, key = file, "estimates"
    for step in path:
        inner = holder[key]
        if isinstance(inner, dict | list) and inner:
            holder, key = inner, list(inner)[step % len(inner)] if isinstance(inner, dict) else step % len(inner)
    holder[key] = value
    try:
        assert all(isinstance(one, Estimates) for one in from_json(json.dumps(file).encode(), "f"))
    except StataError as error:
        assert error.code == 610
