"""Follows docs/tutorial.md, with a simulated part on the bench."""

import json
import re
import shlex

import numpy as np
from bench import BuiltPart
from conftest import ROOT, run_cli

import cavitas

TEXT = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
(SPEC,) = re.findall(r"```toml\n(.*?)```", TEXT, re.S)
COMMANDS = "".join(re.findall(r"```sh\n(.*?)```", TEXT, re.S)).splitlines()


def follow(folder):
    """Run each command there, and give their exit statuses."""
    (folder / "radio.toml").write_text(SPEC)
    built, statuses = None, []
    for _, *words in map(shlex.split, COMMANDS):
        for sweep in (folder / word for word in words if word.endswith(".s2p")):
            built = built or BuiltPart(cavitas.load_part(folder / "radio"), seed=4)
            if "--after" in words:
                built.turn(json.loads((folder / words[-1] / "report.json").read_text())["turns"])
            if not sweep.exists():
                cavitas.save_network(built.measure(frequency=np.linspace(8.9, 10.6, 1601)), sweep)
        done = run_cli(*words, cwd=folder)
        assert not done.stderr, done.stderr
        statuses.append(done.returncode)
    return statuses
