"""Dates are read as they were meant, or the option that settles them is named."""

import datetime as dt

import pytest
from outbreak_tables import TRUTH, arrivals, lines, read, write

import epifront as ef
from epifront.observations.layout import Layout
from epifront.tables.date_conventions import Conventions
from epifront.tables.date_forms import as_date, middle_of_week
from epifront.tables.dates import time_column
from epifront.tables.numbers import number_columns
from epifront.tables.table import Table


def column(cells, header="date", **given):
    table = Table("file", [header], [[cell] for cell in cells], list(range(2, len(cells) + 2)))
    times = time_column(table, 0, Conventions(**given), number_columns(table, [0], "point")[0])
    return list(map(as_date, times.values)), table


@pytest.mark.parametrize("form", ["%y-%m-%d", "%y/%m/%d", "%y.%m.%d", "%y%m%d", "%y-%b-%d"])
def test_a_year_of_two_digits_in_front_is_asked_about(tmp_path, form):
    path = write(tmp_path, lines("x,y,date", f"{{x}},{{y}},{{date:{form}}}"))
    with pytest.raises(ef.InputError, match=r"line 2.* may be 2014-.*year_first=True"):
        read(path)
    assert arrivals(read(path, year_first=True)) == TRUTH


@pytest.mark.parametrize("form", ["%d-%m-%y", "%m/%d/%y", "%d-%b-%y", "%d%b%y", "%d%m%y"])
def test_a_year_of_two_digits_at_the_end_is_read_and_said(tmp_path, form):
    records = read(write(tmp_path, lines("x,y,date", f"{{x}},{{y}},{{date:{form}}}")))
    assert arrivals(records) == TRUTH and "is taken as 2014-" in " ".join(records.table.notes)


def test_neither_a_slip_nor_monthly_dates_settle_the_order():
    for cells in (
        [*(f"14-03-{day:02}" for day in range(1, 29)), "14-02-30"],
        [f"{year:02}-06-01" for year in range(1, 24)],
    ):
        with pytest.raises(ef.InputError, match="year_first=True"):
            column(cells)


def test_the_century_keeps_a_run_of_years_together():
    assert column(["98-12-30", "99-01-02", "00-02-03"])[0] == ["1998-12-30", "1999-01-02", "2000-02-03"]
    assert column(["30/12/66", "02/01/70"])[0] == ["1966-12-30", "1970-01-02"]


@pytest.mark.parametrize(
    ("cell", "middle"),
    [
        ("2014-03-04/2014-03-08", "2014-03-06"),
        ("2014-03-04/08", "2014-03-06"),
        ("2014-03-30/04-03", "2014-04-01"),
        ("2014-03-04T00:00Z/2014-03-08T02:00+02:00", "2014-03-06"),
        ("2014-03-04T02:00/04:00", "2014-03-04"),
        ("2014-03-04/P4D", "2014-03-06"),
        ("20140304/20140308", "2014-03-06"),
        ("2014-07/2014-09", "2014-08-15"),
        ("2013/2015", "2014-07-02"),
        ("14/03/2014 to 18/03/2014", "2014-03-16"),
        ("2014/03/04", "2014-03-04"),
        ("2014/03", "2014-03-15"),
        ("2014-03-08/2014-03-04", None),
    ],
)
def test_a_range_stands_for_its_middle(cell, middle):
    assert column([cell])[0] == [middle]


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%Y%m%d", "%d %b %Y"])
def test_dates_are_found_under_any_header(tmp_path, form):
    header, *rows = lines("x,y,Confirmed", f"{{x}},{{y}},{{date:{form}}}")
    assert arrivals(read(write(tmp_path, [header, *["1,1,"] * 60, *rows]))) == TRUTH


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("eventDate,day,month,year,dateIdentified,lastInterpreted", "{date},{date:%d,%m,%Y},{after},2024-01-0{y!s:.1}"),
        ("Year,Week,Date of onset", "{date:%Y,%V},{date}"),
        ("date,Closed", "{date},{after:%m/%d/%Y}"),
    ],
)
def test_the_date_of_the_event_is_chosen_among_others(tmp_path, header, row):
    assert arrivals(read(write(tmp_path, lines(f"x,y,{header}", "{x},{y}," + row)))) == TRUTH


def test_every_week_of_forty_years_against_the_calendar():
    """A CDC week belongs to the year of its Wednesday, and is numbered by counting those."""
    for day in (dt.date(1995, 1, 4) + dt.timedelta(7 * week) for week in range(2100)):
        assert middle_of_week(day.year, (day.timetuple().tm_yday + 6) // 7, "cdc") == day
        thursday = day + dt.timedelta(1)
        assert middle_of_week(*thursday.isocalendar()[:2], "iso") == thursday


ISO, CDC = ["2025-12-25", "2026-01-01"], ["2025-12-24", "2026-01-07"]


@pytest.mark.parametrize("form", ["{}{:02}", "{}-W{:02}", "{}-{:02}", "{} week {}", "W{1} {0}"])
def test_the_system_of_weeks_is_given_or_shown_or_said(form):
    cells = [form.format(2025, 52), form.format(2026, 1)]
    assert column(cells, "week", weeks="iso")[0] == column(cells, "ISO week")[0] == ISO
    assert column(cells, "week", weeks="cdc")[0] == column(cells, "MMWR week")[0] == CDC
    assert column([*cells, form.format(2025, 53)], "week")[0] == [*CDC, "2025-12-31"]
    assert column([*cells, form.format(2015, 53)], "epiweek")[0] == [*ISO, "2015-12-31"]
    dates, table = column(cells, "week")
    assert dates == ISO and "--weeks cdc" in table.warnings[0]
    assert "Check --weeks" in column([*cells, form.format(2025, 53)], "week", weeks="iso")[1].warnings[0]


@pytest.mark.parametrize("options", [{}, {"time": "MMWR Week"}])
def test_weeks_beside_their_year_run_on_and_set_the_system_for_a_start(options):
    weeks = [(2025, week) for week in range(48, 54)] + [(2026, week) for week in range(1, 5)]
    years, numbers = zip(*weeks, strict=True)
    records = read({"distance": range(10), "Current MMWR Year": years, "MMWR Week": numbers}, **options)
    assert list(records.times - records.times[0]) == list(range(0, 70, 7))
    assert records.clock.read("--start", "2026-W01", Layout()) == records.times[6]


def test_a_start_such_as_2014_03_is_a_month_unless_the_table_has_weeks(tmp_path):
    clock = read(write(tmp_path, lines("x,y,date", "{x},{y},{date}"))).clock
    assert clock.shown(clock.read("--start", "2014-03", Layout())) == "2014-03-15"


def test_seasons_are_not_months_or_weeks():
    assert column(["2012/13", "2013/14"])[0] == ["2012-12-31", "2014-01-01"]


@pytest.mark.parametrize(
    ("options", "words"), [({"weeks": "us"}, "iso or cdc"), ({"year_first": True, "day_first": True}, "only one")]
)
def test_a_wrong_convention_is_refused(options, words):
    with pytest.raises(ef.InputError, match=words):
        read({}, **options)
