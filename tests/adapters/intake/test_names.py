import pytest

from adapters.intake.columns.names import meaning, split_unit
from adapters.intake.values.units import find_unit


@pytest.mark.parametrize(
    ("name", "field", "unit"),
    [
        ("WINDSPEED", "speed", None),
        ("Amb_WindSpeed_Avg", "speed", None),
        ("WMET_HorWdSpd", "speed", None),
        ("Wind Ø [m/s]", "speed", "m/s"),
        ("Ch1_Anem_80.00m_N_Avg_m/s", "speed", "m/s"),
        ("wind speed at 100m (m s**-1)", "speed", "m/s"),
        ("Speed 80 m W", "speed", None),
        ("Spd80mW", "speed", None),
        ("speed_kt", "speed", "knots"),
        ("Windsnelheid (in 0.1 m/s)", "speed", "0.1 m/s"),
        ("Wirkleistung in MW", "power", "MW"),
        ("Grd_Prod_Pwr_Avg", "power", None),
        ("Wind (GW)", "power", "GW"),
        ("P (hPa)", "pressure", "hPa"),
        ("P [W]", "power", "W"),
        ("MW", "power", "MW"),
    ],
)
def test_recognised(name, field, unit):
    stated = split_unit(name)[1]
    assert (meaning(name).field, stated and find_unit(field, stated).name) == (field, unit)


@pytest.mark.parametrize(
    "name",
    [
        "Rotor speed",
        "Wind speed, Max",
        "wind_gust",
        "Speed (rpm)",
        "Wind speed (Bft)",
        "Reactive power",
        "Power factor",
        "Power (kWh)",
        "power (%)",
        "Available power (kW)",
        "Power forecast",
        "Production",
        "Nacelle direction",
        "Amb_WindDir_Relative_Avg",
        "Wa_std",
        "P_std",
        "P",
        "P2m",
        "Hydraulic pressure (bar)",
        "Data Availability",
        "cut_in",
    ],
)
def test_not_recognised(name):
    assert meaning(name) is None


def test_a_unit_row_can_rule_a_name_out():
    assert meaning("Speed", "rpm") is None
