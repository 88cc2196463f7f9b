"""The `[weather]` table."""

import re
from pathlib import Path
from typing import Self

from pydantic import ConfigDict, Field, SecretStr, field_validator, model_validator

from streamer.config import Table

# A group takes 16 sources, and some are left for its user's own.
MAX_MODELS = 12
_URL = re.compile(r"https?://(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::(\d{1,5}))?(?:/[\w./~-]*)?", re.ASCII)


class WeatherConfig(Table):
    """The table's presence makes `run` fetch from Open-Meteo. Its free tier is for non-commercial use only."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    models: tuple[str, ...] = Field(default=("ecmwf_ifs025",), min_length=1, max_length=MAX_MODELS)
    """Open-Meteo's names. Each becomes a source."""
    api_key: SecretStr | None = None
    """A paid plan's key. Set it from the environment, or use `api_key_file`."""
    api_key_file: Path | None = None
    url: str | None = None
    """A server of your own. It stands for all of Open-Meteo's hosts."""
    pressure: bool = False
    """Also fetch a grid of sea-level pressure around each group."""

    @field_validator("models")
    @classmethod
    def _single_models(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name) or name in ("default", "pressure"):
                raise ValueError(f"{name[:80]!r} is not a model's name; examples are ecmwf_ifs025 and icon_eu")
            if re.search(r"best_match|seamless|_mix$", name):
                raise ValueError(f"{name} mixes several models and has no runs; list them singly, such as icon_eu")
        return tuple(dict.fromkeys(names))

    @field_validator("url")
    @classmethod
    def _address(cls, url: str | None) -> str | None:
        if url is not None and not ((match := _URL.fullmatch(url)) and int(match[1] or 0) <= 65535):
            raise ValueError("write it as http://weather.internal:8080, with no password and no query")
        return url and url.rstrip("/").removesuffix("/v1/forecast")

    @model_validator(mode="after")
    def _one_key(self) -> Self:
        if self.api_key is not None and self.api_key_file is not None:
            raise ValueError("set either api_key_file or WINDSTREAMER_WEATHER__API_KEY, and not both")
        return self

    @property
    def is_free_tier(self) -> bool:
        return self.url is None and self.api_key is None and self.api_key_file is None
