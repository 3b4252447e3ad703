"""What the name of a column or a dimension says about it."""

import re
from collections.abc import Collection


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Days and years often label the curves, so those names do not settle which way a table runs.
SURE_ARGUMENTS = _words("t time arg argvals argument wavelength age hour minute second")
ARGUMENTS = SURE_ARGUMENTS | _words("x day date datetime timestamp week month year")
# These may as well be readings, so they count only beside other evidence.
MEASURES = _words(
    "wavenumber wl lambda raman frequency freq depth distance position maturity tenor lag frame "
    "cycle step scan channel epoch doy phase angle percent dose period quarter"
)
CURVES = _words("id curve subject station sample patient child series name site")
VALUES = _words("value y")
_IDS = _words("seqn participant meter household customer specimen animal person code key")
_CAMEL_ID = re.compile(
    r".*(?:[a-z]I[dD]|[A-Z]{2}id)|(?i:(?:u?subj(?:ect)?|pat|user|sample|[psu])id)"
)

_TIME_WORDS = {
    "ms": "ms msec millisecond",
    "s": "s sec second",
    "min": "min minute",
    "h": "h hr hour",
    "day": "d day",
    "week": "w wk week",
    "month": "m mo mth month",
    "year": "y yr year",
}
TIME_UNITS = {
    word + plural: unit
    for unit, words in _TIME_WORDS.items()
    for word in words.split()
    for plural in ("", "s")[: 1 + (len(word) > 1)]
}
DAYS = {"ms": 1 / 864e5, "s": 1 / 86400, "min": 1 / 1440, "h": 1 / 24, "day": 1.0, "week": 7.0}
DAYS |= {"month": 365.25 / 12, "year": 365.25}
SPECTRAL_UNITS = _words("nm um µm μm cm-1 cm^-1 cm⁻¹ 1/cm hz khz mhz ghz ppm ev kev")
_OTHER_UNITS = _words(
    "degc degf deg c f k mm cm km g kg mg ug l ml pa hpa kpa mbar bar v mv a ma kw mw wh kwh mwh "
    "n j au a.u. od abs rfu ppb psu ntu bpm mmhg db rad rpm count counts ts rn utc hh:mm mm:ss"
)


def named(text: str, names: Collection[str]) -> bool:
    """Tell whether a name has one of these words in it, and no number."""
    text = re.sub(r"cm\^?-1|1/cm", "", text.lower())
    words = [w if w in names else w.removesuffix("s") for w in re.split(r"[\W_]+", text)]
    found = any(word in names and (len(word) > 1 or len(words) == 1) for word in words)
    return found and not re.search(r"\d", text)


def is_unit(text: str) -> bool:
    """Tell whether a string is written like a unit of measurement."""
    known = {*TIME_UNITS, *SPECTRAL_UNITS, *_OTHER_UNITS}
    return text.lower() in known or bool(re.fullmatch(r"[(\[].+[)\]]|\D*[°%/²³µμ].*", text))


def is_argument(name: object, names: Collection[str] = (ARGUMENTS - {"x"}) | MEASURES) -> bool:
    """Tell whether a name is an argument's and no more, but for a unit: ``Wavelength (nm)``."""
    bare = re.sub(r"[(\[].*[)\]]|[/,].*|cm\^?-1|(?<=raman)\W?shift", " ", str(name).lower())
    words = [word for word in re.split(r"[\W_]+", bare) if word]
    rest = [word for word in words if word not in names and word.removesuffix("s") not in names]
    fillers = ("elapsed", "retention", "in", "of")
    return len(rest) < len(words) and all(word in fillers or is_unit(word) for word in rest)


def is_id(text: str) -> bool:
    """Tell whether a name is that of an identifier."""
    return named(text, CURVES | _IDS) or bool(_CAMEL_ID.fullmatch(text))
