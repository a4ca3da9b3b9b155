"""The ``pylops-probe`` command. Its flags and job files are public; its Python names are not."""

from __future__ import annotations

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from .._wording import for_job_files
from .arguments import parser
from .messages import Failed, say, show_warning

__all__: list[str] = []


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status.

    The status is 0 for success, 1 for an error, 2 for misuse, 3 for a failed verdict, or 130 after Ctrl-C.
    """
    try:
        arguments = parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A file name that the console cannot show must not fail a finished run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with for_job_files(), warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = show_warning
            importlib.import_module(f".commands.{arguments.command}", __name__).run(arguments)
            sys.stdout.flush()
    except KeyboardInterrupt as stop:
        say("interrupted", str(stop) or "Stopped by Ctrl-C.")
        return 130
    except Failed as verdict:
        say("error", verdict)
        return 3
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError, MemoryError, RuntimeError) as error:
        say("error", error)
        return 1
    return 0
