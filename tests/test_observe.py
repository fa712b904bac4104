import csv
import datetime as dt
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import synthetic
import xarray as xr

import epifront as ef

POINTS = synthetic.places(np.random.default_rng(0), 40).round(2)
DAYS = np.round(POINTS @ [1.5, 2.0]).astype(int)
DATES = [dt.date(2019, 3, 1) + dt.timedelta(int(day)) for day in DAYS]
SPEED = 1 / np.linalg.norm(np.linalg.lstsq(np.c_[POINTS, np.ones(40)], DAYS, rcond=None)[0][:2])


def text(header="x,y,date", row="{x},{y},{date}", dates=DATES):
    return "\n".join([header, *(row.format(x=x, y=y, date=date) for (x, y), date in zip(POINTS, dates, strict=True))])


def saved(tmp_path, content, encoding="utf-8"):
    (tmp_path / "cases.csv").write_bytes(content.encode(encoding))
    return tmp_path / "cases.csv"


def test_a_straight_front_has_its_speed_and_bearing_in_any_units_and_order():
    for scale, rows in ((1, slice(None)), (1e6, slice(None, None, -1))):
        plane = ef.observe(synthetic.table(POINTS[rows] * scale, POINTS[rows] @ [0.3, -0.4])).plane
        assert (plane.speed, plane.bearing) == pytest.approx((2 * scale, np.degrees(np.arctan2(3, -4))))


def test_circles_on_the_globe_give_their_origin_across_the_date_line():
    longitude, latitude = np.radians(POINTS / 5 + [165, 40]).T
    cosine = np.sin(latitude) * np.sin(0.8) + np.cos(latitude) * np.cos(0.8) * np.cos(longitude - 3.1)
    ages = 9000 - 6371.0088 * np.arccos(cosine) / 1.2
    table = {"Lon": (np.degrees(longitude) + 180) % 360 - 180, "Lat": np.degrees(latitude), "years BP": ages}
    for origin in (None, np.degrees([0.8, 3.1])):
        seen = ef.observe(table, before_present=True, origin=origin)
        radial = seen.radial
        assert (radial.time_on_distance, radial.distance_on_time, radial.start) == pytest.approx((1.2, 1.2, 9000), 1e-4)
        assert list(radial.origin.values()) == pytest.approx(np.degrees([3.1, 0.8]), abs=1e-3)
    assert seen.units == {"length": "km", "time": "year"}
    assert "before_present=True" in " ".join(ef.observe(table, origin=origin).warnings)


def test_both_regressions_from_distances_alone():
    distances, times = POINTS[:, 0], POINTS[:, 0] / 3 + POINTS[:, 1] / 10
    seen = ef.observe({"Distance (km)": distances, "week": times})
    expected = np.polyfit(times, distances, 1)[0], 1 / np.polyfit(distances, times, 1)[0]
    assert (seen.radial.distance_on_time, seen.radial.time_on_distance) == pytest.approx(expected)
    assert (seen.plane, seen.local, seen.units) == (None, None, {"length": "km", "time": "week"})


def test_the_map_finds_a_slow_half_and_a_fast_one():
    points = synthetic.places(np.random.default_rng(1), 3000)
    times = np.where(points[:, 0] < 75, points[:, 0] / 2, 37.5 + (points[:, 0] - 75) / 6)
    local = ef.observe(synthetic.table(points, times + np.random.default_rng(2).normal(0, 0.3, 3000))).local
    for x, speed in ((35, 2), (115, 6)):
        assert local.speed.sel(x=x, method="nearest").median() == pytest.approx(speed, rel=0.1)
    assert local.bearing.median() == pytest.approx(90, abs=2)


def test_intervals_allow_for_correlation_and_scatter_is_no_front():
    random, held, fronts = np.random.default_rng(0), [], []
    for _ in range(40):
        points = synthetic.places(random, 60)
        scatter = synthetic.scatter(random, points, 2, 25)
        low, high = ef.observe(
            synthetic.table(points, points[:, 0] / 4 + scatter), origin=(-999, 0)
        ).plane.speed_interval
        held.append(low <= 4 <= high)
    for _ in range(8):
        fronts.append(ef.observe(synthetic.table(points, random.normal(size=60))))
    assert sum(held) >= 36
    assert not any(seen.front for seen in fronts) and "no front" in fronts[0].warnings[0]


@pytest.mark.parametrize("options", [{"all_cases": True}, {"reach": 2.0}])
def test_from_all_cases_those_that_extend_the_area_give_the_speed(options):
    random = np.random.default_rng(0)
    times, angles = 100 * random.random(3000) ** (1 / 3), random.uniform(0, 2 * np.pi, 3000)
    points = (times * random.random(3000) ** 0.5)[:, None] * np.c_[np.cos(angles), np.sin(angles)] / 2
    assert "all_cases=True" in " ".join(ef.observe(synthetic.table(points, times), origin=(0, 0)).notes)
    seen = ef.observe(synthetic.table(points, times), origin=(0, 0), **options)
    assert seen.radial.time_on_distance == pytest.approx(0.5, rel=0.15)
    assert seen.rows["used"] + seen.rows["left_out"][0]["count"] == 3000


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ("Fälle, März 2019\n;;\n" + text("X;Y;DATUM;Ort", "{x};{y};{date:%d.%m.%Y};Köln\n"), "cp1252"),
        (text("x;y;Date", "{x};{y};{date:%d/%m/%Y}").replace(".", ","), "utf-8-sig"),
        (
            text("Easting (km)\tNorthing (km)\tOnset", "{x}\t{y}\t{date:%m/%d/%y 1:30 PM}").replace("\n", "\r\n"),
            "utf-16",
        ),
        ("sep=|\n" + text("x|y|date", '"{x}"| {y} |{date:%d %b %Y}'), "utf-8"),
        (text("x,y,date", '{x},{y},"{date:%B %d, %Y}"'), "utf-8"),
        (text("x y date", "{x}  {y} {date:%Y%m%d}"), "utf-8"),
        (text("x,y,date,市", "{x},{y},{date.year}年{date.month}月{date.day}日,東京都"), "utf-8"),
        (text("x,y,Year,Month,Day", "{x},{y},{date:%Y,%m,%d}"), "utf-8"),
        (text(row="{x},{y},{date}T23:00:00+02:00"), "utf-8"),
    ],
    ids=range(9),
)
def test_tables_are_read_as_people_save_them(tmp_path, content, encoding):
    seen = ef.observe(saved(tmp_path, content, encoding), origin=(0, 0))
    assert (seen.plane.speed, seen.rows["used"], seen.units["time"]) == (pytest.approx(SPEED), 40, "day")


@pytest.mark.parametrize("row", ["{x},{y},{date:%G%V}", "{x},{y},{date:%G,%V}"])
def test_weeks_run_on_over_the_new_year(tmp_path, row):
    header = "x,y,Year,Wk" if "G,%V" in row else "x,y,week"
    assert ef.observe(saved(tmp_path, text(header, row)), origin=(0, 0)).plane.speed == pytest.approx(SPEED, rel=0.02)


def test_hints_in_headers_and_a_stray_row_are_heeded():
    table = {"Longitude (°W)": 70 - POINTS[:, 0] / 100, "lat": POINTS[:, 1] / 100, "first seen": DATES}
    assert ef.observe(table).plane.bearing == pytest.approx(np.degrees(np.arctan(0.75)), abs=1)
    assert "Line 40:" in " ".join(ef.observe(table | {"first seen": [*DATES[:-1], dt.date(1919, 5, 6)]}).warnings)


def test_a_workbook_and_a_data_frame(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    sheet = book.create_sheet("cases")
    for row in [
        ["Survey"],
        [],
        ["X", "y", "Date"],
        *([*point, date] for point, date in zip(POINTS, DATES, strict=True)),
    ]:
        sheet.append(row)
    book.save(tmp_path / "cases.xlsx")
    for table in (tmp_path / "cases.xlsx", pd.DataFrame(synthetic.table(POINTS, pd.to_datetime(DATES)))):
        assert ef.observe(table, time_unit="week", origin=(0, 0)).plane.speed == pytest.approx(7 * SPEED)


def test_every_row_is_accounted_for_and_text_stays_text(command, tmp_path):
    faulty = "\n1,2,soon,a\n,3,2019-04-01,b\n1,2,2019-02-30,c\n1,2,2019-04-01,d,e\n-4.5,2,2019-03-01,f"
    saved(tmp_path, text("x,y,date,farm", "{x},{y},{date},=1+1") + faulty)
    outputs = ["-o", "rows.csv", "-o", "rows.xlsx", "-o", "map.nc", "-o", "map.svg"]
    result = json.loads(command("observe", "cases.csv", "--json", *outputs).stdout)
    reasons = {group["reason"]: group["lines"] for group in result["rows"]["left_out"]}
    assert reasons == {
        "it has more cells than the header": [45],
        "'x' is empty": [43],
        "'date' is not a date": [42, 44],
    }
    rows = list(csv.DictReader((tmp_path / "rows.csv").open()))
    assert (len(rows), rows[0]["farm"], rows[-1]["x"], rows[41]["left_out"]) == (45, "'=1+1", "-4.5", "'x' is empty")
    cell = openpyxl.load_workbook(tmp_path / "rows.xlsx").active["E2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert xr.load_dataset(tmp_path / "map.nc").speed.median() == pytest.approx(result["local"]["median"])
    assert "2 left out, as 'date' is not a date" in command("observe", "cases.csv").stdout
    assert command("observe", "cases.csv", "-o", "cases.csv").returncode == 2


@pytest.mark.parametrize(
    ("content", "words", "settles"),
    [
        (text(dates=[f"{1 + d % 12}/{1 + d // 40}/2019" for d in DAYS]), "line 2.*day_first=True", {"day_first": True}),
        (text("x,y,onset,week", "{x},{y},{date},{date:%d}"), "'onset', 'week'. Name it with time=", {"time": "ONSET"}),
        (text("a,b,date"), "`x` and `y`", {"x": "a", "y": "b"}),
        (text("x;y;date", "1,{x:03.0f};2,{y:03.0f};{date}"), "may be 1.0.* decimal=", {"decimal": "comma"}),
    ],
    ids=range(4),
)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, content, words, settles):
    with pytest.raises(ef.InputError, match=words):
        ef.observe(saved(tmp_path, content))
    assert ef.observe(saved(tmp_path, content), origin=(0, 0), **settles).rows["used"] == 40


@pytest.mark.parametrize(
    ("content", "words"),
    [("", "empty"), ("x,y,t\n1,2,3", "At least 8"), (text(row="1,2,{date}"), "same place"), ("PK\3\4 no", "workbook")],
)
def test_a_useless_table_is_refused(tmp_path, content, words):
    with pytest.raises(ef.InputError, match=words):
        ef.observe(saved(tmp_path, content))
