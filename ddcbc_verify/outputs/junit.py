"""Results as JUnit XML, one test case each. A false or unproved claim is a failure; bad input or a bug, an error."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs import terminal
from ddcbc_verify.outputs.wording import visible

_TAGS = {"refuted": "failure", "undecided": "failure", "untrusted": "failure", "invalid": "error", "error": "error"}


def render(outcomes: Sequence[tuple[Path | None, Result]], command: str) -> str:
    tags = [_TAGS.get(result.verdict) for _, result in outcomes]
    counts = {"tests": str(len(tags)), "failures": str(tags.count("failure")), "errors": str(tags.count("error"))}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name=f"ddcbc-verify {command}", skipped="0")
    for (path, result), tag in zip(outcomes, tags, strict=True):
        test = ElementTree.SubElement(
            suite, "testcase", name=visible(result.name or command), classname=f"ddcbc-verify.{command}"
        )
        if path is not None:
            test.set("file", visible(str(path)))
        details = {"type": result.verdict, "message": visible(result.message)} if tag else {}
        ElementTree.SubElement(test, tag or "system-out", details).text = terminal.render(result)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
