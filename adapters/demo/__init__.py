"""`windstreamer demo`: ninety days of a real wind farm, through the real service."""

from pathlib import Path

CONFIG = Path(__file__).parent / "data" / "windstreamer.toml"
MEASUREMENTS = CONFIG.with_name("la-haute-borne.csv.gz")
CREDIT = "Data: the La Haute Borne wind farm, © ENGIE, under the Etalab Open Licence 2.0."
