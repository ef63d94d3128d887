"""MkDocs hooks that keep the manual readable with no network."""

import html
import logging
import re

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_FETCHED = re.compile(r'<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)"')
_log = logging.getLogger("mkdocs.hooks.offline")


def on_page_content(content, page, **_):
    """Turn LaTeX into MathML, which browsers typeset by themselves."""

    def typeset(match):
        mathml = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
        if unknown := re.findall(r"\\[A-Za-z]+", mathml):
            _log.warning("%s has LaTeX that cannot be typeset: %s", page.file.src_uri, ", ".join(unknown))
        mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")  # the converter sets these with no space
        mathml = re.sub(r"<mi>(ln|log)</mi>", r'<mo lspace="0" rspace="0.17em">\1</mo>', mathml)
        return f'<{match[1]} class="equation">{mathml}</{match[1]}>'

    return _EQUATION.sub(typeset, content)


def on_post_page(output, page, **_):
    """Fail a strict build if a page would fetch anything from outside."""
    for address in _FETCHED.findall(output):
        _log.warning("%s fetches %s", page.file.src_uri, address)
