"""Random networks, and a clean Touchstone file of one."""

import numpy as np

from cavitas.core.networks import make_network

FREQUENCY = np.linspace(10, 12, 21)


def random_network(ports, seed=0, size=0.3):
    values = np.random.default_rng(seed).uniform(-size, size, (21, ports, ports, 2)).round(6)
    return make_network(FREQUENCY, values @ [1, 1j])


TWO_PORT = random_network(2)

ROWS = [
    f"{f:.3f}" + "".join(f" {z.real:.6f} {z.imag:.6f}" for z in s.T.ravel())
    for f, s in zip(FREQUENCY, TWO_PORT.s, strict=True)
]

CLEAN = "! 5 µm\n# GHz S RI R 50\n" + "\n".join(ROWS) + "\n"


def written(tmp_path, content, name="dut.S2P"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name
