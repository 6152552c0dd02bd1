"""Each broker's own layout. Every row here is made up."""

import pytest

from marginwatch.files.events import read_events
from marginwatch.schemas.ledger import Collateral, Trade
from marginwatch.schemas.reference import Instrument, OptionClass

PUT = "ACME240419P00075000"


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def trades(path):
    return only(Trade, [event for _, event in read_events([str(path)])])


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
