import io
import re

import duckdb
import numpy as np
import pandas as pd
import pytest

from dynmatch_core.errors import InputError
from dynmatch_core.readers.panels import _records
from dynmatch_core.readers.panels.panel import register_from_panel

REGIMES = {"low": [2001], "high": [2002, 2003]}
STATUS = {"n": "never_married", "m": "married", "p": "partnership", "d": "divorced", "w": "widowed"}

# Person, sex, age in 2001, then 2000 to 2003 as status, full time and partner. A dash is no row.
LIVES = """
al  man   40  -      m1bea  d0     d0      # Divorce: both keep their roles whatever their work,
bea woman 38  -      m0al   d1     d1cas   # until she re-partners.
cas man   30  -      n1     n1     n1bea
dan man   61  -      m1eva  m1eva  m1eva   # He ages out and takes her with him.
eva woman 50  -      m1dan  m1dan  m1dan
fay woman 17  -      n0     n0     n0      # She comes of age.
gia woman 57  -      n0     n0     -       # Women age out earlier.
hal man   30  -      m1ian  -      -       # A same-sex couple.
ian man   30  -      m1hal  -      -
jon man   30  -      p1kim  m0kim  m1kim   # Registered partners marry, then he switches roles.
kim woman 30  -      p1jon  m1jon  m1jon
lou man   45  m0x    w1     w1     -       # His role is known from before the sample.
mia woman 45  -      d1     d0     d0      # Already divorced when first seen.
ned man   25  -      n1     m1ola  m1ola   # Singles who marry within a year.
ola woman 25  -      n0     m0ned  m0ned
pim man   35  -      m1ria  m1sue  d1      # He moves on before the divorce, then is alone: U.
ria woman 35  -      m0pim  m0     d1      # She lives alone while still married.
sue woman 35  -      -      n1pim  n1
tom man   33  -      n1     n1     n1      # In an institution in 2002.
uma woman 33  -      m1y    -      -       # Her husband has no row.
"""


def hand_built():
    rows = []
    for line in LIVES.strip().splitlines():
        person, sex, age, *years = line.split("#")[0].split()
        for year, cell in enumerate(years, 2000):
            if cell != "-":
                inside = int((person, year) == ("tom", 2002))
                facts = STATUS[cell[0]], cell[2:] or None, int(cell[1]), inside
                rows.append((person, year, sex, int(age) + year - 2001, *facts))
    columns = "person,year,sex,age,marital_status,partner,full_time,institutionalised"
    return pd.DataFrame(rows, columns=columns.split(","))


PANEL = hand_built()
TEXT = PANEL.to_csv(index=False, lineterminator="\n")


def households(register, year):
    frame = register.to_frame().query("year == @year and count > 0")
    return {f"{m} {w}": n for m, w, n in frame[["man", "woman", "count"]].to_numpy()}


def transitions(register, regime, sex):
    counts = register.transitions_men[regime]
    if sex == "women":
        counts = register.transitions_women[regime].swapaxes(0, 1)
    types = register.types_men
    return {
        f"{types[i]} {(*types, 'single')[j]} {(*types, 'exit')[k]}": counts[i, j, k]
        for i, j, k in np.argwhere(counts)
    }


def build(panel=PANEL, **options):
    return register_from_panel(panel, regimes=REGIMES, **options)


@pytest.fixture(scope="module")
def register():
    return build()


def assert_same(left, right):
    np.testing.assert_equal(left.matches, right.matches)
    np.testing.assert_equal(left.transitions_men, right.transitions_men)
    np.testing.assert_equal(left.transitions_women, right.transitions_women)
    pd.testing.assert_frame_equal(left.notes, right.notes)


def test_the_households_are_those_counted_from_the_lives(register):
    assert register.types_men == register.types_women == ("U", "CH", "CW")
    assert register.regimes == ("low", "high", "high")
    assert households(register, 2001) == {
        **{"U U": 1, "CW CH": 2, "CW CW": 1},
        **{"U single": 3, "CH single": 1, "single U": 2, "single CW": 1},
    }
    assert households(register, 2002) == {
        **{"U U": 1, "CH CW": 1, "CW CH": 1, "U single": 1, "CH single": 1, "CW single": 1},
        **{"single U": 1, "single CH": 2, "single CW": 1},
    }
    assert households(register, 2003) == {
        **{"U U": 1, "CW CH": 1, "CW CW": 1, "U single": 2, "CW single": 1},
        **{"single U": 2, "single CH": 1, "single CW": 1},
    }


def test_the_transitions_are_those_counted_from_the_lives(register):
    assert transitions(register, "low", "men") == {
        **{"U U CH": 1, "U single U": 1, "U single CW": 1, "U single exit": 1},
        **{"CH single CH": 1, "CW CH CW": 2, "CW CW exit": 1},
    }
    assert transitions(register, "low", "women") == {
        **{"U U CW": 1, "U single CH": 1, "U single exit": 1},
        **{"CH CW CH": 2, "CW CW exit": 1, "CW single CW": 1},
    }
    assert transitions(register, "high", "men") == {
        **{"U U U": 1, "U single U": 1, "CH CW CW": 1, "CH single exit": 1},
        **{"CW CH CW": 1, "CW single CW": 1},
    }
    assert transitions(register, "high", "women") == {
        **{"U U U": 1, "U single U": 1, "CH CW CH": 1, "CH single U": 1, "CH single CH": 1},
        **{"CW CH CW": 1, "CW single CW": 1},
    }


def test_the_notes_count_each_rule_and_account_for_every_row(register):
    assert register.notes["rows"].to_dict() == {
        "rows in the panel": 52,
        "year outside the regimes": 1,
        "age": 4,
        "institutionalised": 1,
        "same-sex couple": 2,
        "partner has no row": 1,
        "partner out of the sample": 2,
        "registered partner": 2,
        "married, partner is not": 1,
        "married, lives alone": 1,
        "divorced or widowed, alone": 8,
        "divorced or widowed, has re-partnered": 2,
        "already divorced or widowed when first seen": 1,
        "single, married a year later": 2,
        "spouse, U a year later": 1,
        "other sex a year later": 0,
        "rows in the register": 41,
    }
    removed = register.notes.query("action == 'removed'")["rows"].sum()
    people = register.matches[:, :-1].sum() + register.matches[:, :, :-1].sum()
    assert len(PANEL) - removed == people == 41


@pytest.mark.parametrize(
    ("option", "year", "change"),
    [
        ({"ages_men": (18, 62)}, 2002, {"CW CW": 1}),
        ({"ages_women": (17, 57)}, 2001, {"single U": 1}),
        ({"same_sex": "single"}, 2001, {"CW single": 2}),
        ({"institutionalised": "keep"}, 2002, {"U single": 1}),
        ({"lone_partner": "single"}, 2001, {"single CW": 1}),
        ({"lone_partner": "single"}, 2002, {"single CW": 1}),
        ({"partnerships": "married"}, 2001, {"U U": -1, "CW CW": 1}),
        ({"keep_role": False}, 2001, {"CH single": -1, "CW single": 1}),
        ({"already_divorced": "unmarried"}, 2003, {"single CW": -1, "single U": 1}),
    ],
)
def test_each_rule_is_a_parameter(register, option, year, change):
    new, old = pd.Series(households(build(**option), year)), pd.Series(households(register, year))
    difference = new.sub(old, fill_value=0)
    assert difference[difference != 0].to_dict() == change


def test_the_two_flows_that_the_model_lacks_change_only_the_transitions(register):
    other = build(direct_marriage="recode", quick_repartnering="keep")
    np.testing.assert_equal(other.matches, register.matches)
    assert transitions(other, "low", "men") == {
        **{"U U CH": 1, "U single U": 2, "U single exit": 1},
        **{"CH single CH": 1, "CW CH CW": 1, "CW CH U": 1, "CW CW exit": 1},
    }


def test_without_roles_the_married_are_one_type_and_work_is_not_needed():
    register = build(PANEL.drop(columns="full_time"), roles=False)
    assert households(register, 2001) == {
        **{"U U": 1, "C C": 3, "U single": 3, "C single": 1, "single U": 2, "single C": 1}
    }


def test_work_may_be_missing_where_no_role_depends_on_it(register):
    unmarried = PANEL["marital_status"].isin(["never_married", "partnership"])
    assert_same(build(PANEL.assign(full_time=PANEL["full_time"].mask(unmarried))), register)


def test_a_change_of_sex_is_an_exit_and_an_entry():
    changed = (PANEL["person"] == "fay") & (PANEL["year"] == 2003)
    register = build(PANEL.assign(sex=PANEL["sex"].mask(changed, "man")))
    assert transitions(register, "high", "women")["U single exit"] == 1
    assert register.notes.loc["other sex a year later", "rows"] == 1


def numbered():
    codes = {name: 99_990 + i for i, name in enumerate([*PANEL["person"].unique(), "x", "y"])}
    return PANEL.assign(person=PANEL["person"].map(codes), partner=PANEL["partner"].map(codes))


FORMS = {
    "clean": TEXT,
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "windows": TEXT.replace("bea", "béa").replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
    "capitals": TEXT.upper(),
    "spaces": TEXT.replace(",", " , ").replace("never_married", "Never married"),
    "space before quote": TEXT.replace(",bea,", ', "bea",'),
    "title": "Our panel\n\n" + TEXT,
    "empty rows": TEXT.replace("\n", "\n\n,,,,,,,\n"),
    "ragged rows": TEXT.replace("\n", "\n \n,,\n"),
    "extra columns": PANEL.assign(note="a, b").iloc[:, ::-1].to_csv(),
    "shuffled": PANEL.sample(frac=1, random_state=0).to_csv(),
    "floats": numbered().to_csv(),
    "saved by R": numbered().to_csv(na_rep="NA").replace("100000.0", "1e+05"),
    "awkward names": TEXT.replace("bea", "O'Brien").replace("cas", "01").replace("kim", "1"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_gives_the_clean_result(tmp_path, register, form):
    content = FORMS[form]
    (tmp_path / "panel.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    assert_same(build(tmp_path / "panel.csv"), register)


def test_parquet_workbooks_and_typed_frames_give_the_clean_result(tmp_path, register):
    typed = numbered().astype({"full_time": bool, "sex": "category"}).rename(columns=str.title)
    before = typed.copy()
    duckdb.from_df(typed).write_parquet(str(tmp_path / "panel.parquet"))
    typed.to_excel(tmp_path / "panel.xlsx", startrow=2)
    indexed = typed.set_index(["Person", "Year"]).convert_dtypes()
    for source in (tmp_path / "panel.parquet", tmp_path / "panel.xlsx", typed, indexed):
        assert_same(build(source), register)
    pd.testing.assert_frame_equal(typed, before)


def test_a_path_is_neither_sql_nor_a_pattern(tmp_path, register):
    folder = tmp_path / "year=1999" / "O'Brien [1]"
    folder.mkdir(parents=True)
    (folder / "panel[2].csv").write_text(TEXT)
    (folder / "panel2.csv").write_text("other")
    assert_same(build(folder / "panel[2].csv"), register)


@pytest.mark.parametrize("above", ["", "A title\n"])
@pytest.mark.parametrize(
    ("old", "new", "row", "message"),
    [
        ("al,2002", "al,2001", 4, "person 'al' has a duplicate row for 2001"),
        ("38,married,al", "38,married,", 3, "'al' names 'bea', who does not point back"),
        ("40,married,bea", "40,married,al", 3, "who is the same person"),
        ("al,2003,man", "al,2003,x", 5, "column 'sex': 'x' is unknown"),
        ("al,2003,man,42", "al,2003,man,", 5, "column 'age': the cell is empty"),
        ("al,2003,man,42", "al,2003,man,1961", 5, "is not an age"),
        ("al,2003", ",2003", 5, "column 'person': the cell is empty"),
        ("al,2003", "al,2003.5", 5, "must be a whole number"),
        ("42,divorced", "42,single", 5, "column 'marital_status': 'single' is unknown"),
        ("40,married,bea,1", "40,married,bea,", 3, "column 'full_time': the cell is empty"),
        ("40,married,bea,1", "40,married,bea,0.8", 3, "column 'full_time': '0.8' is unknown"),
        ("40,married,bea,1", "40,married,bea,1,1", 3, "it has 9 cells"),
        ("never_married,,", "never_married,0,", 18, "If that code means no partner"),
    ],
)
def test_a_fault_gets_the_row_that_the_user_sees(tmp_path, above, old, new, row, message):
    text = TEXT.replace("\n", "\n\n", 1).replace(old, new, 1 if row < 10 else -1)
    (tmp_path / "panel.csv").write_text(above + text)
    place = rf"panel\.csv, row {row + len(above.splitlines())}\b"
    with pytest.raises(InputError, match=f"{place}.*{re.escape(message)}"):
        build(tmp_path / "panel.csv")


def test_a_fault_in_a_frame_gets_its_index():
    with pytest.raises(InputError, match=r"panel, row with index again: .*duplicate.*index 4\."):
        build(pd.concat([PANEL, PANEL.iloc[[4]].set_axis(["again"])]))


def test_partners_written_in_another_way_are_not_all_removed():
    with pytest.raises(InputError, match="Write identifiers alike"):
        build(PANEL.assign(partner=PANEL["partner"].str.upper()))


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        (PANEL.query("year != 2002"), {}, "2002 has no rows, which leaves a gap"),
        (PANEL, {"regimes": {"low": [2001], "high": [2003]}}, "regimes has only 2001 and 2003"),
        (PANEL, {"regimes": {"low": [2001, 2002], "high": [2002]}}, "2002 in both"),
        (PANEL, {"regimes": [2001]}, "regimes must give"),
        (PANEL, {"regimes": None}, "regimes asks for 2001 to 2020"),
        (PANEL, {"ages_men": (61, 18)}, "ages_men"),
        (PANEL, {"ages_men": (0, 1), "ages_women": (0, 1)}, "leave nobody in 2001"),
        (PANEL, {"same_sex": True}, "same_sex is True. Choose one of ['remove', 'single']"),
        (PANEL.drop(columns="age"), {}, "panel has no column 'age'"),
        (PANEL.iloc[:0], {}, "no rows"),
        (io.StringIO(TEXT), {}, "path or a DataFrame"),
    ],
)
def test_bad_arguments_are_named(panel, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        register_from_panel(panel, **{"regimes": REGIMES} | options)


def test_a_damaged_parquet_file_is_named(tmp_path):
    path = tmp_path / "panel.parquet"
    duckdb.from_df(PANEL).write_parquet(str(path))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"panel\.parquet cannot be read"):
        build(path)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_ROWS_A_YEAR"])
def test_a_panel_past_a_limit_is_refused(tmp_path, monkeypatch, limit):
    path = tmp_path / "panel"
    if limit == "MAX_ROWS":
        duckdb.from_df(PANEL).write_parquet(str(path))
    else:
        path.write_text(TEXT)
    monkeypatch.setattr(_records, limit, 10)
    with pytest.raises(InputError, match=r"GB of memory.*The limit is 10"):
        build(path)


def test_a_panel_is_read_silently_in_a_notebook(tmp_path):
    """DuckDB, which reads Parquet, treats its progress bar differently under Jupyter."""
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    kernels = pytest.importorskip("bookkit.kernels")
    duckdb.from_df(PANEL).write_parquet(str(tmp_path / "panel"))
    code = f"import dynmatch_core as dm\ndm.register_from_panel('panel', {REGIMES}).population"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbclient.execute(notebook, cwd=tmp_path, **kernels.SETTINGS)
    assert [output.data["text/plain"] for output in notebook.cells[0].outputs] == ["15.0"]


def test_an_empty_partner_column_does_not_make_everyone_single():
    with pytest.raises(InputError, match="column 'partner': nobody has a partner"):
        build(PANEL.assign(partner=None))


def test_a_wave_without_partners_does_not_part_every_couple():
    panel = PANEL.assign(partner=PANEL["partner"].mask(PANEL["year"] == 2002))
    with pytest.raises(InputError, match="nobody has a partner in 2002, though 8 people are marr"):
        build(panel)
