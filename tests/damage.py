"""Stored designs, and seeded damage to their design.json."""

import json
import random
from pathlib import Path

import cavitas

STORED = sorted(path.stem for path in (Path(__file__).parent / "released/folders").glob("*.zip"))

_VALUES = [None, True, "", "nan", "x", [], {}, [[]], 0, -1, 1, 2, 7, 0.5, 1e-300, 1e300, 10**400]
_FACTORS = [-1, 1e-3, 0.5, 0.99, 2, 1e3]


def _paths(data, path=()):
    pairs = data.items() if isinstance(data, dict) else enumerate(data)
    for key, value in pairs:
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from _paths(value, (*path, key))


def damaged(text, seed):
    """The text with one member changed, and words on the change. Each kind of key is as likely."""
    chance, stored, kinds = random.Random(seed), json.loads(text), {}
    for path in _paths(stored):
        fields = path[: path.index("weights") + 2] if "weights" in path else path
        kind = [key for key in fields if isinstance(key, str) and not set(key) & set("0123456789")]
        kinds.setdefault((*kind, len(path)), []).append(path)
    *parents, key = path = chance.choice(chance.choice(list(kinds.values())))
    holder = stored
    for parent in parents:
        holder = holder[parent]
    old, way = holder[key], chance.random()
    if way < 0.15:
        del holder[key]
        return json.dumps(stored), f"{path} removed"
    if way < 0.6 and isinstance(old, int | float):
        holder[key] = (
            old + chance.choice([-1, 1]) if isinstance(old, int) else old * chance.choice(_FACTORS)
        )
    elif way < 0.6 and isinstance(old, list) and old:
        holder[key] = chance.choice([old[::-1], old[1:], old + old[:1]])
    else:
        holder[key] = chance.choice(_VALUES)
    return json.dumps(stored), f"{path} = {holder[key]!r:.60}"


def opened_after_damage(folder, seeds):
    """Each damaged part that still opens and differs from the original."""
    text, original = (folder / "design.json").read_text(), cavitas.load_part(folder).to_text()
    for seed in seeds:
        changed, words = damaged(text, seed)
        (folder / "design.json").write_text(changed)
        print(seed, words)
        try:
            part = cavitas.load_part(folder)
        except cavitas.InputError as error:
            assert "design.json: cannot be opened: " in str(error) and len(str(error)) < 600
        else:
            if part.to_text() != original:
                yield part
