#!/usr/bin/env python
"""Brings the Spanish catalogue into step with the source, and lists what is left to translate."""

import ast
from pathlib import Path

import polib

PACKAGE = Path(__file__).parent.parent / "agent/baliza"
CATALOGUE = PACKAGE / "locale/es/LC_MESSAGES/baliza.po"


def templates():
    found = {}
    for path in sorted(PACKAGE.rglob("*.py")):
        calls = (n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Call))
        for call in sorted(calls, key=lambda node: node.lineno):
            if getattr(call.func, "id", "") == "_":
                found[call.args[0].value] = None
    return list(found)


def main():
    old = polib.pofile(str(CATALOGUE))
    known = {entry.msgid: entry.msgstr for entry in old}
    new = polib.POFile(wrapwidth=100)
    new.metadata = old.metadata
    for template in templates():
        new.append(polib.POEntry(msgid=template, msgstr=known.get(template, "")))
    new.save(str(CATALOGUE))
    for entry in new.untranslated_entries():
        print(entry.msgid)


if __name__ == "__main__":
    main()
