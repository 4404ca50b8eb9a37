"""Parses users' XML within the size limits, and follows no entity or link."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from kcov_ros.errors import BadInputError
from kcov_ros.parsing import limits


def parse_xml(text: str, source: str) -> Element:
    """Parse XML into a tree whose tags are in lower case, with no namespace prefix.

    Real files often leave their prefixes undeclared.
    """
    builder = TreeBuilder()
    check_xml(text, source, builder)
    return builder.close()


def check_xml(text: str, source: str, builder: TreeBuilder | None = None) -> None:
    """Refuse XML that is malformed, too large or has entities. Feeds `builder`, if one is given."""
    limits.refuse_past(text.count("<"), 2 * limits.MAX_ELEMENTS, "tags", source)
    parser = expat.ParserCreate("utf-8")
    open_tags: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        open_tags.append(tag.rpartition(":")[2].lower())
        limits.refuse_nesting(len(open_tags), source)
        if builder:
            builder.start(open_tags[-1], {key.lower(): value for key, value in attributes.items()})

    def end(_: str) -> None:
        tag = open_tags.pop()
        if builder:
            builder.end(tag)

    def refuse_entity(*_: object) -> None:
        raise BadInputError(
            f"{source} uses XML entities of its own, which are never expanded. "
            "Remove its DOCTYPE, or export it again."
        )

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = builder.data if builder else None
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise BadInputError(
            f"{source} is not well-formed XML ({error}). Correct it, or export it again."
        ) from None
