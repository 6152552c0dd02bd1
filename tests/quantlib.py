"""QuantLib, as the outside judge of prices. Times are whole days from `house.NOW`."""

import QuantLib as ql

TODAY = ql.Date(10, 4, 2023)
ACT365 = ql.Actual365Fixed()


class Option:
    """An option whose spot, volatility and rate can be moved, valued `elapsed` days from now."""

    def __init__(
        self, side, strike, days, spot, volatility, rate=0.0, income=0.0,
        *, american=False, binary=False, dividends=(), elapsed=0, quick=False,
    ):  # fmt: skip
        self.today = ql.Settings.instance().evaluationDate = TODAY + elapsed
        self.spot, self.volatility = ql.SimpleQuote(spot), ql.SimpleQuote(volatility)
        self.rate = ql.SimpleQuote(rate)
        self.income = self.rate if income == "future" else ql.SimpleQuote(income)
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(self.spot),
            *(
                ql.YieldTermStructureHandle(ql.FlatForward(self.today, ql.QuoteHandle(q), ACT365))
                for q in (self.income, self.rate)
            ),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(
                    self.today, ql.NullCalendar(), ql.QuoteHandle(self.volatility), ACT365
                )
            ),
        )
        kind = ql.Option.Call if side == "C" else ql.Option.Put
        payoff = (
            ql.CashOrNothingPayoff(kind, strike, 1)
            if binary
            else ql.PlainVanillaPayoff(kind, strike)
        )
        expiry = TODAY + days
        exercise = (
            ql.AmericanExercise(self.today, expiry) if american else ql.EuropeanExercise(expiry)
        )
        self.option = ql.VanillaOption(payoff, exercise)
        ahead = [(TODAY + day, amount) for day, amount in dividends if day > elapsed]
        schedule = ql.DividendVector([day for day, _ in ahead], [amount for _, amount in ahead])
        if ahead and american:
            steps = 200 if quick else 800
            engine = ql.FdBlackScholesVanillaEngine(
                process, schedule, steps, steps, 0, ql.FdmSchemeDesc.Douglas(), False,
                -ql.nullDouble(), ql.FdBlackScholesVanillaEngine.Escrowed,
            )  # fmt: skip
        elif ahead:
            engine = ql.AnalyticDividendEuropeanEngine(process, schedule)
        elif american:
            schemes = ql.QdFpAmericanEngine
            scheme = schemes.accurateScheme() if quick else schemes.highPrecisionScheme()
            engine = ql.QdFpAmericanEngine(process, scheme)
        else:
            engine = ql.AnalyticEuropeanEngine(process)
        self.option.setPricingEngine(engine)

    def value(self, spot=None, volatility=None):
        ql.Settings.instance().evaluationDate = self.today
        if spot is not None:
            self.spot.setValue(float(spot))
        if volatility is not None:
            self.volatility.setValue(float(volatility))
        return self.option.NPV()

    def differences(self, quote, step):
        """The first and second central differences in one of the quotes."""
        level, values = quote.value(), []
        for moved in (level - step, level + step, level):
            quote.setValue(moved)
            values.append(self.value())
        down, up, middle = values
        return (up - down) / (2 * step), (up - 2 * middle + down) / step**2
