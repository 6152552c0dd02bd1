"""Treasury bills, notes and bonds, for 100 of face value."""

import calendar
from dataclasses import dataclass
from datetime import date

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True, slots=True)
class CashFlows:
    years: Floats  # ACT/365
    amounts: Floats
    accrued: float  # ACT/ACT, as Treasuries accrue

    def present_values(self, zero_rates: Floats) -> Floats:
        return self.amounts * np.exp(-zero_rates * self.years)

    def spread(self, zero_rates: Floats, dirty_price: float) -> float:
        """What must be added to the curve to give a quoted price."""
        spread = 0.0
        for _ in range(12):  # Newton's method on the log of the price, which is nearly straight
            values = self.present_values(zero_rates + spread)
            spread += np.log(values.sum() / dirty_price) * values.sum() / (values @ self.years)
        return float(spread)


def cash_flows(coupon: float, maturity: date, today: date) -> CashFlows:
    """What is still to be paid after `today`, which must be before `maturity`."""
    dates = [maturity]
    while dates[-1] > today:
        dates.append(_months_before(maturity, 6 * len(dates)))
    last_paid = dates.pop()
    amounts = np.full(len(dates), 50 * coupon)
    amounts[0] += 100
    return CashFlows(
        years=np.array([(day - today).days / 365 for day in dates]),
        amounts=amounts,
        accrued=50 * coupon * (today - last_paid).days / (dates[-1] - last_paid).days,
    )


def _months_before(maturity: date, months: int) -> date:
    """A note that matures at a month's end pays at months' ends."""
    year, month = divmod(maturity.year * 12 + maturity.month - 1 - months, 12)
    last = calendar.monthrange(year, month + 1)[1]
    at_month_end = maturity.day == calendar.monthrange(maturity.year, maturity.month)[1]
    return date(year, month + 1, last if at_month_end else min(maturity.day, last))
