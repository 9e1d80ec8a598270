"""What a worker is sent. A task carries all that it needs, and its hash is the cache key."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

from cavitas.em_runner.fdtd.process import find_bindings
from cavitas.io.memory import software_digest
from cavitas.spec import Spec

Files = dict[str, bytes]


@dataclass(frozen=True)
class Task:
    """What a worker is sent: a spec as JSON, any shape file that it names, and how to solve it."""

    command: str
    solver: str
    spec_json: str
    shape: bytes
    software: str

    @cached_property
    def key(self) -> str:
        """The hash of everything that the result depends on."""
        text = json.dumps([self.command, self.solver, self.spec_json, self.software])
        return hashlib.sha256(text.encode() + self.shape).hexdigest()


def software(spec: Spec, solver: str) -> str:
    """What would solve this spec here. openEMS counts if it solves the part, or an SIW's tapers."""
    bindings = find_bindings() if solver == "openems" or spec.siw else None
    return f"{software_digest()} {bindings.version if bindings else ''}"
