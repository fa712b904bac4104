"""From the bytes of an SBML file to libSBML's document. Nothing outside the file is ever read."""

import re
from typing import Any
from xml.parsers import expat

from epifront.errors import InputError
from epifront.extras import require
from epifront.files import marked_encoding

MOST_BYTES = 20_000_000
_DEEPEST = 200
_HARMLESS_PACKAGES = ("layout", "render", "groups", "l3v2extendedmath")


def is_xml(data: bytes) -> bool:
    return data[:400].decode(marked_encoding(data), "ignore").lstrip("\ufeff \t\r\n").startswith("<")


def read_document(data: bytes, file: str) -> Any:
    if len(data) > MOST_BYTES:
        raise InputError(f"{file}: larger than the limit of {MOST_BYTES // 10**6} MB for SBML. Use a smaller model.")
    text = _decoded(data, file)
    _check_xml(text, file)
    require("sbml", "reading SBML")
    import libsbml

    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    for package in (document.getPlugin(k).getPackageName() for k in range(document.getNumPlugins())):
        if package not in _HARMLESS_PACKAGES:
            raise InputError(f"{file}: the SBML package '{package}' is not supported. Export it as core SBML.")
    for error in (document.getError(k) for k in range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not _is_cosmetic(error):
            reason = " ".join(error.getMessage().split("\n")[-2:][0].split()) or error.getShortMessage()
            raise InputError(f"{file}, line {error.getLine()}: not valid SBML ({reason[:240]}). Export it again.")
    if document.getModel() is None:
        raise InputError(f"{file}: this SBML file holds no model. Export it again.")
    return document


def _is_cosmetic(error: Any) -> bool:
    """Faults in annotations (104xx) and notes (108xx) change no equation."""
    return error.getErrorId() // 100 in (104, 108)


def _decoded(data: bytes, file: str) -> str:
    """Without its declaration, but with its lines where they were."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", data)
    encoding = declared[1].decode() if declared and b"16" not in declared[1] else marked_encoding(data)
    try:
        text = data.decode(encoding, "replace")
    except LookupError:
        raise InputError(f"{file}: its encoding, {encoding}, is unknown. Save it as UTF-8.") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return re.sub(r"\A\s*<\?xml\s[^>]*>", lambda match: "\n" * match[0].count("\n"), text)


def _check_xml(text: str, file: str) -> None:
    """Entities need a document type, so none reaches libSBML; nor does nesting that would overflow its stack."""
    parser, depth = expat.ParserCreate(), 0

    def refuse(message: str) -> None:
        raise InputError(f"{file}, line {parser.CurrentLineNumber}: {message}")

    def enter(name: str, _: object) -> None:
        nonlocal depth
        if not depth and name.rpartition(":")[2] != "sbml":
            refuse(f"this is XML, but <{name[:40]}> is not SBML. Give an SBML or a TOML model.")
        if (depth := depth + 1) > _DEEPEST:
            refuse(f"elements nest beyond the limit of {_DEEPEST}. Simplify the model.")

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = lambda *_: refuse("a DOCTYPE could load external entities. Remove it.")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise InputError(f"{file}, line {error.lineno}: not well-formed XML ({reason}). Export it again.") from None
