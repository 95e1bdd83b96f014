"""The one table of the words that propose each role. No other file spells a heading.

A name only proposes. Whoever asks must see whether the values bear it out.

Each entry is a regular expression for a name's words, in lower case and parted by single blanks. A blank in an entry
is optional, so "station id" also stands for ``stationid``, ``StationID`` and ``station_id``. ``\\s`` is a blank that
must be there.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache

from gspsx._labels.names.words import before_unit, without_brackets, words


def _ending(pattern: str) -> str:
    """Return the pattern of a name whose last words are these."""
    return rf"(.*\s)?({pattern})"


def _containing(pattern: str) -> str:
    """Return the pattern of a name that has these words anywhere, perhaps with digits, as "lat83" does."""
    return rf"(.*[\s\d])?({pattern})([\s\d].*)?"


# Spellings that several entries share.
_STATION = "station|stn|site|sensor|gauge|gage|well|buoy|monitor|location"
_SAMPLE = "sample|hole|borehole|plot|point"
_ROW = "record|row|obs|profile|lab|probe"
_NUMBER = "id|no|nr|num|number|code"
_STATION_ABROAD = "estaci[oó]n|esta[cç][aã]o|stazione|messstelle"
_STATION_COLUMN = (
    rf"({_STATION}|{_STATION_ABROAD})( ({_NUMBER}|name))?|(.*\s)?stations? (id|nr|number|nummer)|sta id|num poste"
)
# What GIS programs, registers and pandas call their keys. The first kinds may be numbered, as in OBJECTID_1.
_KEY = (
    r"((ogc )?[fgou]id|object id|geoid\d\d|[bd]hid|fips|zip( code)?|post code|wmo|wban|usaf)(\s\d)?"
    r"|idx|index (left|right)|unnamed\s\d+|level\s0"
)
_IDENTIFIER = rf"{_ending('id|identifier')}|id\s.+|{_KEY}|station|stn|({_STATION}|{_SAMPLE}|{_ROW}) ({_NUMBER}|index)"
_PERHAPS_IDENTIFIER = f"{_STATION}|{_SAMPLE}|{_ROW}|geoid|index|code|number|no|nr|key"
_LAST_WORD_OF_LABEL = (
    f"([fgou]|uu|geo|object|loc|{_STATION}|{_SAMPLE})?id|identifier|code|key|name|label|nr|num|number|index"
    f"|{_STATION}|{_SAMPLE}"
)

_LONGITUDE = f".*longitude.*|{_containing('lons?|long|lng|xlong')}"
_LATITUDE = f".*latitude.*|{_containing('lats?|xlat')}"
_AFTER_AXIS = "c|loc|pos|coord|coordinate|utm|m|km"
_X = f"x( ({_AFTER_AXIS}))?|(utm|coord) x|east(ing)?"
_Y = f"y( ({_AFTER_AXIS}))?|(utm|coord) y|north(ing)?"
_HEIGHT = "((station|site) )?(elev|elevation|alt|altitude|height|z|m a s l)( (m|ft))?"

_STAMP = "date time|time stamp"
_YEAR = "year|yr|yyyy"
_OF_SAMPLING = "((sample|sampling|survey|obs) )?"
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_SUM = (
    "((sub|sous) )?tota(l|ls|le|li|les|ux|al|lt|is)|sums?|summe|zwischensumme|gesamt(summe)?|insgesamt|somme|summa"
    "|suma|somma|soma|som|razem|ogółem|celkem|spolu|összesen|yhteensä|i alt|toplam|jumlah|итого?|всего|сумма|разом"
    "|σύνολο|\N{GREEK SMALL LETTER SIGMA}|∑|合计|总计|合計|總計|総計|計|합계|المجموع"
)
_MEAN = (
    "means?|averages?|avg|mittel(wert)?|durchschnitt|moyenne|promedio|m[eé]dia|gemiddelde?|medel(värde)?|średnia"
    "|gennemsnit|gjennomsnitt|keskiarvo|průměr|átlag|ortalama|среднее|平均值?|평균"
)
_MEDIAN, _MINIMUM, _MAXIMUM = "median[ae]?", "min(imum)?", "max(imum)?"
_STATISTIC = f"{_SUM}|{_MEAN}|{_MEDIAN}|{_MINIMUM}|{_MAXIMUM}|count|n|sd|st dev|std( dev)?|standard deviation|variance"
_ALSO_A_NAME = "media|min|max|n|sd|som|soma|suma|somma|somme|summa|count|std"  # of a place, a person or a class

VOCABULARY = {
    # What tells stations, samples and targets apart.
    "station": _STATION_COLUMN,
    "name": f"{_STATION_COLUMN}|id|identifier|code|name|number",  # of the stations, or else of the rows
    "identifier": _IDENTIFIER,
    "perhaps identifier": _PERHAPS_IDENTIFIER,  # a gauge or an index may as well be a reading
    "label": "|".join([_IDENTIFIER, _PERHAPS_IDENTIFIER, _ending(rf"no|({_LAST_WORD_OF_LABEL}) \d*")]),  # not NO2
    # A long table that has one column of values, and says in others what each row measures.
    "variable": (
        "(parameter|param|variable|element|pollutant|analyte|determinand|characteristic|measurand|data type"
        "|par[aá]metro|param[eè]tre|magnitud|contaminante|inquinante|polluant|schadstoff)"
        f"( ({_NUMBER}|name|cd))?"
    ),
    "value": (
        "((obs|data|result( measure)?) )?value|result|(sample )?measurement|concentration|arithmetic mean"
        "|(mess )?wert|valor|valeur|valore|waarde"
    ),
    "unit": "(.* )?units?( of measure| code| name)?|uom",
    # Places.
    "longitude": _LONGITUDE,
    "latitude": _LATITUDE,
    "rotated longitude": "(r|rot|rotated) lon(gitude)?|grid longitude",
    "rotated latitude": "(r|rot|rotated) lat(itude)?|grid latitude",
    "x": _X,
    "y": _Y,
    "east": "(utm )?(e|east)( utm)?|rechtswert",  # these two may as well be a wind's or a movement's components
    "north": "(utm )?(n|north)( utm)?|hochwert",
    "column": "col(umn)?s?|j",  # of an image or a model's grid
    "row": "rows?|i",
    "height": _HEIGHT,
    "zone": "(utm )?zone|epsg( code)?|srid",
    # Times and their parts.
    "time": f"time|{_STAMP}",
    "date": "date",
    "step": "(time )?step|period",
    "t": "t",  # or a temperature
    "week": "week",
    "year": _YEAR,
    "month": "month|mon|mo",
    "day": "day|dy|day of month",
    "day of year": "day of year|doy|y day|julian( day)?|j day",
    "hour": "hour|hr",
    "minute": "minute",
    "second": "second",
    # These count only beside the part before them, since MM is also rain, DD the wind's direction, and so on.
    "perhaps year": "yy|jahr|jaar|ann[eé]e|a[nñ]n?o",
    "perhaps month": "mm|m|monat|maand|mois|mese?",
    "perhaps day": "dd|d|tag|dag|jour|d[ií]a|giorno",
    "perhaps hour": _containing("time|hour|hr|hh|hh mm|hr mn|hora|heure|ora|uur|stunde|(uhr )?zeit") + "|h",
    "perhaps minute": "mm|mn|mi|min",
    "perhaps second": "ss|sec",
    "universal time": "utc|gmt",
    "calendar": "quarter|season|week day|day of week|dow|week of year|water year",  # they only restate a date
    "sampling date": f"{_OF_SAMPLING}(date|{_STAMP})",
    "sampling year": f"{_OF_SAMPLING}({_YEAR})",
    "part in full": "month|day|hour|minute",  # among samples, Mo and Dy are elements
    # Loosely, for values that can speak for themselves. "Data" is Italian, Polish and Portuguese.
    "perhaps date": _containing(
        rf"dates?|{_STAMP}|\w*datum|fecha|dato|tarih|дата|日期|日付"
        "|(samp|sample|sampling|obs|start|end|survey|collection)date"
    )
    + "|data( h?ora)?|(sampled|collected|measured) on",
    "no date": "julian|jd|mjd|since|days|id|code|to|m|ft|mm|cm|unix|sas",  # as in "yield to date" and "datum (m)"
    # The likes of day17, t_003, 2020-01-31, X20200131, rain_2020_01_31 and 31 Jan.
    "one time": _ending(r"(d|day|doy|t|time|step|date|h|hour|w|wk|week|month|year) \d+")
    + rf"|[xv]?\d[\d\st]*|.*(19|20)\d\d \d\d.*|(.*[\d\s])?({'|'.join(MONTHS)})[a-z]*[\d\s]*",
    # What lies on a circle. WD is also a water depth, and a course a part of a school year.
    "direction": _containing(
        "(wind|wnd|w|wave|swell|current|gust) (dir|direc|direction)|direction|drct|windrichtung|azimuth"
    ),
    "perhaps direction": _containing("dir|m?wd|wdf|dd|ddvec|heading|bearing|course|aspect"),
    # What one place measures. As headings, these are no stations.
    "quantity": (
        "((air|soil|water|dew point|min|max|mean) )?(temp|temperature)( (min|max|mean))?|t (min|max|avg|mean|air)|tas"
        "|rain|rainfall|precip|precipitation|prcp|pr|rr|snow( depth)?|evap|evaporation|p?et"
        "|rh|hr|(rel|relative) humidity|humidity|dew point|pressure|pres|m?slp|sunshine|(solar )?radiation|cloud cover"
        "|wind( (speed|dir|direction|gust))?|w (spd|dir)|ws|wd|gust"
        "|head|(water )?level|stage|flow|discharge|soil moisture|salinity|conductivity|turbidity|ph|oxygen"
        "|pm (10|2 5)|no2|nox|o3|ozone|so2|co2|aqi|(nitrogen|nitric|sul(f|ph)ur|carbon) (di|mon)?oxides?"
        r"|(t|rh|ws|wd)\d+m"  # at so many metres
        "|air t|[aw]tmp|dewp|gst|ta|[ghp] f|pa|ts|fc|le|vpd|nee|gpp|reco|swc|ppfd|ustar|netrad|[sl]w (in|out)|batt"
    ),
    # What repeats at every site of a survey.
    "design": (
        "((sample|sampling|top|bottom) )?(depth|level|layer|year|yr|month|day|date|time|rep|replicate|repeat|run|visit)"
        r"(\s(m|cm|ft|top|bottom|from|to|no|nr|number))?"
    ),
    # What qualifies a measurement. All but the first stand before or after the measurement's own name.
    "lone flag": r"qc|qa|qn( \d+)?|q?flag|flags|(qc|qa|quality|status) (flag|flags|code|level)",
    "flag": "(qc|qa|qf|qual|quality|q?flag|flags|flg|status|attributes)( (flag|flags|code|level|control))?",
    "error": (
        "err|error|([123] )?(sd|se|sigma|\N{GREEK SMALL LETTER SIGMA})|std|stdev|var|variance"
        "|(std|standard) (dev|deviation|err|error)|unc|uncert|uncertainty|±|plus minus"
    ),
    # A method detects a smaller amount than it can quantify or will report.
    "detection limit": "((lower|method) )?(l o d|[mil]?d l|lld|detection limits?|det lim(it)?|limits? of detection)",
    "quantification limit": (
        "((lower|method) )?(l?loq|lor|[mp]?ql|m?rl|(reporting|quanti(fic|t)ation) limits?"
        "|limits? of (reporting|quanti(fic|t)ation))"
    ),
    "limit": "limit",
    "concentration": r"pp[mbt]|pct|[mμun]?g\s\w+",  # a unit without brackets, as in Pb_ppm
    # The labels of rows that are no data.
    "sum": _SUM,
    "mean": _MEAN,
    "median": _MEDIAN,
    "min": _MINIMUM,
    "max": _MAXIMUM,
    "subtotal": "(sub|sous) tota(l|ls|le|al)|zwischensumme",  # never a class or a place
    "statistic": _STATISTIC,
    "only statistic": f"(?!({_ALSO_A_NAME})$)((grand|overall|column) )?({_STATISTIC})( (g[eé]n[eé]ral|geral))?",
    "further statistic": "cv|rsd|sem?|range|iqr|percentile|quartile|q[13]|skew(ness)?|kurtosis|mode",
}

PARTS_OF_DATES = ("year", "month", "day", "day of year", "hour", "minute")
TIMES = ("time", "date", "step", "t", "week", *PARTS_OF_DATES)  # where several could be the times, the earlier wins
POSITIONS = ("longitude", "latitude", "x", "y", "height")
_MAP_AXES = (("x", "y"), ("longitude", "latitude"), ("east", "north"), ("column", "row"))
_EAST_AND_NORTH = (("x", "y"), ("east", "north"), (r"\be(?![a-z])", "n"))  # a pattern, and what takes its place
LIMITS = ("detection limit", "quantification limit")

# Two kinds of name are matched as they are written, since their case tells. The first is what read_table and pandas
# put for no name. The second is measurements that are named as errors would be: selenium, and densities of sea water.
UNNAMED = re.compile(r"(column_|level_|Unnamed: )\d+")
MEASURED = re.compile(r"(.*[\W_])?Se([\W_].*)?|(?i:sigma[\W_]?(t|theta)\b.*)")


def proposes(name: str, *entries: str) -> bool:
    """Return whether a name, less any unit in brackets or after a comma, is a usual one for any of these entries.

    >>> proposes("StationID", "station"), proposes("Elev (m)", "height"), proposes("acid", "identifier")
    (True, True, False)
    """
    return spell(words(without_brackets(name).split(",")[0]), *entries)


def propose_map(first: str, second: str) -> bool:
    """Return whether two names are usual ones for a map's axes, or differ only as x and y or east and north do.

    >>> [propose_map(*pair) for pair in (("XCOO", "YCOO"), ("E_LV95", "N_LV95"), ("col", "row"), ("x1", "x2"))]
    [True, True, True, False]
    """
    if any(proposes(first, x) and proposes(second, y) for x, y in _MAP_AXES):
        return True
    one, other = (" ".join(words(name)) for name in (first, second))
    return any(
        one[: found.start()] + north + one[found.end() :] == other
        for east, north in _EAST_AND_NORTH
        for found in re.finditer(east, one)
    )


def propose_third_axis(first: str, third: str) -> bool:
    """Return whether two names differ only as x and z do, like those of one Cartesian frame.

    >>> [propose_third_axis(*pair) for pair in (("x", "z"), ("XCOO", "ZCOO"), ("x", "depth"))]
    [True, True, False]
    """
    one, other = (" ".join(words(name)) for name in (first, third))
    return any(f"{one[: found.start()]}z{one[found.end() :]}" == other for found in re.finditer("x", one))


def spell(some_words: list[str], *entries: str) -> bool:
    """Return whether these words, all together, are any of these entries."""
    phrase = " ".join(some_words)
    return any(_compiled(VOCABULARY[entry]).fullmatch(phrase) for entry in entries)


def mentions(text: str, *entries: str) -> bool:
    """Return whether any of these entries is among a text's words, even in brackets."""
    phrase = " ".join(words(text))
    return any(_compiled(rf"(?<!\S)({VOCABULARY[entry]})(?!\S)").search(phrase) for entry in entries)


def name_quantities(labels: Sequence[str]) -> bool:
    """Return whether half of some labels start with the name of a quantity, and not all with the same.

    >>> name_quantities(["NO2", "PM10_24h", "CO"]), name_quantities(["Rain A", "Rain B"])
    (True, False)
    """
    quantities = list(filter(None, map(_leading_quantity, labels)))
    return len(set(quantities)) > 1 and len(quantities) >= len(labels) / 2


def _leading_quantity(label: str) -> str | None:
    own = words(before_unit(label))
    return next((" ".join(own[:end]) for end in range(len(own), 0, -1) if spell(own[:end], "quantity")), None)


def as_written(*entries: str) -> str:
    """Return a regular expression that finds these entries in text of lower case, with its punctuation left in."""
    return "|".join(VOCABULARY[entry] for entry in entries).replace(" ", "[ ._-]?")


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.replace(" ", " ?"))
