"""What the words in a life table's headers and titles mean."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ggjax.life_tables._labels import SEX_OF, plain, year_start

_DYING = r"(death|mortality)probability|probabilityof(dying|death)"
_BETWEEN = r"(between)?(exact)?ages?(x(and|to)x)?"
# The headers of each role, in lower case and without spaces or punctuation.
_ROLES = {
    "age": r"x|(exact)?ages?(x|years|inyears|groups?|grp|interval|class)?(start|years)?",
    "year": r"(calendar)?(years?|period)|timeperiod|timedim",
    "sex": r"sex|gender",
    "rate": r"n?mx|(agespecific|central)?(death|mortality|hazard)?rates?|hazard|life0+29"
    rf"|agespecificdeathrate{_BETWEEN}n",
    "qx": rf"qx?|probdeath|({_DYING})({_BETWEEN})?[1a]?",
    "nqx": rf"nqx|life0+30|({_DYING}){_BETWEEN}n",
    "ex": r"ex|lifee?xp|life0+35|(lifeexpectancy|expectationoflife)(at(given)?(exact)?agex?)?",
    "survivors": r"n?[ld]x|survivors|numberoflivesb?|number(surviving|leftalive|dying).*",
    "unused": r"n?[apstn]x|12ax|n|agegrpspan|openinterval|popname|deaths|exposures?|population",
    "indicator": r"(demographic)?indicator(code|name)?|indicde|gho|measure|element|variable",
    "value": r"obsvalue|numeric|(fact)?(numericvalue|valuenumeric)",
    "rounded": r"(display|observation)?values?",
}
# What gives a rate, in order of preference. A value is a number whose header does not say which.
MEASURES = ("rate", "nqx", "qx", "value")
QUANTITIES = (*MEASURES, "ex", "survivors", "unused")

_SUFFIX = re.compile(r" ?\((code|display|label)s?\)$")
_GLOSSED = re.compile(r"(.+?)(?: [-–] |: ?)(.+)|(.+) \((\w+)\)")
_PERIOD = re.compile(r"(?<![0-9])(?:1[6-9]|2[01])[0-9]{2}(?: ?(?:[-–/]|to) ?[0-9]{2,4})?(?![0-9])")
_IN_TITLES = {
    "male": r"males?|men|boys|mlt(per|coh)",  # the Human Mortality Database's file names
    "female": r"females?|women|girls|flt(per|coh)",
    "total": r"both ?sexes|total population|blt(per|coh)",
}


class Header(NamedTuple):
    """What one cell above a column says of it. `qx_female` says two things."""

    role: str | None = None
    sex: str | None = None
    year: float | None = None


def role_of(header: str) -> str | None:
    text = _SUFFIX.sub("", plain(header))
    if (role := _role(text)) or not (glossed := _GLOSSED.fullmatch(text)):
        return role
    # A symbol beside its meaning. Both must be known, since 'qx - standard error' is no qx.
    symbol, meaning = map(_role, sorted(filter(None, glossed.groups()), key=len))
    return symbol if meaning else None


def _role(text: str) -> str | None:
    bare = re.sub(r"[\W_]", "", text)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, bare)), None)


def parse(header: str) -> Header | None:
    """None, unless every word is understood."""
    if role := role_of(header):
        return Header(role)
    text, year, sex = plain(header), None, None
    if period := _PERIOD.search(text):
        text, year = text.replace(period[0], " ", 1), year_start(period[0])
    words = re.findall(r"[^\W_]+", re.sub(r"both.?sexes", "both", text))
    for end in (0, -1) if words else ():
        rest = words[1:] if end == 0 else words[:-1]
        if words[end] in SEX_OF and (not rest or role_of("".join(rest))):
            sex, words = SEX_OF[words[end]], rest
            break
    role = role_of("".join(words)) if words else None
    return Header(role, sex, year) if (role if words else sex or year) else None


def said_by(header: str) -> Header:
    """All that can be told from a header, if only the sex in one such as 'Table 1: Males'."""
    return parse(header) or Header(sex=sex_in(header))


def sex_in(title: str) -> str | None:
    """The sex, if the text names one and no other."""
    if plain(title) in SEX_OF:
        return SEX_OF[plain(title)]
    text = _spaced(title)
    found = [sex for sex, words in _IN_TITLES.items() if re.search(rf"\b({words})\b", text)]
    return found[0] if len(found) == 1 else None


def sex_of_table(titles: list[str], file_name: str) -> str | None:
    """A line that is only a sex says most, and a file's name least."""
    lines = sorted(titles, key=lambda line: plain(line) not in SEX_OF)
    letters = re.findall(r"(?<![^\W_])([FM](?![^\W_])|[fm]$)", file_name)
    found = map(sex_in, [*lines, file_name, *letters * (len(letters) == 1)])
    return next(filter(None, found), None)


def measure_in(titles: Iterable[str]) -> str | None:
    """What the titles say that the numbers are. Actuaries' 'mortality rates' may be either."""
    text = _spaced(" ".join(titles))
    symbols = {"rate": r"\bn?mx\b", "qx": r"\bqx\b", "nqx": r"\bnqx\b"}
    words = {"rate": "death rate", "qx": "probabilit(y|ies) of (dying|death)|death probabilit"}
    for patterns in (symbols, words):
        if found := [role for role, pattern in patterns.items() if re.search(pattern, text)]:
            return found[0] if len(found) == 1 else None
    return None


def is_of_cohorts(titles: Iterable[str]) -> bool:
    """Whether these are the title or the name of the Human Mortality Database's cohort tables."""
    return re.search(r"\(cohort \d+x\d+\)|[fmb]ltcoh_|cMx_\d", " ".join(titles)) is not None


def _spaced(text: str) -> str:
    """The words of a title, or of a name such as LifeTableFemales_2019."""
    parted = re.sub(r"(?<=[A-Za-z]{2})(?=[A-Z][a-z])", " ", text)
    return " ".join(re.findall(r"[^\W\d_]+", parted.casefold()))
