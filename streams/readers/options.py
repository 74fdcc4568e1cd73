"""What a user can say about how files are to be read."""

import msgspec


class ReadOptions(msgspec.Struct, frozen=True):
    format: str | None = None
    sort: bool = False
