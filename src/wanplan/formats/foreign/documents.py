"""XML and JSON documents, parsed within limits."""

import json
import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from wanplan.formats.files import File
from wanplan.model.errors import InputError

MOST_DEPTH = 100
MOST_PARTS = 8_000_000


class _ShallowBuilder(TreeBuilder):
    """Leaves namespaces out of tags, and stops at the depth limit."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name, self._depth = name, 0

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self._depth += 1
        check_depth(self._name, self._depth)
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def xml_with_root(tag: str) -> re.Pattern[bytes]:
    """Matches the start of an XML document with this root."""
    prolog = rb"(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*+(?:\[.*?\]\s*)?>)*+"
    return re.compile(prolog + rb"<(?:\w+:)?%s[\s>/]" % tag.encode(), re.DOTALL)


def parse_xml(file: File) -> Element:
    check_parts(file.name, file.content.count(b"<") - file.content.count(b"</"))
    parser = DefusedXMLParser(target=_ShallowBuilder(file.name))
    try:
        parser.feed(file.content.decode().lstrip())
        root: Element = parser.close()
    except ParseError as error:
        raise InputError(
            f"{file.name} is damaged XML: {error}. Repair it there, or export it again."
        ) from None
    except DefusedXmlException:
        raise InputError(
            f"{file.name} defines XML entities, which are never expanded. Remove them."
        ) from None
    return root


def parse_json(file: File) -> Any:
    check_parts(file.name, file.content.count(b"{") + file.content.count(b"["))
    check_parts(file.name, file.content.count(b",") // 4)
    bare = re.sub(rb'"(?:[^"\\]++|\\.)*+"?', b"", file.content)
    brackets = np.frombuffer(bare.translate(None, bytes(set(range(256)) - set(b"[]{}"))), np.uint8)
    check_depth(file.name, np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum().max(initial=0))
    try:
        return json.loads(file.content)
    except ValueError as error:
        raise InputError(
            f"{file.name} is damaged JSON: {error}. Repair it there, or export it again."
        ) from None


def check_depth(name: str, depth: int) -> None:
    if depth > MOST_DEPTH:
        raise InputError(
            f"{name} is nested past the limit of {MOST_DEPTH} levels. Export it as a flat graph."
        )


def check_parts(name: str, parts: int) -> None:
    if parts > MOST_PARTS:
        raise InputError(
            f"{name} is past the limit of {MOST_PARTS:,} elements for its format. Save it as a table instead."
        )
