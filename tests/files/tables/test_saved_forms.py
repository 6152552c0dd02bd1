"""One book and one history, saved as people save them. Each reads the same or names its cause."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from datetime import date, datetime

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marginwatch.files.hints import parse_hints
from marginwatch.files.market.history import read_histories
from marginwatch.files.tables.dates import parse_as_of
from marginwatch.files.tables.numbers import parse_number
from marginwatch.schemas.errors import Unusable

CLEAN = "account,symbol,quantity\nZoë,ACME,1200.5\nZoë,SPY,-1200\n"
BOOK = {"Zoë": [("ACME", 1200.5), ("SPY", -1200)]}


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def tarred(text):
    content, member = io.BytesIO(), tarfile.TarInfo("book.csv")
    member.size = len(text.encode())
    with tarfile.open(fileobj=content, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(text.encode()))
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


ROWS = [["Account", "Symbol", "Qty"], ["Zoë", "ACME", 1200.5], ["Zoë", "SPY", -1200]]
FORMS = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "one stray byte": CLEAN.encode().replace("ë".encode(), b"\xeb", 1),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "german": "sep=;\nAccount;Symbol;Quantity\nZoë;ACME;1.200,5\nZoë;SPY;-1.200\n",
    "french": "account;symbol;quantity\nZoë;ACME;1\u202f200,5\nZoë;SPY;\u22121\xa0200\n",
    "accountant": 'ACCOUNT,SYMBOL,QUANTITY\nZoë,acme,"1,200.50"\nZoë,spy,"(1,200)"\n',
    "title and total": f"My book\nAccount,Main\n,,\n{CLEAN}\n,,\nTotal,,0.5\nPrinted on Friday\n",
    "units": CLEAN.replace("quantity\n", "quantity\n,,(shares)\n"),
    "joined files": "account,symbol,quantity\nZoë,ACME,1200.5\n\ufeffaccount,symbol,quantity\n"
    "Zoë,SPY,-1200\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "zip": zipped(**{"book.csv": CLEAN, "__MACOSX/._book.csv": "x"}),
    "tar": tarred(CLEAN),
    "xlsx": workbook(Notes=[["Read me"]], Book=[["My book"], [], *ROWS, ["Total", None, 0.5]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_book(books, form):
    assert books(FORMS[form]) == BOOK


def test_rows_left_out_are_named(books, caplog):
    books(FORMS["title and total"])
    assert "left out line 9: totals" in caplog.text
    assert "left out line 10: notes" in caplog.text


def test_names_that_look_like_totals_or_comments_are_data(books):
    content = "account,symbol,quantity\nTotal Return,SPY,5\n#2,SUM,7\n"
    assert books(content) == {"Total Return": [("SPY", 5)], "#2": [("SUM", 7)]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("account;symbol;quantity\nA;SPY;1.200\n", r"input.csv:2: .*--map decimal="),
        ("account,symbol,quantity\nA,SPY,1,200\n", r"input.csv:2: more cells"),
        ("account,symbol,quantity,\nA,SPY,1,200\n", r"input.csv:2: more cells"),
        ("account,symbol,quantity\nA,SPY,1\nA,ACME,\n", r"input.csv:3: `quantity` has no number"),
        ("account,symbol,quantity\nA,SPY,NaN\n", r"input.csv:2: `quantity` has no number"),
        ("account,symbol,quantity\nA,SPY,1e999\n", r"input.csv:2: .* not a number"),
        ("account,symbol,quantity\nA,SPY,1e20\n", r"input.csv:2: `quantity` is 1e\+20"),
        ("account,symbol,quantity\nA,SPY,5%\n", r"input.csv:2: .* not a number"),
        ("account,symbol,quantity\nA,SPY,1\n,ACME,2\n", r"input.csv:3: `account` is empty"),
        ("account,symbol,quantity\nA,,2\n", r"input.csv:2: the symbol is empty"),
        ('account,symbol,quantity\nA,"SPY,1\nA,ACME,2\n', r"input.csv:2: a quote opens"),
        ("symbol,quantity\nSPY,1\nsee the other file\nACME,2\n", r"input.csv:3: .* not a row"),
        ("symbol,quantity,quantity\nSPY,1,2\n", "two columns are called"),
        ("account,symbol,lots\nA,SPY,1\n", r"input.csv:1: .*--map quantity=HEADER"),
        ("account,symbol,quantity\n", "no rows"),
        ("", "empty"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        (zipped(**{"xl/workbook.xml": "?"}), "workbook is damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(60), "save it as .xlsx"),
        (workbook(One=ROWS, Two=ROWS), "--map sheet=NAME"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_refusal_names_the_place_and_the_cause(books, content, message):
    with pytest.raises(Unusable, match=message):
        books(content)


def test_hints_settle_what_a_file_leaves_open(books):
    content = "Стол;Код;Лоты\nЮг;SPY;1.200\n".encode("cp1251")
    names = ("account=Стол", "symbol=Код", "quantity=лоты", "encoding=cp1251")
    assert books(content, *names, "decimal=comma") == {"Юг": [("SPY", 1200)]}
    assert books(content, *names, "decimal=point") == {"Юг": [("SPY", 1.2)]}
    assert books(workbook(One=ROWS[:2], Two=ROWS), "sheet=two") == BOOK


def test_a_hint_yields_to_what_a_file_shows(books):
    assert books(CLEAN + "Zoë,X,1.125\n", "decimal=comma")["Zoë"][-1] == ("X", 1.125)


@pytest.mark.parametrize(
    "pair", ["quantity", "qantity=Lots", "dates=us", "zone=Mars", "encoding=x"]
)
def test_bad_hints(pair):
    with pytest.raises(Unusable, match="--map"):
        parse_hints([pair])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("$1,200.50", 1200.5),
        ("-$500.00", -500),
        ("$-500", -500),
        ("($1,200)", -1200),
        ("12-", -12),
        ("+3", 3),
        ("1'200.5", 1200.5),
        ("1.234.567", 1234567),
        ("0,125", 0.125),
        ("1.2E+3", 1200),
        ("１２", 12),
        ("4.5 USD", 4.5),
    ],
)
def test_numbers(cell, value):
    assert parse_number(cell, lambda _: ".") == value


@pytest.mark.parametrize("cell", ["1,20,0", "1 2", "--5", "(-5)", "5k", "€5", "1_000", "inf", "$"])
def test_not_numbers(cell):
    with pytest.raises(Unusable):
        parse_number(cell, lambda _: ".")


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(-(10**11), 10**11), st.integers(0, 4), st.sampled_from([",.", ".,", " ,"]))
def test_any_grouped_number_reads_back(units, places, marks):
    value = units / 10**places
    cell = f"{value:,.{places}f}".translate(str.maketrans(",.", marks))
    assert parse_number(cell, lambda _: marks[1]) == value


DAYS = [date(2024, 1, 11), date(2024, 1, 12), date(2024, 1, 16)]


def closes(save, days, *hints):
    rows = "".join(f'"{day}",{10 + at}\n' for at, day in enumerate(days))
    path = save(f"date,close\n{rows}", "X.csv")
    (history,) = read_histories(str(path), parse_hints(hints))
    return dict(zip(history.dates.tolist(), history.closes.tolist(), strict=True))


@pytest.mark.parametrize(
    "form",
    [
        *["%Y/%m/%d", "%Y%m%d", "%m/%d/%Y", "%m/%d/%y", "%d/%m/%Y", "%d.%m.%Y", "%d-%b-%y"],
        *["%d %B %Y", "%b %d, %Y", "%a %b %d %Y", "%Y-%m-%d 00:00:00-05:00", "%Y-%m-%dT00:00:00Z"],
        "%m/%d/%Y 4:00 PM",
    ],
)
def test_date_spellings(save, form):
    assert closes(save, [f"{day:{form}}" for day in DAYS]) == dict(
        zip(DAYS, [10, 11, 12], strict=True)
    )


def test_dates_as_numbers(save):
    assert list(closes(save, [45302, 45303, 45307])) == DAYS
    assert list(closes(save, [1704931200, 1705017600, 1705363200])) == DAYS


def test_dates_in_a_workbook(save):
    path = save(workbook(S=[["Date", "Close"], [datetime(2024, 1, 2), 1.125]]), "X.xlsx")
    (history,) = read_histories(str(path))
    assert (history.dates.tolist(), history.closes.tolist()) == ([date(2024, 1, 2)], [1.125])


def test_an_ambiguous_date_is_never_guessed(save):
    with pytest.raises(Unusable, match=r"X.csv:2: .*--map dates="):
        closes(save, ["01/02/2024", "01/03/2024"])
    assert min(closes(save, ["01/02/2024"], "dates=day-first")) == date(2024, 2, 1)
    with pytest.raises(Unusable, match="both month first and day first"):
        closes(save, ["13/01/2024", "01/14/2024"])


def test_a_run_of_trading_days_shows_the_order(save):
    for run in (["01/02/24", "01/03/24", "01/04/24"], ["02/01/24", "03/01/24", "04/01/24"]):
        assert list(closes(save, run)) == [date(2024, 1, day) for day in (2, 3, 4)]


def test_two_digit_years_are_not_put_in_the_wrong_century(save):
    with pytest.raises(Unusable, match="century"):
        closes(save, ["12/30/68", "01/02/69"])


def test_as_of():
    assert parse_as_of("2020-03-20").isoformat() == "2020-03-20T16:00:00-04:00"
    assert parse_as_of("2020-01-20 09:30").isoformat() == "2020-01-20T09:30:00-05:00"
    assert parse_as_of("2020-03-20T20:00:00Z") == parse_as_of("20 Mar 2020")
    for text in ("03/04/2020", "Friday", "1950-01-01"):
        with pytest.raises(Unusable, match="--as-of"):
            parse_as_of(text)
