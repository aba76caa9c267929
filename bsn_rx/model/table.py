"""The base of every table in a site file."""

from pydantic import BaseModel, ConfigDict


class Table(BaseModel):
    """Immutable, and strict about keys so that a misspelt one is never ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
