"""XML from users' files, within the limits and with no entity or link ever followed."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from kcov_ros.errors import BadInputError
from kcov_ros.formats import limits


def parse_xml(text: str, source: str) -> Element:
    """Tags come in lower case without their prefix, which real files often leave undeclared."""
    limits.refuse_past(text.count("<"), 2 * limits.MAX_ELEMENTS, "tags", source)
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    open_tags: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        open_tags.append(tag.rpartition(":")[2].lower())
        limits.refuse_nesting(len(open_tags), source)
        builder.start(open_tags[-1], {key.lower(): value for key, value in attributes.items()})

    def refuse_entity(*_: object) -> None:
        raise BadInputError(
            f"{source} uses XML entities of its own, which are never expanded. "
            "Remove its DOCTYPE, or export it again."
        )

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: builder.end(open_tags.pop())
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise BadInputError(
            f"{source} is not well-formed XML ({error}). Correct it, or export it again."
        ) from None
    return builder.close()
