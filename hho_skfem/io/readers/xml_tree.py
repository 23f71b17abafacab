"""XML, as VTK's and XDMF's files hold it."""

from __future__ import annotations

import re
from xml.etree import ElementTree
from xml.parsers.expat import errors

from ...base.errors import MeshError
from ..tokens import TRUNCATED, decoded

_EARLY_ENDS = (
    errors.XML_ERROR_NO_ELEMENTS,
    errors.XML_ERROR_UNCLOSED_TOKEN,
    errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
)


def parsed(data: bytes) -> ElementTree.Element:
    # An entity made of others can grow without bound.
    if re.search(rb"<!ENTITY[^>]*&", data):
        raise MeshError("XML entities that refer to others have no place in a mesh file")
    try:
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", decoded(data)))
    except ElementTree.ParseError as error:
        cut = errors.messages[error.code] in _EARLY_ENDS
        raise MeshError(f"the XML is broken ({error}){TRUNCATED * cut}") from None
