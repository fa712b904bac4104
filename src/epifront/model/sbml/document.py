"""From the bytes of an SBML file to libSBML's document. Nothing outside the file is ever read."""

import re
from typing import TYPE_CHECKING, Any

from epifront.errors import InputError
from epifront.extras import require
from epifront.files import marked_encoding

if TYPE_CHECKING:
    from epifront.model.sbml.markup import Package

MOST_BYTES = 20_000_000
_PICTURE_PACKAGES = ("layout", "render", "groups")
# libSBML's codes for an empty list in a model, a unit definition, a reaction, a kinetic law and an event.
_EMPTY_LIST_ERRORS = (20203, 20409, 21103, 21123, 21203)


def is_xml(data: bytes) -> bool:
    return data[:400].decode(marked_encoding(data), "ignore").lstrip("\ufeff \t\r\n").startswith("<")


def read_document(data: bytes, file: str) -> tuple[Any, list[str]]:
    """The document, and notes on what was left out of it."""
    from epifront.model.sbml.markup import CoreMarkup

    if len(data) > MOST_BYTES:
        raise InputError(f"{file}: larger than the limit of {MOST_BYTES // 10**6} MB for SBML. Use a smaller model.")
    markup = CoreMarkup(_decoded(data, file), file)
    notes = _left_out([package for package in markup.packages.values() if package.used], file)
    require("sbml", "reading SBML")
    import libsbml

    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{markup.text}')
    for error in (document.getError(k) for k in range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getErrorId() not in _EMPTY_LIST_ERRORS:
            reason = " ".join(error.getMessage().split("\n")[-2:][0].split()) or error.getShortMessage()
            raise InputError(f"{file}, line {error.getLine()}: not valid SBML ({reason[:240]}). Export it again.")
    if document.getModel() is None:
        raise InputError(f"{file}: this SBML file holds no model. Export it again.")
    return document, notes


def _left_out(packages: "list[Package]", file: str) -> list[str]:
    notes = []
    for package in packages:
        if package.name in _PICTURE_PACKAGES:
            continue
        # Submodels hold equations, whatever the file says of the need for them.
        if package.required or "listOfSubmodels" in package.used:
            raise InputError(
                f"{file}, line {package.line}: the SBML package '{package.name[:40]}' is not supported. "
                "Export it as core SBML."
            )
        notes.append(f"The SBML package '{package.name[:40]}' is not required by the file, and is left out.")
    return notes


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
