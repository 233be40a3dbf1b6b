"""Panels as surveys supply them: their own names, codes, weights, traits and file formats."""

import decimal
import os
import re
import signal
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import duckdb
import numpy as np
import pandas as pd
import pytest

from dynmatch_core import estimate, synthetic_population
from dynmatch_core.errors import InputError
from dynmatch_core.readers.formats import delimited, statistical, tables
from dynmatch_core.readers.panels.cells import Identifiers
from dynmatch_core.readers.panels.panel import open_panel, register_from_panel

REGIMES = {"low": [2001, 2002]}
# A married couple stays together, two singles move in, and a divorced woman leaves the sample.
PANEL = pd.DataFrame(
    [
        (1, 2001, "man", 40, "married", 2, 2.0, 1),
        (2, 2001, "woman", 39, "married", 1, 6.0, 2),
        (3, 2001, "man", 30, "never_married", None, 1.5, 1),
        (4, 2001, "woman", 31, "never_married", None, 2.25, 1),
        (5, 2001, "woman", 50, "divorced", None, 10.0, 2),
        (1, 2002, "man", 41, "married", 2, 3.0, 1),
        (2, 2002, "woman", 40, "married", 1, 7.0, 2),
        (3, 2002, "man", 31, "never_married", 4, 1.0, 2),
        (4, 2002, "woman", 32, "never_married", 3, 0.0, 1),
    ],
    columns=["person", "year", "sex", "age", "marital_status", "partner", "w", "school"],
)
# Men U, C and nobody in the rows; women in the columns.
COUNTED = [[[0, 0, 1], [0, 1, 0], [1, 1, 0]], [[1, 0, 0], [0, 1, 0], [0, 0, 0]]]
WEIGHTED = [[[0, 0, 1.5], [0, 4, 0], [2.25, 10, 0]], [[0.5, 0, 0], [0, 5, 0], [0, 0, 0]]]

SEXES, STATUSES = {1: "man", 2: "woman"}, {1: "married", 3: "never_married", 4: "divorced"}
NUMBERED = PANEL.assign(
    sex=PANEL["sex"].map({word: code for code, word in SEXES.items()}),
    marital_status=PANEL["marital_status"].map({word: code for code, word in STATUSES.items()}),
)


def build(panel=PANEL, **options):
    return register_from_panel(panel, REGIMES, roles=False, **options)


def households(panel=PANEL, **options):
    return build(panel, **options).matches.tolist()


def with_row(panel=PANEL, **cells):
    return pd.concat([panel, pd.DataFrame([cells])], ignore_index=True)


def as_csv(tmp_path, panel, **options):
    panel.to_csv(tmp_path / "panel.csv", index=False, **options)
    return tmp_path / "panel.csv"


def test_own_names_and_codes_are_translated_in_a_frame_and_in_text(tmp_path):
    survey = NUMBERED.assign(partner=PANEL["partner"].fillna(99), year=PANEL["year"] - 2000)
    survey = survey.rename(columns={"person": "pid", "year": "wave"}).assign(p_id=0, year=1960)
    options = {
        "columns": {"person": "pid", "year": "wave", "full_time": "not needed"},
        "codes": {
            "sex": SEXES,
            "marital_status": {str(code): word for code, word in STATUSES.items()},
            "partner": {99: None},
            "year": {1: 2001, 2: 2002},
        },
    }
    assert households(survey, **options) == COUNTED
    assert households(as_csv(tmp_path, survey.astype(float)), **options) == COUNTED


@pytest.mark.parametrize(
    "words",
    [
        {"man": "M", "woman": "F"},
        {"man": " m", "woman": "W"},
        {"man": "Male", "woman": "FEMALE"},
        {"man": "[1] Male", "woman": "[2] Female", "married": "1. Married"},
        {"never_married": "Single", "divorced": "Divorced"},
        {"never_married": "Single, never married", "divorced": "Widow(er)"},
    ],
)
def test_usual_spellings_need_no_codes(words):
    assert households(PANEL.replace(words)) == COUNTED


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
def test_v_is_a_woman_in_dutch_and_a_man_in_spanish():
    with pytest.warns(UserWarning, match="Spanish"):
        assert households(PANEL.replace({"man": "M", "woman": "V"})) == COUNTED
    spanish = PANEL.replace({"man": "V", "woman": "M"})
    assert households(spanish, codes={"sex": {"V": "man", "M": "woman"}}) == COUNTED


@pytest.mark.parametrize("odd", ["", "0", "007", "12.0", "-3", "+3", "1_0", "١٢", "1\n2", "9" * 19])
def test_identifiers_are_the_same_whether_read_at_once_or_one_by_one(odd):
    cells = ["5", odd, "9" * 18]
    found = Identifiers("person", "person", {}, {}).plain(pd.Series(cells, dtype=object))
    assert found.tolist() == [5, {"0": 0, "12.0": 12}.get(odd, -1), 10**18 - 1]


def test_single_is_not_taken_for_never_married_where_it_may_cover_the_divorced():
    with pytest.raises(InputError, match="'single' is unknown"):
        build(PANEL.replace({"never_married": "single", "divorced": "single"}))


@pytest.mark.parametrize(
    ("sex", "remedy"),
    [
        ({"man": 1, "woman": 2}, "codes={'sex': {1: ..., 2: ...}}"),
        ({"man": 0, "woman": 1}, "codes={'sex': {0: ..., 1: ...}}"),
        ({"man": "H", "woman": "M"}, "codes={'sex': {'H': ..., 'M': 'man'}}"),
    ],
)
def test_other_codes_are_not_guessed_and_the_message_shows_what_to_pass(sex, remedy):
    survey = PANEL.assign(gender=PANEL["sex"].map(sex))
    with pytest.raises(InputError, match=f"index 0, column 'gender'.*{re.escape(remedy)}"):
        build(survey, columns={"sex": "gender"})


def test_the_codes_in_a_message_can_be_pasted_however_long():
    long = "Married, and living together with my spouse"
    with pytest.raises(InputError, match=re.escape(f"{long!r}: ...")):
        build(PANEL.replace({"married": long}))


def test_a_code_for_no_partner_is_not_guessed():
    with pytest.raises(InputError, match=re.escape("codes={'partner': {-2: None}}")):
        build(PANEL.fillna({"partner": -2}))


@pytest.mark.parametrize(
    "cells",
    [
        {"year": 2002, "sex": "man", "age": 4},
        {"year": 2002, "age": 4, "marital_status": -8, "w": -9, "school": -2},
        {"year": 2002, "age": 90, "sex": "refused", "marital_status": "#N/A", "w": "n.a."},
        {"year": 2000},
        {"year": 2001, "sex": "man", "partner": 77},
    ],
)
def test_a_row_that_the_rules_remove_needs_no_valid_cells(cells):
    register = build(with_row(person=9, **cells), weight="w", traits=["school"])
    clean = build(weight="w", traits=["school"])
    assert register.types_men == clean.types_men
    np.testing.assert_equal(register.matches, clean.matches)
    assert register.notes.loc["no valid status, outside the sample", "rows"] == 1


@pytest.mark.parametrize("column", ["sex", "age", "marital_status", "w", "school"])
def test_a_row_in_the_sample_needs_every_cell(column):
    panel = PANEL.assign(**{column: PANEL[column].mask(PANEL.index == 4)})
    with pytest.raises(InputError, match=f"index 4, column '{column}': the cell is empty"):
        build(panel, weight="w", traits=["school"])


def test_an_unknown_status_before_the_sample_does_not_erase_the_history():
    her = {"person": 5, "sex": "woman", "age": 48}
    panel = with_row(with_row(**her, year=1999, marital_status="never_married"), **her, year=2000)
    assert households(panel)[0][2] == [2, 0, 0]  # Last seen as U, so she has no role to keep.


def test_a_couple_counts_its_mean_weight_and_a_step_has_the_earlier_years():
    register = build(weight="w")
    assert register.matches.tolist() == WEIGHTED
    men, women = register.transitions_men["low"], register.transitions_women["low"]
    assert (men[1, 1, 1], men[0, 2, 0], men.sum()) == (4, 1.5, 5.5)
    assert (women[1, 1, 1], women[2, 0, 0], women[2, 1, 2], women.sum()) == (4, 2.25, 10, 16.25)


def test_the_unit_makes_the_effective_sample_size_kishs_whatever_the_weights_scale():
    weights = np.array([4, 1.5, 2.25, 10, 5, 0.5])
    for scale in (1, 1000):
        register = build(PANEL.assign(w=scale * PANEL["w"]), weight="w")
        size = register.matches.sum() / register.unit
        assert size == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert build().unit == 1
    assert build().from_panel


@pytest.mark.parametrize(
    "write",
    [
        str,
        "{:.3f}".format,
        "{:,.2f}".format,
        "{:.5e}".format,
        lambda w: f"{w:,.1f}".replace(",", " "),
    ],
)
@pytest.mark.parametrize("comma", [False, True])
def test_weights_may_be_written_in_any_usual_way(tmp_path, write, comma):
    texts = (1000 * PANEL["w"]).map(write)
    if comma:
        texts = texts.str.translate(str.maketrans(".,", ",."))
    file = as_csv(tmp_path, PANEL.assign(w=texts), sep=";")
    assert (build(file, weight="w").matches / 1000).tolist() == WEIGHTED


def test_weights_that_may_be_thousands_are_settled_by_the_column_or_the_user(tmp_path):
    panel = PANEL.assign(w=1.234)
    assert households(panel, weight="w")[0][1][1] == 1.234
    with pytest.raises(InputError, match=r"row 2, column 'w': '1\.234' is ambiguous.*decimal="):
        build(as_csv(tmp_path, panel), weight="w")
    assert households(as_csv(tmp_path, panel), weight="w", decimal=",")[0][1][1] == 1234
    settled = panel.assign(w=[*["1.234"] * 8, "2,5"])
    assert households(as_csv(tmp_path, settled), weight="w")[0][1][1] == 1234


@pytest.mark.parametrize(("bad", "message"), [(-9, "negative"), (np.inf, "not a finite number")])
def test_a_bad_weight_is_refused_unless_codes_explain_it(bad, message):
    panel = PANEL.replace({"w": {10: bad}})
    with pytest.raises(InputError, match=f"index 4, column 'w': .*{message}"):
        build(panel, weight="w")
    assert households(panel, weight="w", codes={"weight": {bad: 10}}) == WEIGHTED


@pytest.mark.parametrize("gap", [np.nan, "NA", ".", "\\N"])
def test_none_names_the_empty_cell_however_a_program_wrote_it(gap):
    panel = PANEL.assign(w=PANEL["w"].astype(object).mask(PANEL["w"] == 0, gap))
    with pytest.raises(InputError, match=re.escape("codes={'weight': {")):
        build(panel, weight="w")
    assert households(panel, weight="w", codes={"weight": {None: 0}}) == WEIGHTED


def test_weights_have_one_decimal_mark_as_any_column_has(tmp_path):
    file = as_csv(tmp_path, PANEL.assign(w=["1.5", *["2,5"] * 8]))
    with pytest.raises(InputError, match=r"row 3, column 'w': '2,5' does not fit.*'1\.5'"):
        build(file, weight="w")
    with pytest.raises(InputError, match=r"row 2, column 'w': '1\.5' does not fit.*asked for"):
        build(file, weight="w", decimal=",")


@pytest.mark.parametrize("code", [-1, "[-1] No answer"])
def test_a_code_for_no_answer_becomes_a_type_only_on_request(code):
    panel = PANEL.assign(school=PANEL["school"].astype(object).mask(PANEL["person"] == 5, code))
    with pytest.raises(InputError, match=re.escape(f"codes={{'school': {{{code!r}: ...}}}}")):
        build(panel, traits="school")
    register = build(panel, traits="school", codes={"school": {code: 2}})
    assert register.matches.tolist() == households(traits="school")


def test_intervals_are_levels_in_the_order_of_their_numbers():
    panel = PANEL.assign(school=pd.cut(6 * PANEL["school"] + 6, [6, 12, 18]))
    assert build(panel, traits="school").types_men[:2] == ("U school=(6, 12]", "U school=(12, 18]")


def test_traits_split_every_type_and_may_change():
    register = build(traits=["school"])
    assert register.types_men == ("U school1", "U school2", "C school1", "C school2")
    assert register.types_women == register.types_men
    assert np.argwhere(register.matches[0]).tolist() == [[0, 4], [2, 3], [4, 0], [4, 3]]
    assert np.argwhere(register.matches[1]).tolist() == [[1, 0], [2, 3]]
    assert np.argwhere(register.transitions_men["low"]).tolist() == [[0, 4, 1], [2, 3, 2]]


def test_two_traits_give_every_combination_in_the_order_of_the_codes():
    panel = PANEL.assign(area=np.where(PANEL["person"] == 5, 10, 9))
    register = build(
        panel,
        traits=["education", "area"],
        columns={"education": "school"},
        codes={"education": {1: "low", 2: "high"}},
    )
    assert register.types_men == tuple(
        f"{kind} education={level} area{area}"
        for kind in "UC"
        for level in ("low", "high")
        for area in (9, 10)
    )
    assert register.matches[0, -1, register.types_women.index("C education=high area10")] == 1


def test_a_recoded_transition_keeps_next_years_trait():
    panel = PANEL.copy()
    panel.loc[[7, 8], "marital_status"] = "married"
    men = build(panel, traits="school", direct_marriage="recode").transitions_men["low"]
    assert men[0, -1].tolist() == [0, 1, 0, 0, 0]


def test_the_people_can_be_counted_again_under_other_weights():
    with open_panel(PANEL, REGIMES, roles=False, weight="w") as panel:
        first, last = panel.years()
    assert (first.year, first.next_type.tolist(), last.next_type) == (2001, [1, 1, 0, 0, -1], None)
    assert first.partner.tolist() == [*first.person[[1, 0]], -1, -1, -1]
    again = panel.count(replace(year, weight=np.sign(year.weight)) for year in (first, last))
    assert again.matches.tolist() == COUNTED


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        (PANEL, {"columns": {"pid": "person"}}, "columns has the key 'pid'. Its keys are our"),
        (PANEL, {"columns": ["pid"]}, "columns must be a dict"),
        (PANEL, {"columns": {"person": "pid"}}, "no column 'pid'"),
        (PANEL, {"columns": {"institutionalised": "home"}}, "no column 'home'"),
        (PANEL, {"columns": {"person": "partner"}}, "both 'person' and 'partner'"),
        (PANEL.drop(columns="year"), {}, "pass columns={'year': 'your name'}"),
        (PANEL, {"codes": {"gender": SEXES}}, "codes has the key 'gender'"),
        (PANEL, {"codes": {"sex": ["man"]}}, "codes['sex'] must be a dict"),
        (PANEL, {"codes": {"sex": {"man": 1}}}, "codes['sex'] turns man into 1"),
        (PANEL, {"weight": PANEL["w"]}, "weight must be the name of a column"),
        (PANEL, {"codes": {"age": {(98, 99): 0}}}, "from each single code"),
        (PANEL, {"weight": "w", "columns": {"weight": "school"}}, "but columns says 'school'"),
        (PANEL, {"weight": "wt"}, "no column 'wt'"),
        (PANEL.assign(w=2002 - PANEL["year"]), {"weight": "w"}, "sample of 2002 is 0"),
        (PANEL, {"traits": [3]}, "traits must list names"),
        (PANEL.assign(x=[*"aaaaaaaaA"]), {"traits": ["x"]}, "it has both 'a' and 'A'"),
        (PANEL, {"traits": ["person", "age", "w"]}, "Use fewer traits"),
        (PANEL.assign(partner='"'), {}, "is a ditto mark"),
        (PANEL.fillna({"partner": np.inf}).replace(np.inf, "#N/A"), {}, "has #N/A here"),
    ],
)
def test_a_bad_argument_or_column_gets_its_remedy(panel, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build(panel, **options)


@pytest.mark.parametrize(
    "dtype",
    [
        "object",
        "string",
        "category",
        "Int64",
        "UInt16",
        "Float32",
        "float16",
        ">f8",
        "Sparse[float]",
    ],
)
def test_numbers_may_have_any_dtype(dtype):
    numbers = NUMBERED.assign(w=4 * PANEL["w"])
    panel = pd.DataFrame({name: cells.astype(dtype) for name, cells in numbers.items()})
    register = build(panel, weight="w", codes={"sex": SEXES, "marital_status": STATUSES})
    assert (register.matches / 4).tolist() == WEIGHTED


def test_periods_bytes_and_decimals_are_read():
    panel = PANEL.assign(
        year=PANEL["year"].astype(str).astype("period[Y]"),
        sex=PANEL["sex"].map(str.encode),
        marital_status=PANEL["marital_status"].map(str.encode).map(bytearray),
        person=PANEL["person"].map(decimal.Decimal),
        w=PANEL["w"].map(decimal.Decimal),
    )
    assert households(panel, weight="w") == WEIGHTED


@pytest.mark.parametrize("column", ["person", "year", "sex", "age", "partner", "w"])
@pytest.mark.parametrize(
    "cell",
    [[1], 1j, pd.Interval(0, 1), pd.Period("2001-03"), pd.Timestamp(2001, 1, 1), pd.Timedelta(1)],
)
def test_a_dtype_that_cannot_be_meant_gets_our_own_error(column, cell):
    with pytest.raises(InputError, match="panel, row with index"):
        build(PANEL.assign(**{column: [cell] * len(PANEL)}), weight="w")


def test_a_column_may_mix_true_with_1():
    inside = pd.Series([0, False, 0.0, "no", True, 0, 0, 0, "0"], dtype=object)
    panel = with_row(
        PANEL.assign(institutionalised=inside), person=9, year=2002, institutionalised=1
    )
    assert households(panel) == [[[0, 0, 1], [0, 1, 0], [1, 0, 0]], COUNTED[1]]


def test_weights_leave_the_standard_errors_those_of_the_sample():
    panel = synthetic_population(cohort=40).panel
    scales = {"CH": 0.28, "CW": 0.26}
    plain = estimate(register_from_panel(panel), scales=scales)
    weighted = estimate(register_from_panel(panel.assign(w=2500), weight="w"), scales=scales)
    np.testing.assert_allclose(weighted.std_errors, plain.std_errors, rtol=1e-4)


def test_long_identifiers_are_not_rounded(tmp_path):
    long = PANEL.astype({"partner": "Int64"})
    long[["person", "partner"]] += 10**17
    assert households(long) == households(as_csv(tmp_path, long)) == COUNTED
    for kind in ("BIGINT", "DECIMAL(18, 0)", "DECIMAL(30, 0)"):
        cast = f"* REPLACE (person::{kind} AS person, partner::{kind} AS partner)"
        duckdb.from_df(long).project(cast).write_parquet(str(tmp_path / "panel.parquet"))
        assert households(tmp_path / "panel.parquet") == COUNTED


def test_chunks_and_the_temporary_file_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "CHUNK_ROWS", 2)
    monkeypatch.setattr(delimited, "_BLOCK", 70)
    monkeypatch.setattr("dynmatch_core.readers.panels.panel._IN_MEMORY", 1)
    shuffled = PANEL.sample(frac=1, random_state=1)
    assert households(shuffled, weight="w") == WEIGHTED
    assert households(as_csv(tmp_path, shuffled), weight="w") == WEIGHTED
    with pytest.raises(InputError, match="row 10, column 'sex'"):
        build(as_csv(tmp_path, PANEL.assign(sex=[*PANEL["sex"][:8], "x"])))


LABELS = {
    "sex": {1: "[1] Male", 2: "[2] Female"},
    "marital_status": {1: "1. Married", 3: "Never married", 4: "Divorced"},
    "age": {40: "forty"},
    "school": {1: "primary", 2: "college"},
}


@pytest.fixture
def pyreadstat():
    return pytest.importorskip("pyreadstat")


@pytest.mark.parametrize("rows", [3, 4, 100])
@pytest.mark.parametrize("kind", ["dta", "old dta", "sav", "zsav", "xpt"])
def test_statistical_files_are_read_in_chunks(tmp_path, monkeypatch, pyreadstat, kind, rows):
    monkeypatch.setattr(statistical, "_CHUNK_ROWS", rows)
    file = tmp_path / "panel"
    if kind == "xpt":
        pyreadstat.write_xport(PANEL, str(file))
    elif kind == "old dta":
        PANEL.astype({"sex": "category"}).to_stata(file, version=114)
    elif kind == "dta":
        pyreadstat.write_dta(NUMBERED, str(file), variable_value_labels=LABELS)
    else:
        pyreadstat.write_sav(
            NUMBERED, str(file), variable_value_labels=LABELS, compress="z" in kind
        )
    assert households(file, weight="w") == WEIGHTED


def test_value_labels_name_a_traits_levels(tmp_path, pyreadstat):
    pyreadstat.write_dta(NUMBERED, str(tmp_path / "p.dta"), variable_value_labels=LABELS)
    register = build(tmp_path / "p.dta", traits=["school"])
    assert register.types_men[:2] == ("U school=primary", "U school=college")


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@pytest.mark.parametrize("encoding", ["cp1250", "mac_roman"])
def test_an_old_stata_file_says_which_encoding_was_assumed(tmp_path, pyreadstat, encoding):
    label = {"cp1250": "střední", "mac_roman": "lycée"}[encoding]
    file, labels = tmp_path / "panel.dta", {"school": {1: "X" * len(label), 2: "college"}}
    PANEL.to_stata(file, version=117, value_labels=labels)
    file.write_bytes(file.read_bytes().replace(b"X" * len(label), label.encode(encoding)))
    with pytest.warns(UserWarning, match=f"Windows-1252.*'{label}' with encoding='{encoding}'"):
        build(file, traits="school")
    assert build(file, traits="school", encoding=encoding).types_men[0] == f"U school={label}"
    PANEL.to_stata(file, version=118, value_labels={"school": {1: "Tromsø", 2: "college"}})
    assert build(file, traits="school").types_men[0] == "U school=Tromsø"


def test_unknown_labels_are_shown_and_codes_may_name_them_or_their_numbers(tmp_path, pyreadstat):
    file = tmp_path / "panel.sav"
    labels = LABELS | {"sex": {1: "homme", 2: "femme"}}
    pyreadstat.write_sav(NUMBERED, str(file), variable_value_labels=labels)
    with pytest.raises(InputError, match=r"row 1.*\{1: \.\.\., 2: \.\.\.\}.*1 is 'homme'"):
        build(file)
    assert households(file, codes={"sex": {"homme": "man", 2: "woman"}}) == COUNTED


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_declared_missing_codes_are_empty_unless_codes_name_them(tmp_path, pyreadstat, kind):
    file, code = tmp_path / "panel", "a" if kind == "dta" else 99
    survey = NUMBERED.astype({"partner": object, "w": object})
    survey.loc[PANEL["partner"].isna(), "partner"] = survey.loc[4, "w"] = code
    options = {"variable_value_labels": LABELS}
    if kind == "dta":
        declared = {"partner": ["a"], "w": ["a"]}
        pyreadstat.write_dta(survey, str(file), missing_user_values=declared, **options)
    else:
        declared = {"partner": [{"lo": 97, "hi": 99}], "w": [99]}
        pyreadstat.write_sav(survey.astype(float), str(file), missing_ranges=declared, **options)
    assert households(file) == COUNTED
    with pytest.raises(InputError, match="row 5, column 'w': the cell is empty"):
        build(file, weight="w")
    assert households(file, weight="w", codes={"weight": {".a": 10, 99: 10}}) == WEIGHTED


def test_sas_labels_come_from_the_catalogue_beside_the_data(tmp_path, monkeypatch, pyreadstat):
    """No library writes these two formats, so their readers are stood in for."""
    (tmp_path / "panel.sas7bdat").write_bytes(bytes(12) + b"\xc2\xea\x81\x60")
    (tmp_path / "formats.sas7bcat").touch()
    pyreadstat.write_xport(NUMBERED, str(tmp_path / "copy"))
    cells, about = pyreadstat.read_xport(str(tmp_path / "copy"))
    about.variable_to_label = {name: name.upper() for name in LABELS}
    catalogue = SimpleNamespace(value_labels={name.upper(): LABELS[name] for name in LABELS})
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda *_, **__: (cells, about))
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, catalogue))
    assert households(tmp_path / "panel.sas7bdat") == COUNTED


def test_a_statistical_file_that_cannot_be_read_says_why(tmp_path, monkeypatch, pyreadstat):
    file = tmp_path / "panel.dta"
    PANEL.to_stata(file, version=118)
    file.write_bytes(file.read_bytes()[:-200])
    with pytest.raises(InputError, match=r"panel\.dta cannot be read"):
        build(file)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match="extra 'survey'"):
        build(file)


def test_a_forced_kill_leaves_no_records_behind(tmp_path):
    """No handler runs after this signal, so what holds for it holds for every other ending."""
    (scratch := tmp_path / "scratch").mkdir()
    script = f"""
import os
from dynmatch_core.readers.panels import panel
panel._IN_MEMORY = 1
with panel.open_panel({str(as_csv(tmp_path, PANEL))!r}, {REGIMES}, roles=False) as opened:
    print("on disk:", opened._records._store._rolled, flush=True)
    os.kill(os.getpid(), {int(getattr(signal, "SIGKILL", signal.SIGTERM))})
"""
    environment = os.environ | {"TMPDIR": str(scratch)}
    ended = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert ended.returncode != 0
    assert ended.stdout.strip() == b"on disk: True"
    assert list(scratch.iterdir()) == []
