"""Tables that would give a wrong speed, or a false 'no front', if they were read as they stand."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from outbreak_tables import PLACES, TRUTH, arrivals, left_out, lines, read, write

import epifront as ef
from epifront.observations.layout import Layout

# Thursdays, the middles of ISO weeks, from 2014-W40 to 2015-W17.
WEEKS = [dt.date(2014, 10, 2) + dt.timedelta(7 * x // 10) for x, _ in PLACES]
MONTHS = [dt.date(2014 + x // 120, x // 10 % 12 + 1, 15) for x, _ in PLACES]


def dated(dates, **formats):
    """A dict of columns. Each format is a function of the date."""
    columns = {"x": [x for x, _ in PLACES], "y": [y for _, y in PLACES]}
    return columns | {header: [form(date) for date in dates] for header, form in formats.items()}


def truth(dates):
    return {place: date.isoformat() for place, date in zip(PLACES, dates, strict=True)}


def year_week(date):
    return f"{date:%G.%V}"


def week(date):
    return date.isocalendar().week


@pytest.mark.parametrize(
    ("dates", "header", "form", "options"),
    [
        (WEEKS, "week", year_week, {}),
        (WEEKS, "week", lambda date: year_week(date).replace(".", ","), {}),
        (WEEKS, "week", lambda date: year_week(date).rstrip("0"), {}),
        (WEEKS, "week", lambda date: np.float32(year_week(date)), {}),
        (WEEKS, "week", lambda date: f"{date:%G}.{week(date)}", {}),
        (WEEKS, "date", year_week, {"weeks": "iso"}),
        (MONTHS, "month", lambda date: float(f"{date:%Y.%m}"), {}),
        (MONTHS, "date", lambda date: f"{date:%Y.%m}", {"time_unit": "month"}),
    ],
)
def test_a_year_with_its_week_or_month_after_a_point(dates, header, form, options):
    assert arrivals(read(dated(dates, **{header: form}), **options)) == truth(dates)


def test_weeks_in_numeric_cells_have_lost_their_last_zero(tmp_path):
    frame = pd.DataFrame(dated(WEEKS, week=lambda date: float(year_week(date))))
    frame.to_excel(tmp_path / "weeks.xlsx", index=False)
    assert 2015.1 in frame.week.tolist()
    assert arrivals(read(frame)) == arrivals(read(tmp_path / "weeks.xlsx")) == truth(WEEKS)


def test_numbers_that_may_be_read_two_ways_are_asked_about():
    with pytest.raises(ef.InputError, match=r"weeks=.iso.*time_unit=.year"):
        read(dated(WEEKS, date=year_week))
    with pytest.raises(ef.InputError, match=r"may be week \d or \d0"):
        read(dated(WEEKS, week=lambda date: float(f"{date:%G}.{week(date)}")))
    assert read(dated(WEEKS, date=year_week), time_unit="year").times.max() == 2015.17
    assert "--weeks" in read(dated(WEEKS, year=year_week)).table.warnings[0]


@pytest.mark.parametrize("digits", [1, 2, 3])
def test_decimal_years_stand_as_they_are(digits):
    table = dated(WEEKS, date=lambda date: round(date.year + int(f"{date:%j}") / 365, digits))
    records = read(table)
    assert (records.times.tolist(), records.table.warnings) == (table["date"], [])


def wide(folder, heading, no="0", yes="1"):
    """One place has a name that could head a column of coordinates."""
    names = ["Far East" if n == 20 else f"Site {n}" for n in range(len(PLACES))]
    dates = sorted(WEEKS)
    rows = [
        ",".join([name, *(yes if date >= own else no for date in dates)])
        for name, own in zip(names, WEEKS, strict=True)
    ]
    return write(folder, [",".join(["name", *map(heading, dates)]), *rows]), dated([]) | {"name": names}


@pytest.mark.parametrize("form", ["%d-%b", "%b-%d", "%B %d", "%d/%m"])
@pytest.mark.parametrize("cells", [("0", "1"), ("no", "yes"), ("0", "2015")])
def test_headers_without_a_year_are_refused(tmp_path, form, cells):
    path, places = wide(tmp_path, lambda date: date.strftime(form), *cells)
    with pytest.raises(ef.InputError, match=r"line 1: .* have no year"):
        read(path, places=places)


@pytest.mark.parametrize("cells", [("0", "1"), ("no", "yes"), ("0", "2015")])
def test_a_row_of_counts_is_no_header(tmp_path, cells):
    path, places = wide(tmp_path, lambda date: str((date - min(WEEKS)).days), *cells)
    records = read(path, places=places)
    assert (records.table.header_line, records.times.tolist()) == (1, [7 * x // 10 for x, _ in PLACES])


def test_a_row_of_names_and_counts_is_no_header(tmp_path):
    path = write(
        tmp_path, ["town,county,state,host,1,2,3", *["Ash,Kent,UK,fox,0,0,1"] * 9, "East End,Kent,UK,fox,0,1,1"]
    )
    assert Layout().open(path).header_line == 1


def surveyed(no, yes):
    """Every place in every week."""
    rows = [
        (*place, date, yes if date >= own else no)
        for date in sorted(WEEKS)
        for place, own in zip(PLACES, WEEKS, strict=True)
    ]
    return pd.DataFrame(rows, columns=["x", "y", "date", "Status"])


@pytest.mark.parametrize(("no", "yes"), [("Free", "Infected"), ("Ruled out", "Confirmed")])
def test_a_status_is_read_as_a_result(no, yes):
    assert arrivals(read(surveyed(no, yes))) == truth(WEEKS)


@pytest.mark.parametrize(
    ("no", "yes", "advice", "options"),
    [
        ("green", "red", 'only="Status=VALUE"', {"only": "Status=red"}),
        (0, 4, 'cases="Status"', {"cases": "Status"}),
    ],
)
def test_no_front_names_the_column_to_try(no, yes, advice, options):
    table = surveyed(no, yes)
    seen = ef.observe(table)
    assert not seen.front
    assert advice in " ".join(seen.warnings)
    assert "--all-cases" not in " ".join(seen.warnings)
    with pytest.raises(ef.InputError, match=f"first date.*{advice}"):
        read(table, all_cases=True)
    assert ef.observe(table, **options).speed == pytest.approx(10 / 7, rel=0.02)


@pytest.mark.parametrize("date", ["1900-01-01", "1970-01-01", "9999-12-31"])
def test_placeholder_dates_are_left_out_and_counted(tmp_path, date):
    records = read(write(tmp_path, lines("x,y,date", "{x},{y},{date}") + [f"1,1,{date}"] * 4))
    assert arrivals(records) == TRUTH
    assert left_out(records) == {f"'date' is {date}, a placeholder for an unknown time": 4}


def test_a_placeholder_does_not_hide_codes(tmp_path):
    assert arrivals(read(write(tmp_path, [*lines("x,y,date", "{x},{y},{date:%Y%m%d}"), "1,1,99999999"]))) == TRUTH


def test_an_outbreak_may_be_of_1970():
    dates = [dt.date(1970, 1, 1) + dt.timedelta(x) for x, _ in PLACES]
    assert arrivals(read(dated(dates, date=str))) == truth(dates)


def test_several_dates_far_from_the_rest_are_warned_of(tmp_path):
    seen = ef.observe(write(tmp_path, lines("x,y,date", "{x},{y},{date}") + [f"{k},1,2004-05-06" for k in range(4)]))
    assert any(warning.startswith("Line 32, 33, 34, 35:") for warning in seen.warnings)


@pytest.mark.parametrize("season", ["2014/15", "2014-2015", "14/15"])
@pytest.mark.parametrize("options", [{}, {"time": "week"}])
def test_weeks_wrap_within_a_season(season, options):
    assert arrivals(read(dated(WEEKS, season=lambda _: season, week=week), **options)) == truth(WEEKS)


def test_a_row_of_totals_does_not_hide_the_season():
    table = dated(WEEKS, season=lambda _: "2014/15", week=week)
    totals = {name: [*cells, "Total" if name == "season" else sum(cells)] for name, cells in table.items()}
    assert arrivals(read(totals)) == truth(WEEKS)


def test_months_of_several_seasons():
    def season(date):
        return f"{date.year - (date.month < 7)}/{date.year + (date.month >= 7)}"

    dates = [date if date.month not in (6, 7, 8) else date.replace(month=9) for date in MONTHS]
    assert arrivals(read(dated(dates, season=season, month=lambda date: f"{date:%b}"))) == truth(dates)
    with pytest.raises(ef.InputError, match="with which month a season begins"):
        read(dated(MONTHS, season=season, month=lambda date: date.month))


def test_weeks_that_wrap_with_no_year_are_warned_of():
    assert "New Year" in " ".join(ef.observe(dated(WEEKS, week=week)).warnings)
