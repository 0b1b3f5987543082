import pandas as pd
import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.publishers.helpers import read, reasons, rows, values_from


def record(hertz, start="2025-06-20 10:00Z", step="1min", header="time,frequency"):
    times = pd.date_range(start, periods=len(hertz), freq=step)
    return "\n".join([header, *(f"{time},{value}" for time, value in zip(times, hertz, strict=True))])


def test_activation_by_hand():
    # Half up for five minutes, then beyond full down; in the second quarter, full up for a fifth of the time.
    parsed = read("dk2", record([49.95] * 5 + [50.15] * 3 + [50.0] * 7 + [49.9] * 3 + [50.0] * 12))
    assert values_from(parsed, "activation_up", "2025-06-20 10:00", 9) == pytest.approx([2.5 / 15, 0.2])
    assert values_from(parsed, "activation_down", "2025-06-20 10:00", 9) == pytest.approx([0.2, 0])
    assert (parsed.values.known_at == parsed.values.interval_end).all()
    assert (parsed.read, parsed.skipped, parsed.warnings) == (30, 0, [])


def test_each_service_responds_within_its_own_band():
    own = ('services.own.reserves=["reserve_down"]', "services.own.activation_hz=[0.0, 0.4]")
    parsed = read("dk2", record([49.7] * 3 + [49.95] * 6 + [50.2] * 3 + [50.6] * 3), *own)
    shares = dict(zip(parsed.values.series, parsed.values.value, strict=True))
    assert shares["activation_up_fcr_d_up_late"] == shares["activation_up_fcr_d_up_early"] == pytest.approx(0.5 / 5)
    assert shares["activation_down_fcr_d_down_late"] == pytest.approx((0.25 + 1) / 5)
    assert shares["activation_down_own"] == pytest.approx((0.5 + 1) / 5)
    assert "activation_down_fcr_d_up_late" not in shares


@pytest.mark.parametrize("mark", [".", ","])
def test_three_decimals_are_no_thousands(mark):
    parsed = read("dk2", record([49.951] * 15).replace(",", ";").replace(".", mark))
    assert values_from(parsed, "activation_up", "2025-06-20 10:00", 9) == [0.49]


def test_readings_whose_seconds_a_spreadsheet_dropped_all_count():
    text = record([50.0, 49.9] * 15, step="30s").replace(":30+", ":00+")
    assert values_from(read("dk2", text), "activation_up", "2025-06-20 10:00", 9) == [0.5]


def test_a_mean_off_50_hz_is_warned_of_and_not_removed():
    parsed = read("dk2", record([49.97, 49.99] * 15))
    assert "mean frequency is 49.980 Hz" in parsed.warnings[0]
    assert rows(parsed, "activation_up").value.mean() == pytest.approx(0.2)


def test_dropouts_and_thin_intervals_are_rejected():
    parsed = read("dk2", record([50.02] * 7 + [0] + [49.98] * 7 + [49.9] * 2))
    assert values_from(parsed, "activation_up", "2025-06-20 10:00", 9) == pytest.approx([0.1])
    thin = "readings cover under half of this interval"
    assert reasons(parsed) == {9: "the frequency is outside 47 to 53 Hz", 17: thin, 18: thin}


def test_times_without_an_offset_name_the_setting():
    text = record([50.01, 49.99] * 4500, "2025-06-20 13:00", "100ms", "Time,Value")
    assert "fleet.timezone" in read("dk2", text).warnings[0]
    parsed = read("dk2", text, "fleet.timezone=Europe/Helsinki")
    assert values_from(parsed, "activation_down", "2025-06-20 10:00", 9) == pytest.approx([0.05])


def test_the_repeated_hour_is_settled_by_row_order():
    clock = pd.date_range("2025-10-25 23:30Z", periods=180, freq="min").tz_convert("Europe/Copenhagen")
    hertz = [50.0] * 30 + [49.95] * 60 + [50.05] * 60 + [50.0] * 30
    text = "time,hz\n" + "".join(f"{t:%Y-%m-%d %H:%M},{f}\n" for t, f in zip(clock, hertz, strict=True))
    assert values_from(read("dk2", text), "activation_up", "2025-10-26", 8) == pytest.approx([0.5] * 4 + [0] * 4)


def test_other_values_and_other_products_are_refused():
    with pytest.raises(FleetbidError, match="not near 50 Hz"):
        read("dk2", record([35.0, 50.0, 80.0], header="time,value"))
    with pytest.raises(FleetbidError, match="services with activation_hz, and the market pjm has none"):
        read("pjm", record([50.0] * 15))
