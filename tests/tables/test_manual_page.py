import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_examples_of_the_manual_run(stata):
    page = (ROOT / "docs" / "tables.md").read_text(encoding="utf-8")
    for example in re.findall(r"```stata\n(.*?)```", page, re.DOTALL):
        stata(example.replace("fixtures/training", f'"{ROOT / "fixtures" / "training"}"'))
    assert {path.name for path in stata.session.directory.iterdir()} == {"wages.docx", "wages.pdf", "models.xlsx"}
