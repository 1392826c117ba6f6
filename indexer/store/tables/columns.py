"""What every table is written with."""

from typing import Any

from sqlalchemy import (
    Column,
    MetaData,
)

metadata = MetaData(naming_convention={"pk": "%(table_name)s_pk"})


def key(name: str, type: Any) -> Column[Any]:
    return Column(name, type, primary_key=True, autoincrement=False)


def required(name: str, type: Any) -> Column[Any]:
    return Column(name, type, nullable=False)
