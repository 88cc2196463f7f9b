"""`windstreamer demo`: ninety days of a real wind farm, through the real service."""

from pathlib import Path

from adapters.errors import UserError

CONFIG = Path(__file__).parent / "data" / "windstreamer.toml"
MEASUREMENTS = CONFIG.with_name("la-haute-borne.csv.gz")
CREDIT = "Data: the La Haute Borne wind farm, © ENGIE, under the Etalab Open Licence 2.0."


def copy_files(folder: Path) -> list[str]:
    """Gives their names. It overwrites nothing, since a user's own config and sites may have the same."""
    contents = {folder / file.name: file.read_bytes() for file in sorted(CONFIG.parent.iterdir())}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise UserError(f"{path} exists and is not the demo's, so nothing was copied. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        path.write_bytes(content)
    return [path.name for path in contents]
