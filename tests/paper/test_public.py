import hashlib
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

from dynmatch_core.errors import InputError
from dynmatch_core.paper import cbs, public

RATES = (
    "Entity,Code,Year,Crude divorce rate\nNamibia,NA,2000,0.5\nNamibia,NA,2002,1\nPeru,,2002,2\n"
)


@pytest.fixture
def home(tmp_path, monkeypatch):
    folder = tmp_path / "data"
    folder.mkdir()
    monkeypatch.setenv("DYNMATCH_DATA", str(folder))
    return folder


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A loopback server with a small stand-in at each file's path, and the requests it gets."""
    root, requests, files = tmp_path / "mirror", [], {}
    for name, (path, _) in public._FILES.items():
        (root / unquote(path)).parent.mkdir(parents=True, exist_ok=True)
        (root / unquote(path)).write_text(name)
        files[name] = (path, hashlib.sha256(name.encode()).hexdigest())
    monkeypatch.setattr(public, "_FILES", files)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

        def log_error(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", root, requests
        server.shutdown()


def test_download_fetches_each_file_once_and_restores_a_damaged_one(home, mirror):
    address, _, requests = mirror
    assert public.download(mirror=address) == home
    assert {path.name: path.read_text() for path in home.iterdir()} == {n: n for n in public._FILES}
    (home / "marr.txt").write_text("damaged")
    public.download(mirror=address)
    assert public.find("marr.txt").read_text() == "marr.txt"
    assert len(requests) == len(public._FILES) + 1


def test_download_keeps_no_wrong_file_and_fetches_the_rest(home, mirror):
    address, root, _ = mirror
    (root / public._FILES["marr.txt"][0]).write_text("something else")
    (root / public._FILES["n_avail.txt"][0]).unlink()
    with pytest.raises(OSError, match=r"(?s)marr\.txt.*SHA-256.*n_avail\.txt.*404.*by hand"):
        public.download(mirror=address)
    assert {p.name for p in home.iterdir()} == set(public._FILES) - {"marr.txt", "n_avail.txt"}


def test_a_malformed_address_is_not_called_a_wrong_checksum(home, mirror):
    address, _, requests = mirror
    with pytest.raises(OSError, match=r"could not be fetched.*protocol 'htp'") as caught:
        public.download(mirror=address.replace("http", "htp"))
    assert "SHA-256" not in str(caught.value)
    assert not requests


def test_without_the_variable_the_files_go_to_the_cache(tmp_path, monkeypatch, mirror):
    monkeypatch.delenv("DYNMATCH_DATA", raising=False)
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda name: tmp_path / "cache" / name)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pooch", None)  # only the download may import it
        assert public.find("marr.txt") is None
    public.download(mirror=mirror[0])
    assert public.find("marr.txt") == tmp_path / "cache" / "dynmatch" / "marr.txt"


@pytest.mark.parametrize(
    "load", ["marriage_rates", "divorce_rates", "us_marriages", "dutch_months", "mexican_states"]
)
def test_a_missing_file_says_how_to_get_it(home, load):
    with pytest.raises(InputError, match=r"make data.*DYNMATCH_DATA"):
        getattr(public, load)()


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match=r"revised_data\.xls"):
        public.find("revised.xls")


@pytest.mark.parametrize(
    "text", [RATES, "A title\n\n" + RATES.replace(",", ";").replace(".", ",").upper()]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_rates_have_a_column_a_country_and_nan_in_gaps(home, text, encoding):
    (home / "divorces-per-1000-people.csv").write_text(text, encoding)
    rates = public.divorce_rates()
    assert rates.index.tolist() == [2000, 2002]
    np.testing.assert_array_equal(rates, [[0.5, np.nan], [1, 2]])


@pytest.mark.parametrize(
    ("row", "cause"), [("Peru,,2002,3", "twice"), ("PERU.,,2003,3", "two spellings")]
)
def test_a_repeated_or_respelt_country_is_refused(home, row, cause):
    (home / "divorces-per-1000-people.csv").write_text(RATES + row)
    with pytest.raises(InputError, match=f"row 5.*{cause}.*make data"):
        public.divorce_rates()


def test_dutch_months_are_dated_and_a_zero_is_missing(home):
    counts = dict.fromkeys(public._DUTCH_COLUMNS.values(), (7, 8, 9))
    table = pd.DataFrame(counts | {"Echtscheiding": [5, 6, 0]})
    path = home / "bevolkingsgegevens.xlsx"
    table.assign(Periode=["1995-1", "1995-2", "1995-3"]).to_excel(path, index=False)
    months = public.dutch_months()
    assert months.loc["1995-02-01", ["population", "divorces"]].tolist() == [8, 6]
    assert months["divorces"].isna().tolist() == [False, False, True]
    table.assign(Periode=["1995-1", "1995-3", "1995-4"]).to_excel(path, index=False)
    with pytest.raises(InputError, match=r"row 3.*next month.*make data"):
        public.dutch_months()


def write_mexico(home, edit_sheet=lambda rows: rows, edit_text=lambda text: text):
    """Two states in INEGI's layouts. The second is ten times the first. A count has its year."""
    years = [2010, 2011, 2012, 2013, 2015, 2016, 2017]
    counts = np.array([[year + 5000, 7, year, year - 2000] for year in years]).ravel()
    rows = [
        ["Área Geográfica", "", "Estadísticas vitales"],
        ["", "", *[cell for year in years for cell in (str(year), "", "", "")]],
        ["", "", "Estadísticas vitales"],
        ["Clave", "Nombre", *["Nacimientos", "Defunciones", "Matrimonios", "Divorcios"] * 7],
        ["01", "Colima", *counts],
        ["02", "México", *10 * counts],
        ["33", "Extranjero", 5],
        ["ND", "No disponible"],
    ]
    sheet = pd.DataFrame([dict(enumerate(row)) for row in edit_sheet(rows)])
    sheet.to_excel(home / public._SIMBAD, header=False, index=False)
    early = np.arange(1993, 2010)
    rows = {"": early, "Total": 11 * early, "Colima": early, "México": 10 * early}
    lines = [",".join(["", name, *map(str, row)]) for name, row in rows.items()]
    text = "\n".join(["Matrimonios", "", *lines, "FUENTE: INEGI."])
    (home / "marriages.csv").write_text(edit_text(text), "utf-8")


@pytest.mark.parametrize("resaved", [False, True])
def test_mexican_counts_join_both_files_by_state_and_year(home, resaved):
    def retyped(rows):
        rows[1] = [int(cell) if cell else "" for cell in rows[1]]
        rows[3] = [cell.upper() for cell in rows[3]]
        rows[4][0] = 1
        return [["A title"], [], *rows]

    write_mexico(home, *([retyped, lambda text: text.replace(",", ";")] if resaved else []))
    counts = public.mexican_states()
    assert counts.index.tolist() == list(range(1993, 2018))
    assert counts["weddings"].columns.tolist() == ["Colima", "México"]
    assert all(n == 10 * year for year, n in counts["weddings", "México"].drop(2014).items())
    assert counts.loc[2015].xs("Colima", level="state").to_dict() == {
        "weddings": 2015,
        "divorces": 15,
        "births": 7015,
    }
    assert counts.loc[2014].isna().all()
    assert counts.loc[:2009, "divorces"].isna().all(axis=None)


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        ({"edit_sheet": lambda rows: rows[3:]}, "below the years"),
        ({"edit_sheet": lambda rows: [row[:-1] for row in rows]}, "Divorcios 2017"),
        ({"edit_sheet": lambda rows: [*rows[:5], [*rows[5][:-1], "ND"]]}, "6.*Divorcios 2017"),
        ({"edit_sheet": lambda rows: [*rows[:4], rows[5], rows[4]]}, "one order"),
        ({"edit_sheet": lambda rows: rows[:5]}, "then 1 states"),
        ({"edit_text": lambda text: text.replace("19930", "19931")}, "sum to it"),
    ],
)
def test_a_damaged_mexican_file_is_refused(home, edits, cause):
    write_mexico(home, **edits)
    with pytest.raises(InputError, match=f"{cause}.*make data"):
        public.mexican_states()


@pytest.fixture
def us_files(home):
    marriages = np.zeros((60, 60), dtype=int)
    marriages[4, 2] = 7
    singles = np.tile([10, 20], (60, 1))
    available = singles + np.column_stack([marriages.sum(axis=1), marriages.sum(axis=0)])
    for name, counts in [("marr", marriages), ("n_avail", available), ("n_singles", singles)]:
        np.savetxt(home / f"{name}.txt", counts, fmt="%d", delimiter="\t")
    return home


def test_us_marriages_are_labelled_by_age_with_husbands_in_rows(us_files):
    resaved = (
        "Marriages, 1971\n\n" + (us_files / "marr.txt").read_text().replace("\t", ";") + "\n;;\n"
    )
    (us_files / "marr.txt").write_text(resaved, "utf-16")
    np.savetxt(us_files / "n_avail.txt", np.loadtxt(us_files / "n_avail.txt"))  # as 1.7e+01
    us = public.us_marriages()
    assert (us.marriages.loc[20, 18], us.men[20], us.women[18]) == (7, 17, 27)
    assert (us.matching[4, 2], us.matching[4, -1], us.matching[-1, 2]) == (7, 10, 20)
    assert us.to_frame().query("count > 0").to_numpy().tolist() == [[20, 18, 7]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("17", "18", "row 5, column 1"), ("17", "x", "row 5: expected 2"), ("17\t20", "", "59 rows")],
)
def test_a_damaged_us_file_is_refused(us_files, old, new, message):
    path = us_files / "n_avail.txt"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{message}.*make data"):
        public.us_marriages()


@pytest.mark.skipif(not all(map(public.find, public._FILES)), reason="needs the public data")
def test_the_published_files_match_their_checksums_and_known_figures():
    for name, (_, checksum) in public._FILES.items():
        assert hashlib.sha256(public.find(name).read_bytes()).hexdigest() == checksum
    marriages = public.us_marriages().marriages.to_numpy()
    assert (marriages.sum(), (marriages == 0).sum()) == (1_931_801, 1046)
    assert public.marriage_rates().loc[2008, "Netherlands"] == 4.5
    assert public.divorce_rates().loc[2013, "Denmark"] == 3.4
    yearly = public.dutch_months()["divorces"].dropna().groupby(lambda day: day.year).sum()
    assert yearly.loc[1996:].tolist() == cbs.divorces()["court"].loc[:2009].tolist()
    mexico = public.mexican_states()
    assert mexico.loc[2010].groupby("outcome").sum()[["weddings", "divorces"]].tolist() == [
        568_632,
        86_042,
    ]
    assert mexico.loc[1993, ("weddings", "Zacatecas")] == 12_939
