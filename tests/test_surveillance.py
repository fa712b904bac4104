"""Exports of surveys and counts: only a place's first case is an arrival."""

import csv
import datetime as dt
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from outbreak_tables import ARRIVALS, PLACES, START, TRUTH, arrivals, left_out, lines, read, write
from synthetic import MODEL

import epifront as ef


def surveys(header, no, yes):
    return lines(f"x,y,date,{header}", "{x},{y},{after}," + yes, "{x},{y},{before}," + no, "{x},{y},{date}," + yes)


@pytest.mark.parametrize(
    ("header", "no", "yes"),
    [
        ("present", "FALSE", "TRUE"),
        ("slf_present,slf_established", "F,F", "T,F"),
        ("Presence/Absence", "0", "1"),
        ("occurrenceStatus,individualCount", "ABSENT,", "PRESENT,"),
        ("occurrenceStatus,individualCount", "PRESENT,0", "PRESENT,"),
        ("individualCount", "0", ""),
        ("Test result", "Not Detected", "Detected"),
        ("PCR", "NEG", "Positive (H5N1)"),
        ("ELISA", "non-reactive", "reactive"),
        ("Resultado", "negativo", "positivo"),
        ("result", "-", "+"),
        ("Number of cases,deaths", "0,0", '"1,204",0'),
        ("new_cases", "", "3"),
        ("cases", "0.0", "<5"),
        ("No. positive,No. tested", "0,20", "3,20"),
        ("cases,cumulative_cases", "0,0", "2,2"),
        ("case", "0", "1"),
    ],
)
def test_a_plain_column_of_results_is_used_unasked(tmp_path, header, no, yes):
    records = read(write(tmp_path, surveys(header, no, yes)))
    assert arrivals(records) == TRUTH
    assert sorted(left_out(records).values()) == [30, 30]
    assert "--cases" in " ".join(records.table.notes)


def test_surveys_that_move_while_the_disease_does_not_give_no_front():
    random = np.random.default_rng(0)
    points, positive = random.uniform(0, 300, (2000, 2)), random.random(2000) < 0.03
    times = np.where(positive, random.uniform(0, 150, 2000), points[:, 0] / 2)
    table = {"x": points[:, 0], "y": points[:, 1], "day": times, "present": positive}
    seen = ef.observe(table)
    assert (seen.front, seen.speed, seen.rows["used"]) == (False, None, positive.sum())
    assert read(table, cases="none").account()["used"] == 2000


def test_a_column_of_unknown_meaning_is_pointed_out_and_can_be_named(tmp_path):
    path = write(tmp_path, surveys("larvae", "0", "7"))
    assert "'larvae'" in read(path).table.warnings[0]
    assert arrivals(read(path, cases="LARVAE")) == TRUTH


@pytest.mark.parametrize(
    ("header", "cell"), [("case", "{n}"), ("Case ID", "{n}"), ("deaths", "0"), ("fever", "absent"), ("cases", "")]
)
def test_other_columns_of_a_list_of_cases_lose_no_row(tmp_path, header, cell):
    assert arrivals(read(write(tmp_path, lines(f"x,y,date,{header}", "{x},{y},{date}," + cell)))) == TRUTH


@pytest.mark.parametrize(("header", "no", "yes"), [("result", "2", "1"), ("subtype", "negative", "H5N1")])
def test_coded_results_are_pointed_out_and_can_be_chosen(tmp_path, header, no, yes):
    path = write(tmp_path, lines(f"x,y,date,{header}", "{x},{y},{date}," + yes) + [f"1,1,2014-01-01,{no}"] * 9)
    assert "--only" in read(path).table.warnings[0]
    assert arrivals(read(path, only={header: yes})) == TRUTH


def test_found_dead_is_no_result(tmp_path):
    path = write(tmp_path, [*lines("x,y,date,how", "{x},{y},{date},found dead"), "1,1,2014-03-01,shot"])
    assert read(path).account()["used"] == 31


def test_unclear_results_are_counted_apart(tmp_path):
    odd = ["1,1,2014-01-01,pending", "2,2,2014-01-01,not tested", "3,3,2014-01-01,", "4,4,2014-01-01,-99"]
    reasons = left_out(read(write(tmp_path, surveys("result", "negative", "positive") + odd)))
    assert (reasons["'result' is neither a count nor a clear result"], reasons["'result' is empty"]) == (3, 1)


def test_columns_that_disagree_and_a_column_of_names_are_refused(tmp_path):
    path = write(tmp_path, [*surveys("PCR,ELISA,host", "neg,neg,fox", "pos,pos,fox"), "1,1,2014-01-01,neg,pos,cat"])
    with pytest.raises(ef.InputError, match=r"line 92: 'PCR' and 'ELISA' disagree.*cases="):
        read(path)
    with pytest.raises(ef.InputError, match=r"holds 'fox', 'cat'.*only="):
        read(path, cases="host")
    assert arrivals(read(path, cases="PCR")) == TRUTH


def test_negatives_are_not_taken_for_unreadable_rows_whatever_the_header(tmp_path):
    assert read(write(tmp_path, surveys("cases", "0", "1") + ["?,?,?,0"] * 200)).account()["used"] == 30
    with pytest.raises(ef.InputError, match="too few to trust"):
        read(write(tmp_path, surveys("cases", "0", "1") + ["?,?,2014-01-01,1"] * 200))


def test_only_keeps_any_value_of_one_column_and_all_of_the_columns(tmp_path):
    rows = "{x},{y},{date},Füchse,{n}", "{x},{y},{before:%m/%d/%Y},bat,{n}"
    path = write(tmp_path, lines("x,y,date,Host,zone", *rows))
    for only in ("host=fuchse", ["Host=Füchse"], {"host": "FÜCHSE"}):
        assert arrivals(read(path, only=only)) == TRUTH
    records = read(path, only={"host": "Füchse", "zone": np.arange(10.0)})
    assert arrivals(records) == {place: TRUTH[place] for place in PLACES[:10]}
    assert sorted(left_out(records).values()) == [20, 30]
    for only, words in (("host=bats", "Did you mean 'bat'"), ("hots=bat", "Did you mean 'Host'"), ("bat", "=VALUE")):
        with pytest.raises(ef.InputError, match=words):
            read(path, only=only)


DATES = [START + dt.timedelta(5 * step) for step in range(32)]


def wide(headers, none=0, cumulative=False, dates=DATES):
    counts = [
        [none if date < arrival else (date - arrival).days + 1 if cumulative else 1 + date.day % 7 for date in dates]
        for arrival in ARRIVALS
    ]
    rows = ([f"D{n}", *place, *row] for n, (place, row) in enumerate(zip(PLACES, counts, strict=True)))
    return [["district", "x", "y", *headers], *rows, ["never", 5, 5, *[none] * len(dates)]]


def as_csv(tmp_path, rows):
    return write(tmp_path, [",".join(map(str, row)) for row in rows])


@pytest.mark.parametrize(
    "form", ["{0}", "{0.month}/{0.day}/{0:%y}", "{0:%d.%m.%Y}", "X{0:%Y.%m.%d}", "cases_{0:%Y%m%d}", "{0:%d-%b-%y}"]
)
@pytest.mark.parametrize(("none", "cumulative"), [(0, True), ("", False)])
def test_a_column_for_each_date(tmp_path, form, none, cumulative):
    records = read(as_csv(tmp_path, [["Weekly report"], *wide(map(form.format, DATES), none, cumulative)]))
    assert (arrivals(records), left_out(records)) == (TRUTH, {"it has no case on any date": 1})


@pytest.mark.parametrize(("form", "unit"), [("Week {}", "week"), ("W{}", "week"), ("{}", None), ("20{:02}", None)])
def test_a_column_for_each_numbered_time(tmp_path, form, unit):
    records = read(as_csv(tmp_path, wide(map(form.format, range(len(DATES))))))
    assert (list(records.times - records.times.min()), records.clock.unit) == ([x / 10 for x, _ in PLACES], unit)


def test_a_workbook_of_over_a_thousand_dates_and_a_data_frame(tmp_path):
    dates = [START + dt.timedelta(day) for day in range(-950, 150)]
    header, *rows = wide(dates, none=None, dates=dates)
    book = openpyxl.Workbook()
    for row in (["Cases by day"], [], header, *rows):
        book.active.append(row)
    book.save(tmp_path / "wide.xlsx")
    assert arrivals(read(tmp_path / "wide.xlsx")) == TRUTH
    assert arrivals(read(pd.DataFrame(rows, columns=[*header[:3], *pd.to_datetime(dates)]))) == TRUTH


def test_a_withdrawn_total_and_a_backlog_are_no_arrivals(tmp_path):
    rows = wide(DATES, cumulative=True)
    max(rows[1:], key=lambda row: row[1])[5] = 1
    min(rows[1:], key=lambda row: row[1])[9] = 0
    assert arrivals(read(as_csv(tmp_path, rows))) == TRUTH
    late = read(as_csv(tmp_path, wide(DATES[12:], cumulative=True, dates=DATES[12:])))
    assert arrivals(late) == {place: date for place, date in TRUTH.items() if date > str(DATES[12])}


def test_cases_names_one_of_several_series(tmp_path):
    fox, bat = wide([f"fox {date}" for date in DATES]), wide([f"bat {date}" for date in DATES], none=1)
    path = as_csv(tmp_path, [one + other[3:] for one, other in zip(bat, fox, strict=True)])
    with pytest.raises(ef.InputError, match=r"'bat', 'fox'.*cases="):
        read(path)
    assert arrivals(read(path, cases="fox")) == TRUTH


def test_census_years_beside_a_date_are_no_series(tmp_path):
    assert arrivals(read(write(tmp_path, lines("x,y,date,1990,2000,2010", "{x},{y},{date},5,6,7")))) == TRUTH


def test_places_are_found_by_name_and_state_whatever_the_spelling(tmp_path):
    entries = lines("id,NAME,State,x (km),y (km)", "{n},St. Märy {n},Ohio,{x},{y}", "9{n},St. Märy {n},Iowa,1,{n}")
    gazetteer = write(tmp_path, entries, "places.csv")
    rows = lines("id,town,state,date", "1{n},ST MÄRY {n},ohio,{after}", "2{n},st märy {n},Ohio,{date}")
    path = write(tmp_path, [*rows, "7,Atlantis,Ohio,2014-01-01", "8,St Mary 1,Utah,2014-01-01"], encoding="cp1252")
    records = read(path, places=gazetteer, encoding="cp1252")
    assert (arrivals(records), records.length_unit) == (TRUTH, "km")
    assert "2 of the names" in records.table.warnings[0] and "Atlantis" in records.table.warnings[0]
    with pytest.raises(ef.InputError, match="names several places"):
        read(write(tmp_path, lines("town,date", "St Mary {n},{date}")), places=gazetteer)
    with pytest.raises(ef.InputError, match=r"places=.FILE"):
        read(path)


def test_places_are_found_by_code_for_a_column_for_each_date(tmp_path):
    x, y = zip(*PLACES, strict=True)
    gazetteer = {"GEOID": [f"0{1000 + n}" for n in range(30)], "x": x, "y": y}
    header, *rows = wide(DATES)
    table = [["FIPS", *header[3:]], *([f"{1000 + n}.0", *row[3:]] for n, row in enumerate(rows))]
    assert arrivals(read(as_csv(tmp_path, table), places=gazetteer)) == TRUTH


def test_both_commands_take_every_option(command, tmp_path):
    rows = "T{n},{before:%y-%m-%d},fox,0", "T{n},{date:%y-%m-%d},fox,2", "T{n},14-01-01,bat,1"
    write(tmp_path, lines("town,date,host,pups", *rows))
    write(tmp_path, [*lines("town,x (km),y (km)", "T{n},{x},{y}"), "Far,400,100"], "towns.csv")
    write(tmp_path, ["town", "Far", "Lost"], "new.csv")
    (tmp_path / "model.toml").write_text(MODEL.to_toml())
    options = ["cases.csv", "--cases", "pups", "--only", "host=fox", "--places", "towns.csv"]
    options += ["--year-first", "--weeks", "cdc", "--json"]
    seen = json.loads(command("observe", *options, "-o", "rows.csv").stdout)
    assert (seen["speed"], seen["rows"]["read"], seen["rows"]["used"]) == (pytest.approx(2), 90, 30)
    written = list(csv.DictReader((tmp_path / "rows.csv").open()))
    assert [row["left_out"] for row in written[:3]] == ["'pups' is zero or negative", "", "'host' is not fox"]
    fitting = ["--free", "D", "--method", "speed", "--predict", "new.csv"]
    result = json.loads(command("fit", "model.toml", *options, *fitting).stdout)
    assert result["estimates"]["D"]["value"] == pytest.approx((2 * 30.4375) ** 2 / 2)
    assert [row["arrival"] for row in result["predictions"]] == [str(START + dt.timedelta(200))]
    assert "'Lost'" in " ".join(result["warnings"])
    assert "one of the inputs" in command("observe", *options, "-o", "towns.csv").stderr
