"""The names of units, and the words that can follow a number without being one."""

from bench.reading.maths.labels import Powers
from bench.reading.maths.tokens import names

# Each unit, then its other names. Case and a plural's -s do not matter here.
_NAMES = {
    "metre": "meter mètre metro метр метра метров 米 公尺 メートル 미터",
    "centimetre": "centimètre centímetro zentimeter см 厘米 公分 センチ センチメートル",
    "millimetre": "millimètre milímetro мм 毫米",
    "kilometre": "kilomètre kilómetro quilômetro км 千米 公里 キロメートル",
    "decimetre": "分米",
    "micrometre": "micron",
    "inch": 'inches in " pulgada pouce zoll 英寸',
    "foot": "feet ft ' pied fuß 英尺",
    "yard": "yd",
    "mile": "mi milla meile meilen 英里",
    "nautical mile": "nmi",
    "light year": "lightyear",
    "acre": "",
    "hectare": "ha 公顷",
    "litre": "liter litro литр литра литров 升 リットル",
    "millilitre": "毫升",
    "gallon": "gal",
    "quart": "qt",
    "pint": "pt",
    "cup": "",
    "tablespoon": "tbsp",
    "teaspoon": "tsp",
    "fluid ounce": "floz",
    "gram": "gramme gramm gramo gm грамм 克 グラム",
    "kilogram": "kilo kilogramm кг 千克 公斤 キログラム",
    "pound": "lb £ gbp libra pfund 磅",
    "ounce": "oz",
    "ton": "tonne tonelada 吨",
    "second": "sec segundo seconde sekunde sekunden секунда секунды секунд 秒 秒钟 초",
    "minute": "min minuto minuten минута минуты минут мин 分钟 분",
    "hour": "hr hora heure stunde stunden час часа часов 小时 時間 시간",
    "day": "día dia jour tag tage день дня дней 天 日",
    "week": "wk semana semaine woche wochen 周",
    "month": "mes meses mois monat monate 个月",
    "year": "yr año ano année jahr jahre год года лет 年",
    "am": "",
    "pm": "",
    "degree": "° deg grado degré grad grau градус градуса градусов 度 도",
    "radian": "rad radián radianes 弧度",
    "celsius": "centigrade 摄氏度",
    "fahrenheit": "华氏度",
    "kelvin": "",
    "percent": "% pct percentage prozent pourcent porciento процент процента процентов",
    "permille": "‰",
    "dollar": r"\$ usd dólar dólares доллар доллара долларов 美元 ドル 달러",
    "cent": "¢ centavo centime penny pennies pence 美分",
    "euro": "€ eur евро 欧元",
    "¥": "",
    "yen": "jpy 円 日元",
    "yuan": "rmb cny 元",
    "rupee": "₹ inr",
    "won": "₩ 원",
    "rouble": "₽ ruble руб рубля рублей",
    "newton": "",
    "joule": "",
    "watt": "",
    "volt": "",
    "ampere": "amp",
    "ohm": "",
    "coulomb": "",
    "farad": "",
    "hertz": "",
    "pascal": "",
    "mole": "",
    "calorie": "",
    "electronvolt": "",
    "atmosphere": "atm",
    "byte": "",
    "bit": "",
    "revolution": "rev",
    "unit": "单位",
}
_PREFIXES = {
    "n": "nano",
    "μ": "micro",
    "m": "milli",
    "c": "centi",
    "d": "deci",
    "k": "kilo",
    "M": "mega",
    "G": "giga",
    "T": "tera",
}
# Case matters in symbols: mW is not MW. Each has the prefixes that are in use with it.
_METRIC = [
    ("m", "metre", "nμmcdk"),
    ("g", "gram", "nμmk"),
    ("s", "second", "nμm"),
    ("l", "litre", "μmcdk"),
    ("L", "litre", "μmcdk"),
    ("N", "newton", "mkM"),
    ("J", "joule", "mkMG"),
    ("W", "watt", "mkMG"),
    ("V", "volt", "μmkM"),
    ("A", "ampere", "μmk"),
    ("Ω", "ohm", "mkM"),
    ("C", "coulomb", "nμm"),
    ("F", "farad", "nμm"),
    ("Hz", "hertz", "kMGT"),
    ("Pa", "pascal", "kMG"),
    ("mol", "mole", "μmk"),
    ("cal", "calorie", "k"),
    ("eV", "electronvolt", "kMG"),
    ("B", "byte", "kMGT"),
    ("b", "bit", "kMGT"),
    ("K", "kelvin", ""),
    ("h", "hour", ""),
    ("м", "metre", ""),
]
_COMPOUNDS = {
    "mph": {"mile": 1, "hour": -1},
    "kph": {"kilometre": 1, "hour": -1},
    "kmh": {"kilometre": 1, "hour": -1},
    "kmph": {"kilometre": 1, "hour": -1},
    "mpg": {"mile": 1, "gallon": -1},
    "rpm": {"revolution": 1, "minute": -1},
    "kwh": {"kilowatt": 1, "hour": 1},
    "nm": {"nanometre": 1},
    "cc": {"centimetre": 3},
    "sqft": {"foot": 2},
    "sqm": {"metre": 2},
}
PAIRS = {
    ("per", "cent"): "percent",
    ("por", "ciento"): "percent",
    ("pour", "cent"): "percent",
    ("nautical", "mile"): "nmi",
    ("light", "year"): "lightyear",
    ("fluid", "ounce"): "floz",
    ("fl", "oz"): "floz",
    ("us", "dollar"): "usd",
    **{(degree, "c"): "celsius" for degree in ("°", "deg", "degree")},
    **{(degree, "f"): "fahrenheit" for degree in ("°", "deg", "degree")},
    **{("degree", scale): scale for scale in ("celsius", "centigrade", "fahrenheit", "kelvin")},
}
"""Two words that name one unit."""

POWERS_BEFORE = {"square": 2, "sq": 2, "平方": 2, "cubic": 3, "cu": 3, "立方": 3}
POWERS_AFTER = {"squared": 2, "cuadrado": 2, "carré": 2, "cubed": 3, "cúbico": 3, "cube": 3}
PER = names("/ per por par pro 每")

SURE_PAIRS = names("cm mm km dm kg ml ft in yd mi lb oz hr yr am pm hz")
"""The two-letter units that nobody means as a product of two variables."""

FILLERS = names("a an the of in total each all exactly approx approximately about 个 個 개")

CHANGE_THE_VALUE = names(
    "not no nor never than least most maybe perhaps plus minus negative over divided squared "
    "cubed factorial root power mod modulo base half halve third fourth fifth sixth seventh eighth "
    "ninth tenth hundredth thousandth millionth gross 以上 以下 多 半"
)
"""After these, the number alone is not the answer."""


def _powers(unit: dict[str, int]) -> Powers:
    return frozenset(unit.items())


_SYMBOLS = {
    prefix + symbol: _powers({_PREFIXES.get(prefix, "") + unit: 1})
    for symbol, unit, prefixes in _METRIC
    for prefix in ("", *prefixes)
} | {"Nm": _powers({"newton": 1, "metre": 1})}
_WORDS = (
    {
        prefix + name: _powers({prefix + unit: 1})
        for _, unit, _ in _METRIC
        for prefix in _PREFIXES.values()
        for name in (unit, *_NAMES[unit].split()[:1])
    }
    | {
        name: _powers({unit: 1})
        for unit, others in _NAMES.items()
        for name in (unit, *others.split())
    }
    | {name: _powers(unit) for name, unit in _COMPOUNDS.items()}
    | {name.lower(): _SYMBOLS[name] for name in ("cm", "km", "kg", "ml", "Hz", "kW", "kB", "GB")}
)


def unit_named(name: str) -> Powers | None:
    word = name.lower()
    return _SYMBOLS.get(name) or _WORDS.get(word) or _WORDS.get(word.removesuffix("s"))


def singular(word: str) -> str:
    """The same for a noun and its plural, though not always a word."""
    word = word.lower()
    if word.endswith("ies") and len(word) > 4:
        return f"{word[:-3]}y"
    if word.endswith(("xes", "ches", "shes", "sses", "oes")):
        return word[:-2]
    if word.endswith("ie"):
        return f"{word[:-2]}y"
    return word[:-1] if len(word) > 2 and word.endswith("s") and word[-2] not in "su" else word
