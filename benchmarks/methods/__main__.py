"""Makes the tables and pictures of docs/results/methods.md and residual.md, in place.

python -m benchmarks.methods DATA [SECTION ...]
"""

import argparse
import re
from pathlib import Path

from benchmarks.methods import (
    comparison,
    cycles,
    neural_gas,
    noise,
    shiller,
    sonar,
    surprise,
    uncertain,
)

DOCS = Path(__file__).parents[2] / "docs"
SEEDS = range(5)
SECTIONS = {
    "neural-gas": neural_gas.report,
    "shiller": shiller.report,
    "cycles": cycles.report,
    "cycles-streamed": cycles.streamed,
    "peers": comparison.beside_peers,
    "settings": comparison.every_setting,
    "uncertain": uncertain.report,
    "oddness": uncertain.oddness,
    "noise-changes": noise.changes,
    "noise-steady": noise.false_alarms,
    "eeg": noise.eeg,
    "contacts": sonar.contacts,
    "likelihood": sonar.likelihood,
    "surprise-score": surprise.in_the_score,
    "residual-cost": surprise.cost,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    flags = parser.parse_args()
    if unknown := set(flags.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    for name in flags.sections or SECTIONS:
        text = SECTIONS[name](flags.data, SEEDS, DOCS / "images")
        print(f"{name}\n\n{text}\n", flush=True)
        between = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
        for page in (DOCS / "results/methods.md", DOCS / "results/residual.md"):
            filled = re.sub(between, f"\n{text}\n\n", page.read_text("utf-8"), count=1)
            page.write_text(filled, "utf-8")


if __name__ == "__main__":
    main()
