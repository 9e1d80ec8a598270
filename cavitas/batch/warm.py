"""Importing this readies a process to be a local worker. No other process should import it."""

import signal
from importlib import import_module

from cavitas.core.process import keep_freed_memory, quick_imports

# Ctrl-C then ends it without a traceback. The batch itself reports the interruption.
signal.signal(signal.SIGINT, signal.SIG_DFL)
keep_freed_memory()
with quick_imports():
    for module in ("batch.work", "report.design_folder", "report.design_images"):
        import_module(f"cavitas.{module}")
    for module in ("ezdxf", "distributed"):
        import_module(module)
