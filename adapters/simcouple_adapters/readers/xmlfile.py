"""Parsing XML that is data: no entities, and no namespaces to spell out."""

import re
from xml.etree import ElementTree

import simcouple as sc


def parse_xml(text: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise sc.InputError("it declares entities, which are not read")
    try:
        # The text is decoded already, so what the declaration says of its encoding is void.
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise sc.InputError(f"it is not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
