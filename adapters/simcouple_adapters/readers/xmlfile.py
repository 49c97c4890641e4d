"""XML that is data. Entities are refused, and namespaces are dropped from the tags."""

import re
from xml.etree import ElementTree

import simcouple as sc
from simcouple.toolkit import suggest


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


def xml_values(text: str, path: str, attribute: str | None) -> list[str]:
    """Return an attribute, or else the text, of every element that an ElementTree path finds."""
    document = ElementTree.Element("document")
    document.append(parse_xml(text))
    elements = document.findall(xml_query(path))
    if not elements:
        tags = dict.fromkeys(element.tag for element in document[0].iter())
        raise sc.SimulationError(f"no element matches {path!r}. {suggest(path, tags)}")
    if attribute is None:
        return [element.text or "" for element in elements]
    for element in elements:
        if attribute not in element.attrib:
            hint = suggest(attribute, element.attrib)
            raise sc.SimulationError(f"<{element.tag}> has no attribute {attribute!r}. {hint}")
    return [element.attrib[attribute] for element in elements]


def xml_query(path: str) -> str:
    """Return the path as an ElementTree query, which looks at any depth unless it begins with /."""
    return f".{path}" if path.startswith("/") else ".//" + re.sub(r"^\.//?", "", path)
