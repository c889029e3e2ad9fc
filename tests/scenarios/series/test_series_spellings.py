"""The same data, saved in many ways, gives the same series; and what cannot be told is refused."""

import contextlib
import datetime as dt
import zipfile
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcng_base.errors import InputError
from scenarios.series import files, read_series

CLEAN = "time,value\n2024-06-13T10:00:00Z,1459.75\n2024-06-13T10:15:00Z,\n2024-06-13T10:30:00Z,-2.0\n"
TIMES = [dt.datetime(2024, 6, 13, 12, minute) for minute in (0, 15, 30)]  # in Berlin
VALUES = ("1459.75", "", "-2")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "in#1.csv"

    def read(content, column="pv", **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(f"{path.name}#{column}", base=path.parent, **{"timezone": "Europe/Berlin", **options})

    return read


def table(values=VALUES, head="time;PV [MW]", stamp="%Y-%m-%d %H:%M", separator=";", times=TIMES):
    rows = [f"{time:{stamp}};{value}" for time, value in zip(times, values, strict=True)]
    return "\n".join([head, *rows, ""]).replace(";", separator)


SAME = {
    **{name: table(head="Zeit;PV Süd [MW]").encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{f"separator {mark!r}": table(separator=mark) for mark in ",\t|"},
    **{
        stamp: table(stamp=stamp)
        for stamp in (
            *("%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d/%m/%y %H:%M", "%d-%b-%Y %H:%M", "%a, %B %dth, %Y %H:%M"),
            *("%Y%m%d%H%M", "%Y%m%dT%H%M%S", "%d.%m.%Y %H.%M", "%Y-%m-%dT%H:%M:%S.000+02:00", "%Y/%m/%d %H:%M CEST"),
        )
    },
    "spaces": table(("1459.75", "NaN", "-2"), "time;pv", separator="  ").replace("time", "date time"),
    "carriage returns": table().replace("\n", "\r"),
    "titles and footer": "sep=;\nMade;2024-07-01 09:00\n\n" + table() + ";\nTotal;1457.75\n(c) Someone, 2024\n",
    "tab in a note": table(("1459.75;a\tb", ";", "-2;"), "time;pv;note", "%d.%m.%Y %H:%M - %d.%m.%Y 13:00", ","),
    "dated title": "2024-07-01;export\n" + table(),
    "repeated headings": table().replace(";\n", ";\ntime;PV [MW]\n# restarted\n"),
    "newest first": table(VALUES[::-1], times=TIMES[::-1]),
    "repeated row": table() + "2024-06-13 12:30;-2\n",
    "German": table(("1.459,75", "-", "-2,00")),
    "French": table(("1\u202f459,75", "n/e", "−2")),
    "accounts": table(('"1,459.75"', "#N/A", "(2)"), separator=","),
    "sentinel": table(("1459.75", "-9999", "-2")),
    **{
        head: table(("1459750", "", "-2000"), head)
        for head in ("time;pv_kw", "TIME;PV (KW)", "time;PV in kW", "time;pvKW")
    },
    "row of units": table(("1459750", "", "-2000"), "time;pv\n;kW"),
    "units above": table(("1459750", "", "-2000"), ";kW\ntime;pv"),
    "two rows of headings": table(("1459750", "", "-2000"), "Datum;PV\n;Leistung (kW)"),
    "unit in a title": "Unit: kW\n" + table(("1459750", "", "-2000"), "time;pv"),
    "unit in a column": table(("1459750;kW", ";kW", "-2000;kW"), "time;pv;unit"),
    "unit in the cells": table(("1459750 kW", "", "-2000 kW"), "time;pv"),
    "energy": table(("364937,5", "", "-500"), "time;PV [kWh]"),
    "energy per hour": table(head="time;PV [MWh/h]"),
    "date and clock": table(head="Datum;Anfang;PV", stamp="%d.%m.%Y;%H:%M"),
    "parts": table(head="Year;Month;Day;Hour;Minute;PV", stamp="%Y;%m;%d;%H;%M"),
    "row numbers": table(head=";time;pv", stamp="%M;%Y-%m-%d %H:%M"),
    "ends": table(head="interval_end;pv", times=[time + dt.timedelta(minutes=15) for time in TIMES]),
    "zone in the heading": table(head="time (UTC);pv", stamp="%Y-%m-%d 10:%M"),
    "Unix": "timestamp,pv\n1718272800,1459.75\n1718273700,\n1718274600,-2\n",
    "spreadsheet days": "date,pv\n45456.5,1459.75\n45456.5104166667,\n45456.5208333333,-2\n",
}


@pytest.mark.parametrize("name", SAME)
def test_spellings_agree(read, name):
    assert read(SAME[name]).to_csv() == CLEAN


@pytest.mark.parametrize(
    "heading", ["pv [EUR/MWh]", "pv_eur_per_mwh", "pv_price_mwh", "pv_W_m2", "pv (kWh/m2)", "pv (5 kW roof)"]
)
def test_other_units_are_unchanged(read, heading):
    series = read(table(head=f"time;{heading}"))
    assert series.to_csv() == CLEAN
    assert series.unit != "MW"


THOUSANDS = table(("1.459", "987", "1.002"))
EITHER_ORDER = table(stamp="01/02/%Y %H:%M")
HOURS = [TIMES[0] + dt.timedelta(hours=hour) for hour in range(-8, 0)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (THOUSANDS, {}, "line 2: '1.459'.*`decimal="),
        (table(("1,5", "2,5", "3.5")), {}, "line 4: '3.5' does not fit"),
        (table(), {"decimal": ","}, "line 2.*`decimal`"),
        (EITHER_ORDER, {}, "line 2: '01/02/2024'.*`date_order="),
        (table(stamp="%y-%m-%d %H:%M"), {}, "could have the year first"),
        (table(), {"timezone": None}, "line 2.*`timezone`"),
        (table(), {"timezone": "Berlin"}, "did you mean 'Europe/Berlin'"),
        (table(stamp="2024-03-31 02:%M"), {}, "line 2.*does not exist in Europe/Berlin"),
        (table(stamp="2024-02-30 02:%M"), {}, "line 2.*not a date"),
        (table().replace("12:00", "12:xx"), {}, "line 2"),
        (table().replace("12:30", "12:xx"), {}, "line 4.*not a time"),
        (table().replace("2024-06-13 12:15;", "noon;3"), {}, "line 3.*not a time"),
        (table(("1", "two", "3")), {}, "line 3: 'two' is not a number"),
        (table(("1", "1e999", "3")), {}, "line 3.*infinite"),
        (table(("1", "2,5", "3"), separator=","), {}, "line 3: has 3 cells under 2"),
        (table(('1;"a', "2;b", "3;c"), "time;pv;note"), {}, "line 2.*quotation mark"),
        (table() + "2024-06-13 12:30;5\n", {}, "lines 4 and 5 give different values"),
        (table() + "2024-06-13 12:50;5\n", {}, "lines 4 and 5 are 20 min apart"),
        (table() + "2124-06-13 12:45;5\n", {}, "lines 4 and 5: times jump"),
        (table([1] * 20, times=HOURS + [TIMES[0] + dt.timedelta(minutes=15 * i) for i in range(12)]), {}, "resolution"),
        (table(head="time;PV east;PV west"), {}, "matches 2 columns.*PV east.*PV west"),
        (table(head="time;wind"), {}, "no value column matches 'pv'.*'wind'"),
        (table(head="time;PV cumulative [kWh]"), {}, "running total"),
        ("Year,Month,Day,Period,pv\n2020,1,1,1,5\n2020,1,1,2,6\n", {}, "does not tell their length"),
        ("time;pv\n", {}, "found no rows"),
        ("", {}, "is empty"),
        (b"PK\x03\x04 cut short", {}, "not a readable workbook"),
        (b"PAR1 cut short", {}, "not a readable Parquet"),
    ],
)
def test_refusals_name_the_file_the_place_and_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=f"(?s)^in#1.csv: .*{message}"):
        read(content, **options)


def test_options_and_other_columns_settle_ambiguity(read):
    assert read(THOUSANDS, decimal=",").value[0] == 1459
    assert read(THOUSANDS, decimal=".").value[0] == 1.459
    assert read(table(("1.459;0,5", "987;1", "1.002;2"), "time;pv;wind")).value[0] == 1459
    assert "2024-02-01T11:00" in read(EITHER_ORDER, date_order="dmy").to_csv()
    assert "2024-01-02T11:00" in read(EITHER_ORDER, date_order="mdy").to_csv()


def test_a_unit_that_may_be_a_rating_is_pointed_out(read, caplog):
    assert read(table(head="time;PV 1 kW")).to_csv() == CLEAN
    assert "not scaled" in caplog.text


def test_elapsed_time_needs_no_zone(read):
    assert read(table(), timezone=None, any_zone=True).interval_s == 900
    assert read("time_s,pv\n0,1\n600,2\n", timezone=None).start_s.tolist() == [0, 600]


def test_periods_count_from_local_midnight(read):
    series = read("Date,Period,pv\n" + "".join(f"2024-10-27,{period},{period}\n" for period in range(1, 26)))
    assert series.to_csv().splitlines()[1::24] == ["2024-10-26T22:00:00Z,1.0", "2024-10-27T22:00:00Z,25.0"]


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for name, values in (("east", (1459.75, None, -2)), ("west", (1.459, 1.459, 1.459))):
        sheet = book.create_sheet(name)
        for row in (["Title"], ["date", "time", "PV [MW]"]):
            sheet.append(row)
        for time, value in zip(TIMES, values, strict=True):
            sheet.append([time.date(), time.time(), value])
    book.save(tmp_path / "in.xlsx")
    assert read_series("in.xlsx#east!pv", base=tmp_path, timezone="UTC+2").to_csv() == CLEAN
    assert read_series("in.xlsx#west!pv", base=tmp_path, timezone="UTC", decimal=",").value[0] == 1.459
    with pytest.raises(InputError, match="SHEET!COLUMN"):
        read_series("in.xlsx#pv", base=tmp_path)


def test_parquet(read):
    frame = pd.DataFrame({"pv_mw": [1459.75, None, -2]}, pd.DatetimeIndex(TIMES, tz="Europe/Berlin"))
    series = read(frame.to_parquet(), "", timezone=None)
    assert series.to_csv() == CLEAN
    assert series.day_bounds_s(dt.date(2024, 6, 13))[0] == series.start_s[0] - 12 * 3600


def test_limits(read, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 100_000)
    for content in ((tmp_path / "bomb.xlsx").read_bytes(), table() * 1000):
        with pytest.raises(InputError, match=r"limit of 0\.01 MB"):
            read(content)
    monkeypatch.setattr(files, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read(table())


def test_xml_entities_are_refused(read, tmp_path):
    openpyxl.Workbook().save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "trick.xlsx", "w") as trick:
        for name in plain.namelist():
            trick.writestr(name, b'<!DOCTYPE x [<!ENTITY a "b">]>' * ("sheet1" in name) + plain.read(name))
    with pytest.raises(InputError, match="not a readable workbook"):
        read((tmp_path / "trick.xlsx").read_bytes())


@given(
    change=st.sampled_from(
        [
            ("Europe/Berlin", "2024-03-31", 23),
            ("Europe/Berlin", "2024-10-27", 25),
            ("America/New_York", "2024-11-03", 25),
            ("Australia/Sydney", "2024-10-06", 23),
        ]
    ),
    step_s=st.sampled_from([60, 900, 3600]),
    direction=st.sampled_from([1, -1]),
    offsets=st.booleans(),
)
def test_every_interval_of_a_clock_change_day_is_read_once(read, change, step_s, direction, offsets):
    zone, day, hours = change
    midnight_s = int(dt.datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).timestamp())
    starts_s = list(range(midnight_s, midnight_s + hours * 3600, step_s))
    times = [dt.datetime.fromtimestamp(start_s, ZoneInfo(zone)) for start_s in starts_s[::direction]]
    content = table(starts_s[::direction], stamp="%Y-%m-%d %H:%M" + "%z" * offsets, times=times)
    series = read(content, timezone=None if offsets else zone)
    assert series.start_s.tolist() == series.value.tolist() == starts_s
    assert series.day_bounds_s(dt.date.fromisoformat(day)) == (midnight_s, midnight_s + hours * 3600)


@given(st.lists(st.integers(-(10**9), 10**9), min_size=3, max_size=3), st.sampled_from([",.", ".,", " ,", "'."]))
def test_thousands_and_decimal_marks(read, cents, marks):
    cells = [f"{each / 100:,.2f}".translate(str.maketrans(",.", marks)) for each in cents]
    np.testing.assert_array_equal(read(table(cells)).value, np.array(cents) / 100)


@given(st.sampled_from([text for text in SAME.values() if isinstance(text, str)]), st.data())
def test_damage_gives_a_series_or_a_refusal(read, text, data):
    at = data.draw(st.integers(0, len(text)))
    with contextlib.suppress(InputError):
        read(text[:at] + data.draw(st.text('0123456789;,.:-"\n x', max_size=3)) + text[at + 1 :])
