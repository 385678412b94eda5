"""What a text such as "ct/kWh" or "Price [EUR/MWh]" says of the unit of a price."""

import re
from typing import NamedTuple

LARGEST_PRICE = 1e5  # Of a kWh, in any currency.
_SIGNS = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "p": "GBP", "pence": "GBP"}
_SIGNS |= {"zł": "PLN", "kč": "CZK", "円": "JPY"}
_CODES = (
    *("EUR", "GBP", "USD", "AUD", "NZD", "CAD", "CHF", "DKK", "SEK"),
    *("NOK", "PLN", "CZK", "HUF", "RON", "BGN", "RSD", "UAH", "JPY"),
)
_UNNAMED = "$", "kr"
_HUNDREDTHS = (
    *("c", "ct", "cts", "cent", "cents", "centimes", "eurocent", "eurct", "snt", "¢"),
    *("p", "pence", "ore", "öre", "øre", "rp", "rappen", "gr"),
)
# In capitals these name a tariff or a country, unless they stand where a unit does.
_NAME = re.compile(r"(?<![\w(\[])(C|P|GR)\b(?![ _]*(/|PER|per|(?i:kwh)))")
_KWH_IN = {"Wh": 0.001, "kWh": 1.0, "MWh": 1000.0}
_PREFIX_APART = re.compile(r"(?i)(?<![a-z])(k|kilo|m|mega)[ _.-]+wh")  # As in k_wh.
_FOR_A_HUNDRED = re.compile(r"(?i)(/|per)[ _]*100[ _]*kwh")  # The same as cents for one.


class PriceUnit(NamedTuple):
    """The parts of a unit, each None where it is not stated.

    `money` is 1 for a whole unit of the currency and 0.01 for cents. `kwh` is the energy it buys.
    """

    money: float | None = None
    kwh: float | None = None
    currency: str | None = None

    @property
    def is_whole(self) -> bool:
        """Whether it is enough to go by. Nobody prices a MWh in cents."""
        return self.kwh is not None and (self.money is not None or self.kwh > 1)

    @property
    def factor(self) -> float:
        """What turns such a price into whole money for a kWh."""
        return (self.money or 1.0) / (self.kwh or 1.0)

    @property
    def energy(self) -> str:
        """The name of the energy that the price buys."""
        return next((name for name, kwh in _KWH_IN.items() if kwh == self.kwh), "kWh")

    def completed_by(self, other: "PriceUnit") -> "PriceUnit":
        return PriceUnit(
            self.money or other.money, self.kwh or other.kwh, self.currency or other.currency
        )


def stated_unit(text: str) -> PriceUnit:
    text = _PREFIX_APART.sub(lambda found: f"{found[1][0]}Wh", text)
    apart = re.sub(r"(?i)([km])wh", r" \1wh ", text)
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=price)(?=[a-z]{3}\b))", " ", apart)
    words = re.findall(r"[^\W\d_]+|[€£$¢]", _NAME.sub(" ", apart).lower())
    codes = [_SIGNS.get(word, word.upper()) for word in words]
    currency = next((code for code in codes if code in _CODES), None)
    money = 1.0 if currency or set(words) & set(_UNNAMED) else None
    if set(words) & set(_HUNDREDTHS) or _FOR_A_HUNDRED.search(text):
        money = 0.01
    energies = (kwh for word in words for name, kwh in _KWH_IN.items() if name.lower() == word)
    return PriceUnit(money, next(energies, None), currency)
