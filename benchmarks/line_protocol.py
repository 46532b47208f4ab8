"""Check the line protocol parser against InfluxData's corpus of valid lines.

    python -m benchmarks.line_protocol DATA

DATA/line_protocol/corpus_valid_nonfuzz.json holds decode cases from
influxdata/line-protocol-corpus, each with the result of InfluxData's own decoder.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from topostream_service.influx.lines import PRECISIONS, BadLine, parse

_TYPES = {"float": float, "int": int, "uint": int, "string": str, "bool": bool}


def passes(case: dict[str, Any]) -> bool:
    given = case["input"]
    results = case["output"]["result"]
    precision = given["precision"].removeprefix("1")
    default_time = given["defaultTime"] - given["defaultTime"] % PRECISIONS[precision]
    lines = list(parse(given["text"], precision))
    if len(lines) != len(results):
        return False
    for line, result in zip(lines, results, strict=True):
        if isinstance(line, BadLine):
            return False
        fields = {
            field["key"]: (_TYPES[kind], value)
            for field in result["fields"]
            for kind, value in field["value"].items()
        }
        tags = tuple((tag["key"], tag["value"]) for tag in result["tags"] or ())
        time = default_time if line.nanoseconds is None else line.nanoseconds
        typed = {key: (type(value), value) for key, value in line.fields.items()}
        if (line.measurement, line.tags, typed, time) != (
            result["name"],
            tags,
            fields,
            result["time"],
        ):
            return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    corpus = parser.parse_args().data / "line_protocol" / "corpus_valid_nonfuzz.json"
    cases = json.loads(corpus.read_text("utf-8"))["decode"].values()
    failed = [case["input"]["text"] for case in cases if not passes(case)]
    for text in failed:
        print(f"failed: {text!r}")
    print(f"{len(cases) - len(failed)} of {len(cases)} cases pass")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
