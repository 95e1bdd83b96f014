"""Station records, from tables as they come, as one dataset."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from gspsx._labels.stations.table import StationTable


def join_sites(
    values: pd.DataFrame,
    sites: pd.DataFrame | None = None,
    *,
    time: str | Sequence[str] | None = None,
    station: str | Sequence[str] | None = None,
    variable: str | None = None,
    value: str | None = None,
) -> xr.Dataset:
    """Join a table of station records to a table of the stations, as a dataset over times and stations.

    A column's name proposes its role, and its values must bear that out. :func:`describe` shows what was found.

    Parameters
    ----------
    values : pandas.DataFrame or geopandas.GeoDataFrame
        With its rows in any order, in one of three layouts. Times and stations may be in the index.

        - Long: a row for each station and time, and a column for each variable. Without a column of stations,
          distinct coordinates tell them apart.
        - Wide: a row for each time and a column for each station. Headings of two levels give a variable as well.
        - Transposed: a row for each station and a column for each date. Or a row for each station and month, and a
          column for each day; and likewise years with their months, and days with their hours.

        In any of them, a column may say which variable each row holds.
    sites : pandas.DataFrame or geopandas.GeoDataFrame, optional
        A row for each station, with its identifier in any column or in the index, its coordinates and any other
        facts. Identifiers match across text and numbers, so "01001" is 1001. Stations that ``values`` does not
        mention are left out.
    time : str or list of str, optional
        The column of times, or the columns of their parts, as in ``["year", "month", "day", "hour"]``. A last name
        that is no column says that the headings are that part. By default, the time is what makes each station's rows
        distinct and regular.
    station : str or list of str, optional
        The column of stations, or several that name one together. By default it is found from its name, from the
        identifiers in ``sites``, or as the labels that recur with the same place.
    variable : str, optional
        The column that says what each row measures. Each of its labels becomes a variable.
    value : str, optional
        The column that holds the values of those variables.

    Returns
    -------
    xarray.Dataset
        Each variable over (time, station), both sorted and named after the tables' columns, with NaN where there is
        no value. The one variable of a wide or transposed table is ``value``. The stations' facts are coordinates.
        Times that no row has are not added.

    Raises
    ------
    DataError
        If a time or a station is missing, a station is not in ``sites`` or has two places, or a time is given twice
        for one station with different values. Also if the table has two readings: the message names the argument
        that settles it.

    Examples
    --------
    >>> import pandas as pd
    >>> import gspsx as gx
    >>> values = pd.DataFrame({"date": ["2001-03-02", "2001-03-01"], "07": [4.5, None], "12": [3.0, 2.5]})
    >>> sites = pd.DataFrame({"gauge": [12, 7], "lon": [11.1, 11.4], "lat": [46.0, 46.2]})
    >>> joined = gx.join_sites(values, sites)
    >>> joined["value"].dims
    ('date', 'gauge')
    >>> joined["value"].values.tolist()
    [[nan, 2.5], [4.5, 3.0]]
    >>> joined["lon"].values.tolist()
    [11.4, 11.1]
    """
    return StationTable(values, sites, time=time, station=station, variable=variable, value=value).dataset
