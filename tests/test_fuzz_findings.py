"""The fuzzer's seeds, and every input with which it has broken a parser. Each target asserts."""

from pathlib import Path

import pytest

from tests import fuzzing

FINDINGS = Path(__file__).with_name("fuzz-findings")


@pytest.mark.parametrize("target", fuzzing.SEEDS, ids=lambda target: target.__name__)
def test_a_parser_holds(target):
    findings = [path.read_bytes() for path in FINDINGS.glob(f"{target.__name__}-*")]
    for data in (*fuzzing.SEEDS[target], *findings):
        target(data)
