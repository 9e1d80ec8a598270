"""Runs commands on one core, each in a fork of a process that has done the imports once.

That saves about two seconds for each. As a script, this is that process.
"""

import atexit
import importlib
import json
import os
import sys
import tempfile
from functools import cache
from pathlib import Path
from subprocess import PIPE, CompletedProcess, Popen

_PRELOADED = ("cli", "pipeline.designs", "report.design_folder", "report.design_images")
_STREAMS = {1: "stdout", 2: "stderr"}


@cache
def _server():
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", __file__]
    server = Popen(command, stdin=PIPE, stdout=PIPE, text=True, env=variables)
    atexit.register(server.communicate)
    return server


def run(arguments, cwd):
    server, variables = _server(), os.environ | {"CAVITAS_CORES": "1"}
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps([arguments, str(cwd), variables, folder]), file=server.stdin, flush=True)
        status = int(server.stdout.readline())
        texts = [Path(folder, name).read_text() for name in _STREAMS.values()]
    return CompletedProcess(arguments, status, *texts)


def _become(arguments, cwd, variables, folder):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(variables)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number, name in _STREAMS.items():
        os.dup2(os.open(Path(folder, name), os.O_WRONLY | os.O_CREAT), number)
    sys.argv[1:] = arguments
    sys.modules["cavitas.cli"].main()


if __name__ == "__main__":
    for module in ("ezdxf", *(f"cavitas.{each}" for each in _PRELOADED)):
        importlib.import_module(module)
    while line := sys.stdin.readline():
        if not (child := os.fork()):
            _become(*json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
