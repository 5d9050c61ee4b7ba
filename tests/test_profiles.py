"""Time stamps, profiles and meter readings as users keep them."""

import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from feederlab.io.profiles import with_profiles
from feederlab.network.periods import period_hours
from networks import small_case

pytestmark = pytest.mark.filterwarnings("error::feederlab.basics.errors.CaseWarning")

BARE = small_case({"0": 0, "1": 200, "2": 100}, [("0", "1", 1, 1), ("1", "2", 1, 1)])
BARE = BARE.replace(buses=BARE.buses.assign(q_kvar=[0, 80, 50]))


def named():
    case = BARE.replace()
    case.buses["profile"] = "homes"
    return case


def hours(stamps):
    return period_hours(with_profiles(named(), pd.DataFrame({"time": list(stamps), "homes": 0.5})))


def quarters(first, days=2, zone=None):
    last = pd.Timestamp(first) + pd.Timedelta(days=days)
    return pd.date_range(first, last, freq="15min", tz=zone, inclusive="left")


@pytest.mark.parametrize(
    "form",
    [
        *("%m/%d/%Y %I:%M %p", "%d/%m/%Y %H:%M", "%m/%d/%y %H:%M", "%d.%m.%y %H:%M:%S"),
        *("%d-%b-%Y %H:%M", "%B %d, %Y %I:%M%p", "%a %d %b %y %H:%M", "%Y/%m/%d %H:%M"),
        *("%Y-%m-%dT%H:%M:%SZ", "%Y%m%d%H%M", "%d-%m-%y %H:%M", "%H:%M", "%I:%M %p"),
    ],
)
def test_quarter_hours_in_any_spelling(form):
    stamps = quarters("2026-02-03", 2 if "%d" in form else 1).strftime(form)
    assert hours(stamps).tolist() == [0.25] * len(stamps)


def test_ranges_and_the_end_of_the_day():
    assert hours(["00:00-00:30", "00:30 - 06:00", "06:00–24:00"]).tolist() == [0.5, 5.5, 18]
    assert hours(["23:30-23:45", "23:45-00:00"]).tolist() == [0.25] * 2
    assert hours(["1.3.2026 12:00", "1.3.2026 24:00", "2.3.2026 12:00"]).tolist() == [12] * 3
    assert hours(["11 PM", "12 AM", "1 AM"]).tolist() == [1] * 3


@pytest.mark.parametrize(
    ("day", "zone", "total"),
    [
        ("2026-10-25", "Europe/Berlin", 25),
        ("2026-03-29", "Europe/London", 23),
        ("2026-11-01", "America/Chicago", 25),
    ],
)
def test_both_clock_changes(day, zone, total, tmp_path):
    stamps = quarters(day, 1, zone)
    assert hours(stamps).sum() == hours(stamps.strftime("%d.%m.%Y %H:%M")).sum() == total
    frame = pd.DataFrame({"Date": stamps.strftime("%d.%m.%Y"), "Time": stamps.strftime("%H:%M")})
    frame.assign(homes=0.5).to_csv(tmp_path / "day.csv", sep=";", decimal=",", index=False)
    assert period_hours(with_profiles(named(), tmp_path / "day.csv")).sum() == total


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (quarters("2026-10-18", 1).delete(range(8, 12)), "does not follow"),
        (["1.1.2026 00:00", "1.1.2026 00:15", "1.1.2026 00:15"], "duplicate"),
        (["00:00", "00:15", "noon"], "row 3: period 'noon' cannot be read"),
        (["13/01/2026 00:00", "01/14/2026 00:00"], "row 2: .* not written as the dates above"),
        (["00:00", "25:00"], "no such time"),
    ],
)
def test_stamps_that_cannot_be_trusted_are_refused(stamps, message):
    with pytest.raises(fl.CaseError, match=message):
        hours(stamps)


@pytest.mark.parametrize("header", ["timestamp,homes", ",homes", "Zeitstempel,homes"])
def test_the_column_of_times_may_have_any_name(header, tmp_path):
    (tmp_path / "day.csv").write_text(
        f"Meter 7\n\n{header}\n2026-01-01 00:00,1\n2026-01-01 00:30,1"
    )
    assert period_hours(with_profiles(named(), tmp_path / "day.csv")).tolist() == [0.5, 0.5]


def test_headers_in_capitals_and_a_column_of_remarks(tmp_path):
    (tmp_path / "day.csv").write_text("TIME,HOMES,Remarks\n00:00,0.4,\n00:30,0.7,storm")
    with pytest.warns(fl.CaseWarning, match="'Remarks' is not used; it holds text"):
        case = with_profiles(named(), tmp_path / "day.csv")
    assert case.profiles.homes.tolist() == [0.4, 0.7]
    assert "Remarks" not in case.profiles
    with pytest.raises(fl.CaseError, match="Column 'load' is none; it holds text"):
        with_profiles(fl.load_case("baran33"), {"time": ["0:00", "1:00"], "load": ["low", "high"]})


def test_a_span_includes_both_its_ends():
    frame = pd.DataFrame({"homes": 0.5}, quarters("2026-01-20", 4))

    def count(**span):
        return period_hours(with_profiles(named(), frame, **span)).sum()

    assert count(start="2026-01-21", end="2026-01-21") == 24
    assert count(start=pd.Timestamp("2026-01-23 23:00")) == 1
    assert count(end="20.1.2026 00:00") == 0.25
    with pytest.raises(fl.InputError, match="the profiles run from 2026-01-20"):
        count(start="2027-01-01")


def test_a_profile_that_nothing_uses_is_refused_or_named():
    with pytest.raises(fl.InputError, match=r"nothing in .* uses the profile 'homes'"):
        fl.schedule(BARE, profiles={"hours": 6, "homes": [0.3, 1]})
    with pytest.warns(fl.CaseWarning, match="nothing names 'shops'"):
        with_profiles(named(), {"homes": [1], "shops": [1]})


def loads(case, profiles):
    schedule = fl.schedule(case, profiles=profiles, method="search").schedule
    return (
        schedule.case_at(schedule.periods.index[-1]).buses[["p_kw", "q_kvar"]].to_numpy().T.tolist()
    )


def test_reactive_curves_blends_and_integer_names():
    case = BARE.replace()
    case.buses["profile"] = ["", "0", "0.25 * 0 + 0.5 * 7 + 0.25"]
    case.buses["q_profile"] = ["", "7", ""]
    assert loads(case, pd.DataFrame({0: [1, 0.6], 7: [1, 0.2]})) == [[0, 120, 50], [0, 16, 25]]


def test_wide_tables_of_powers():
    assert loads(BARE, pd.DataFrame({1: [200, 50], 2: [9, 10]})) == [[0, 50, 10], [0, 20, 5]]
    wide = {"hours": 0.5, "Bus 1 (MW)": [0.1], "Q 1 [kvar]": [7], "2_kwh": [10]}
    assert loads(BARE, wide) == [[0, 100, 20], [0, 7, 10]]
    with pytest.raises(fl.InputError, match=r"State their unit, as in '1 \(kW\)'"):
        loads(BARE, pd.DataFrame({1: [0.2, 0.05]}))


def test_a_generator_may_be_slightly_negative_but_no_more():
    unit = pd.DataFrame({"generator": ["w"], "bus": "2", "p_kw": 50, "profile": "wind"})

    def output(value, **more):
        profiles = pd.DataFrame({"period": [1], "wind": value})
        case = BARE.replace(generators=unit.assign(**more), profiles=profiles)
        return fl.schedule(case, method="search").schedule.devices.p_kw.iloc[0]

    assert output(-1e-5) == pytest.approx(-5e-4)
    assert output(-0.5, bidirectional=True) == -25
    with pytest.raises(fl.CaseError, match="wind multiplies a generator, but is negative"):
        output(-0.5)


def test_a_case_without_profiles_is_one_hour():
    case = fl.load_case("baran33")
    assert fl.schedule(case, max_operations=0).objective == pytest.approx(139.551, abs=1e-3)
    case = BARE.replace(branches=BARE.branches.assign(failures_per_year=1, repair_hours=8.76))
    flows = fl.power_flow(case).branches.p_from_kw.sum()
    assert fl.site(case, "cens", voll_per_mwh=1e6).objective == pytest.approx(np.abs(flows))
