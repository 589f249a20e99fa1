"""What a user can say about files that do not say it themselves."""

from dataclasses import dataclass

from wanplan.model.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read text files. Whatever is None is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    """One character, or `"tab"`."""
    decimal: str | None = None
    """`"."` or `","`."""

    def __post_init__(self) -> None:
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"There is no encoding {self.encoding!r}. Try utf-8, utf-16 or cp1252."
            ) from None
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None and (len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"{self.delimiter!r} cannot be the delimiter. Give one ASCII character, or tab.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{self.decimal!r} cannot be the decimal mark. Give '.' or ','.")
