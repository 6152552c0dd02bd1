"""Positions and trades in brokers' layouts. Every row here is made up."""

import pytest

from marginwatch.files.events import read_events
from marginwatch.schemas.errors import Unusable
from marginwatch.schemas.ledger import Collateral, Positions, Trade
from marginwatch.schemas.reference import Account, Instrument, Member, OptionClass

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


FIDELITY = """\
Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Type
Z9,Mine,FCASH**,HELD IN FCASH,,,$750.25,Cash,
Z9,Mine, -ACME240419P75,ACME APR 19 2024 $75 PUT,-4,$1.00,-$400.00,Margin,
Z9,Mine,Pending Activity,,,,$12.00,,

"The data in this spreadsheet is for your information only, and is not advice."
"""


def test_fidelity(books, book_events, caplog):
    assert books(FIDELITY) == {"Z9": [(PUT, -4)]}
    assert only(Collateral, book_events(FIDELITY))[0].cash == 750.25
    assert "line 4: pending activity" in caplog.text


SCHWAB = """\
"Positions for All-Accounts as of 05:00 PM ET, 03/14/2024"

"Roth XXXX-0001"
"Symbol","Description","Quantity","Price","Market Value",
"BRK/B","BERKSHIRE","1,000","$400.00","$400,000.00",
"Account Total","--","--","--","$400,000.00",

"Joint XXXX-0002"
"Symbol","Description","Quantity","Price","Market Value",
"ACME 04/19/2024 75.00 P","PUT ACME INC $75 EXP 04/19/24","-4","$1.00","-$400.00",
"Cash & Cash Investments","--","--","--","-$90.00",
"""


def test_schwab(books, caplog):
    assert books(SCHWAB) == {"Roth XXXX-0001": [("BRK.B", 1000)], "Joint XXXX-0002": [(PUT, -4)]}
    assert "owes $90.00" in caplog.text


TASTYTRADE = f"""\
Date,Type,Sub Type,Action,Symbol,Value,Quantity,Average Price,Multiplier,Order #
2024-03-13T17:00:00-0400,Receive Deliver,Assignment,,{PUT},0.00,1,0.00,100,
2024-03-12T17:00:00-0400,Money Movement,Dividend,,ACME,9.00,0,,,
2024-03-12T10:00:00-0400,Trade,Buy to Close,BUY_TO_CLOSE,{PUT},-240.00,2,-120.00,100,8
2024-03-11T10:00:00-0400,Trade,Sell to Open,SELL_TO_OPEN,{PUT},"1,050.00",7,150.00,100,7
"""


def test_tastytrade(books, save):
    assert books(TASTYTRADE) == {"input": [(PUT, -4)]}
    made = [(t.quantity, t.price, t.position_effect) for t in trades(save(TASTYTRADE))]
    assert made == [(-7, 1.5, "open"), (2, 1.2, "close"), (1, 0, "close")]


def test_trades_keep_their_names_in_an_overlapping_export(save):
    header, row = "time,account,symbol,quantity,price\n", "2024-03-14 10:00,A,SPY,1,500\n"
    twice = [trade.trade_id for trade in trades(save(header + row * 2))]
    longer = trades(save(header + "2024-03-13 10:00,A,SPY,1,500\n" + row * 2))
    assert len(set(twice)) == 2
    assert [trade.trade_id for trade in longer[1:]] == twice


def flex(tag, *rows):
    records = "\n".join(f'<{tag} accountId="U1" {row}/>' for row in rows)
    return f"<FlexQueryResponse>\n{records}\n</FlexQueryResponse>"


def test_flex_positions_are_not_doubled_by_their_lots(books):
    row = 'symbol="ACME" position="-30" side="Short" levelOfDetail='
    assert books(flex("OpenPosition", row + '"SUMMARY"', row + '"LOT"')) == {"U1": [("ACME", -30)]}


def test_flex_trades(books, book_events):
    rest = ' dateTime="20240312;093008" tradePrice="5" buySell="BUY" quantity="2"'
    content = flex(
        "Trade",
        'symbol="ESM4" underlyingSymbol="ES" assetCategory="FUT" multiplier="50" '
        'expiry="20240621"' + rest,
        'symbol="ACME" currency="GBP"' + rest,
        'symbol="EUR.USD" assetCategory="CASH"' + rest,
        'symbol="BRKB  240419C00400000" multiplier="100"' + rest,
    )
    assert books(content) == {"U1": [("ESM4", 2), ("ACME:GBP", 2), ("BRKB240419C00400000", 2)]}
    (future,) = only(Instrument, book_events(content))
    assert (future.kind, future.multiplier, future.underlying) == ("future", 50, "SPX")
    assert only(OptionClass, book_events(content))[0].underlying == "BRK.B"


def test_activity_statement(books):
    content = (
        "Statement,Header,Field Name,Field Value\n"
        "Account Information,Data,Account,U7\n"
        "Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity\n"
        "Open Positions,Data,Summary,Equity and Index Options,USD,ACME 19APR24 75 P,-4\n"
        "Open Positions,Total,,Equity and Index Options,USD,,\n"
        "Trades,Data,Order,Stocks,USD,ACME,100\n"
    )
    assert books(content) == {"U7": [(PUT, -4)]}


@pytest.mark.parametrize(("kind", "held"), [("C", [(PUT, 9), (PUT, -13)]), ("F", [(PUT, -4)])])
def test_fixml_takes_the_end_of_day_quantities(books, kind, held):
    content = f"""<FIXML xmlns="http://www.fixprotocol.org/FIXML-4-4"><Batch>
      <PosRpt BizDt="2024-03-14"><Pty ID="00123" R="4"/><Pty ID="{kind}" R="38"/>
        <Instrmt Sym="ACME" CFI="OPASPS" MMY="20240419" StrkPx="75" Mult="100"/>
        <Qty Typ="SOD" Long="1" Short="1"/><Qty Typ="FIN" Long="9" Short="13"/>
      </PosRpt></Batch></FIXML>"""
    assert books(content) == {f"00123-{kind}": held}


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
