import re

import pytest
from conftest import ROOT
from tutorial import COMMANDS, follow


@pytest.mark.slow
def test_commands_take_a_part_from_its_data_sheet_to_a_tuned_one(tmp_path):
    names = [command.split()[1] for command in COMMANDS]
    assert list(zip(names, follow(tmp_path), strict=True)) == [
        ("synth", 1), ("design", 0), ("tolerance", 0), ("compare", 1), ("tune", 1), ("tune", 0),
    ]  # fmt: skip
    assert all(
        (tmp_path / "radio" / name).exists() for name in ("drawing.pdf", "body.step", "lid.step")
    )


def test_every_link_and_picture_of_the_docs_leads_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for file, heading in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if heading:
                titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                anchors = [
                    re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-") for title in titles
                ]
                assert heading in anchors, (page.name, file, heading)
