"""One version of the prices: the text of all its files."""

import codecs
import hashlib
from importlib.resources import files
from pathlib import Path

import msgspec

from tariff_catalog.faults import CatalogError, Fault

Sources = dict[str, str]

FORMAT = 1
OWN = "own/"
"""Marks the files that an operator added. Their rows come before the built-in ones."""


class _Stored(msgspec.Struct):
    format: int
    files: Sources


def read_sources(overlay: Path | None = None) -> Sources:
    """The built-in files. A file in `overlay` replaces the one of its name, or else is laid over them all."""
    folder = files(__package__).joinpath("data")
    sources = {file.name: _decode(file.read_bytes()) for file in folder.iterdir() if file.name.endswith(".toml")}
    if overlay is not None:
        sources |= _read_overlay(overlay, set(sources))
    return dict(sorted(sources.items()))


def _read_overlay(folder: Path, built_in: set[str]) -> Sources:
    paths = [path for path in sorted(folder.rglob("*")) if path.suffix.lower() == ".toml" and path.name[0] != "."]
    if not paths and (not folder.is_dir() or any(folder.iterdir())):
        problem = "holds no .toml file" if folder.is_dir() else "is not a folder"
        raise CatalogError([Fault(str(folder), 0, "", problem, "Give --catalog the folder with your price lists")])
    sources: Sources = {}
    faults = []
    for path in paths:
        name = path.name if path.name in built_in else OWN + path.name
        if name in sources:
            faults.append(Fault(str(path), 1, "", "another file has this name", "Rename one of them"))
        try:
            sources[name] = _decode(path.read_bytes())
        except (OSError, UnicodeError) as error:
            faults.append(Fault(str(path), 1, "", f"cannot be read ({error})", "Save it as a UTF-8 text file"))
    if faults:
        raise CatalogError(faults)
    return sources


def _decode(raw: bytes) -> str:
    """The same text however an editor saved it, so that it is also the same version."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = raw.decode("utf-32")
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16")
    elif b"\0" in raw[:2]:
        text = raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    else:
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError:
            text = raw.decode("cp1250")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\u00a0", " ").rstrip("\x1a \t\n") + "\n"


def encode_sources(sources: Sources) -> bytes:
    return msgspec.json.encode(_Stored(FORMAT, sources), order="deterministic")


def decode_sources(raw: bytes) -> Sources:
    stored = msgspec.json.decode(raw, type=_Stored)
    if stored.format > FORMAT:
        problem = f"has format {stored.format}, and this grosz reads up to {FORMAT}"
        raise CatalogError([Fault("the stored catalog", 0, "", problem, "Upgrade grosz")])
    return stored.files


def version_of(sources: Sources) -> str:
    return hashlib.sha256(encode_sources(sources)).hexdigest()[:12]
