import re
from pathlib import Path

import pytest

from tests.maps.feeds import Case
from topostream.schema.maps import MAP_NAMES

GUIDE = (Path(__file__).parents[2] / "docs/results/maps.md").read_text()


def test_the_guides_examples_run():
    examples, names = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL), {}
    for example in examples:
        exec(example, names)
    assert names["places"].shape == (2000, 2)


@pytest.mark.parametrize("name", MAP_NAMES)
def test_the_guide_gives_every_option_and_its_default(name):
    for option, value in Case(name).settings:
        default = str(value).lower()
        assert f"| `{option}` | `{default}` |" in GUIDE
