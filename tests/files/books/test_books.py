"""Positions and trades in plain tables. Every row here is made up."""

import pytest

from marginwatch.files.events import read_events
from marginwatch.schemas.errors import Unusable
from marginwatch.schemas.ledger import Collateral, Positions, Trade
from marginwatch.schemas.reference import Account, Member

PUT = "ACME240419P00075000"


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def trades(path):
    return only(Trade, [event for _, event in read_events([str(path)])])


def test_accounts_are_firm_accounts_and_their_own_members(book_events):
    member, account, _ = book_events("account,symbol,quantity\nA,SPY,1\n")
    assert (member.member, account.account, account.member, account.kind) == ("A", "A", "A", "firm")


def test_a_customers_longs_and_shorts_stay_apart(book_events):
    events = book_events(
        "account,kind,member,group,net capital,symbol,quantity,released,cash\n"
        f"C,Customer,M,G,5e6,{PUT},5,2,1000\nC,,,,,{PUT},-3,,1000\n"
        f"F,market maker,M,,,{PUT},5,,\nF,,M,,,{PUT},-3,,\n"
    )
    assert [(m.member, m.group, m.net_capital) for m in only(Member, events)] == [("M", "G", 5e6)]
    assert [account.kind for account in only(Account, events)] == ["customer", "market_maker"]
    held = [[(p.quantity, p.released) for p in e.positions] for e in only(Positions, events)]
    assert held == [[(5, 2), (-3, 0)], [(2, 0)]]
    assert [(c.account, c.cash) for c in only(Collateral, events)] == [("C", 1000)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("account,kind,symbol,quantity\nA,retail,SPY,1", ":2: `kind` is 'retail'"),
        ("account,kind,symbol,quantity\nA,firm,SPY,1\nA,customer,X,1", ":3: .* line 2"),
        ("symbol,quantity,cash\nSPY,1,100\nX,1,200", ":3: .* cash"),
        (f"symbol,quantity,released\n{PUT},1,2", ":2: .*`released`"),
        ("symbol,side,quantity\nSPY,buy,-1", ":2: the side is 'BUY'"),
        ("symbol,side,quantity\nSPY,hold,1", ":2: the side is 'HOLD'"),
        ("symbol,quantity,strike,right\nSPY,1,400,P", ":2: .* expiry"),
        ("symbol,quantity,expiry,strike,right\nSPY,1,2024-04-19,,P", ":2: .* strike"),
        ("symbol,quantity,expiry,strike\nSPY,1,2024-04-19,400", ":2: .* neither a call nor"),
        ("date,symbol,quantity\n2024-03-13,SPY,1\n2024-03-14,SPY,1", ":3: .* two dates"),
        ("trade id,symbol,quantity,price\n7,SPY,1,5\n7,SPY,2,5", ":3: trade 7"),
        ("<FIXML><PosRpt>", ":1: not well-formed"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "entities"),
        ("<html><body/></html>", "XML without"),
    ],
)
def test_refusals(books, content, message):
    with pytest.raises(Unusable, match=message):
        books(content)


def test_an_option_given_by_its_terms(books):
    content = "symbol,expiry,strike,type,side,qty\nACME,19 Apr 2024,75,put,short,2\nACME,,,,long,9"
    assert books(content, name="mine.csv") == {"mine": [(PUT, -2), ("ACME", 9)]}


def test_an_option_given_by_its_description(books):
    rows = "ACME,PUT ACME INC $75 EXP 04/19/24,-2\nACME,ACME INC,9\nDJIA,A fund,1"
    held = books(f"symbol,description,quantity\n{rows}")["input"]
    assert held == [(PUT, -2), ("ACME", 9), ("DJIA", 1)]


def test_long_and_short_count_under_any_name_but_a_tax_lots(books):
    assert books("symbol,Position,quantity\nSPY,Short,2")["input"] == [("SPY", -2)]
    assert books("symbol,Holding Period,quantity\nSPY,Short,2")["input"] == [("SPY", 2)]


def test_doubts_are_warned_of(books, caplog):
    content = "client,date,symbol,quantity,price\nA,2024-03-12,SPY,1,5\nB,2024-03-13,SPY,1,5"
    assert books(content) == {"input": [("SPY", 2)]}
    assert "--map account=HEADER" in caplog.text
    assert "--map 'as_of=date'" in caplog.text


def test_the_book_of_the_valuation_date_is_chosen(books):
    rows = "".join(f"2024-03-{day},A,SPY,{day}\n" for day in (13, 14, 15))
    assert books(f"date,account,symbol,quantity\n{rows}", "as_of=date") == {"A": [("SPY", 14)]}


def test_trades_keep_their_names_in_an_overlapping_export(save):
    header, row = "time,account,symbol,quantity,price\n", "2024-03-14 10:00,A,SPY,1,500\n"
    twice = [trade.trade_id for trade in trades(save(header + row * 2))]
    longer = trades(save(header + "2024-03-13 10:00,A,SPY,1,500\n" + row * 2))
    assert len(set(twice)) == 2
    assert [trade.trade_id for trade in longer[1:]] == twice


def test_events_as_a_book_keep_their_order_in_time(book_events):
    content = (
        '{"type":"trade","ts":"2024-03-20T15:00:00Z","trade_id":"1","account":"A",'
        '"symbol":"SPY","quantity":1,"price":5}\n'
        '{"type":"positions","ts":"2024-03-20T14:00:00Z","account":"A","positions":[]}\n'
    )
    *_, snapshot, trade = book_events(content)
    assert isinstance(snapshot, Positions)
    assert snapshot.ts < trade.ts
    assert trade.ts.date().isoformat() == "2024-03-14"
