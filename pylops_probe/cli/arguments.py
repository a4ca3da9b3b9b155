"""Commands, flags and their help."""

from __future__ import annotations

import argparse
import sys
import textwrap
from importlib import metadata
from typing import Any, NoReturn

from . import schema
from .values import nearest

_SUMMARIES = {
    "demo": "invert a small generated model; needs no files",
    "info": "summarise a shot, model or image file",
    "plot": "draw a shot, model or image file",
    "pick": "pick first breaks, and find trigger errors and reversed channels",
    "tomo": "invert first breaks for a starting model",
    "plan": "check a job, draw its geometry, and count its steps and memory",
    "model": "model shot records",
    "rtm": "migrate shots by reverse-time migration",
    "lsrtm": "migrate shots by least squares",
    "fwi": "invert shots for velocity",
    "qc": "draw the evidence on a start or on a result, and give a verdict",
}
_START = """\
  version = 1

  [model]
  file = "vp.segy"
  spacing = 12.5

  [wavelet]
  frequency = 10.0
"""
_SURVEY = """
  [survey]
  sources = { x = { start = 500, stop = 4500, step = 250 }, z = 10 }
  receivers = { x = { start = 0, stop = 5000, step = 25 }, z = 10 }
  dt = 0.004
  nt = 750
"""
_DATA = """
  [data]
  file = "shots/*.segy"
"""
_MUTE = "\n  [direct_wave_mute]\n  velocity = 1500\n"
_EXAMPLES = {
    "plan": _DATA,
    "model": _SURVEY,
    "rtm": f'{_DATA}{_MUTE}\n  [rtm]\n  imaging = "isic"\n',
    "lsrtm": f"{_DATA}{_MUTE}\n  [lsrtm]\n  niter = 10\n",
    "fwi": f"{_DATA}\n  [water_mute]\n  depth = 300\n\n  [fwi]\n  passes = 15\n  bounds = [1400, 5000]\n",
    "qc": f"{_DATA}\n  [water_mute]\n  depth = 300\n",
}
_LAND = {"pick": "a quoted pattern of shot files", "tomo": "a file of picks"}
_LAND_JOB = """\
  [data]
  file = "line/*.dat"
  source_direction = [0, 1]
  receiver_direction = [0, 1]

  [picks]
  file = "JOB_picks.csv"
"""
_PICTURES = {
    "pick": "JOB_pick.png",
    "tomo": "JOB_tomo.png",
    "demo": "pylops_probe_demo.png, numbered if that exists",
    "plot": "FILE_plot.png, in this folder",
    "plan": "JOB_plan.png",
    "qc": "JOB_qc.png",
}
_UNITS = "Units are m, s, Hz and m/s. Paths are relative to the job file."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message.rstrip('.')}. See `{self.prog} --help`.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # Each command refuses its own strays, so that it can name its nearest flag.
        first = next(iter(args or ()), "-")
        if self._subparsers and not first.startswith("-") and first not in _SUMMARIES:
            self.error(f"{first!r} is no command; {nearest(first, _SUMMARIES)}")
        known, strays = super().parse_known_args(args, namespace)
        if strays:
            flags = [flag for flag in self._option_string_actions if flag.startswith("--")]
            hint = f"; {nearest(strays[0].partition('=')[0], flags)}" if strays[0].startswith("-") else ""
            self.error(f"{strays[0]!r} is not expected{hint}")
        return known, strays

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        args = list(sys.argv[1:] if args is None else args)
        return super().parse_args(args or ["--help"], namespace)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        try:
            print("pylops-probe", metadata.version("pylops-probe"))
        except metadata.PackageNotFoundError:
            print("pylops-probe (not installed, so of unknown version)")
        parser.exit()


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"a whole number of at least 1 is needed, got {text!r}")
    return int(text)


def example(command: str) -> str:
    """A short job for a command."""
    return _LAND_JOB if command in _LAND else _START + _EXAMPLES[command]


def _keys(command: str) -> str:
    lines = (
        textwrap.fill(
            ", ".join(schema.TABLES[name]),
            100,
            initial_indent=f"  [{name}]".ljust(22),
            subsequent_indent=" " * 22,
        )
        for name in schema.USED[command]
    )
    return "\n".join(lines)


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = _Parser(
        prog="pylops-probe",
        description="Low-memory wave-equation modelling, migration and inversion.",
        epilog=f"Start with `pylops-probe demo`. A job for `pylops-probe rtm JOB.toml`:\n\n{example('rtm')}\n"
        f"{_UNITS}\n`pylops-probe COMMAND --help` lists a command's flags and keys.",
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in _SUMMARIES.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name in ("info", "plot"):
            _add_file_arguments(command, name)
        elif name in _LAND:
            command.add_argument("file", metavar="JOB.toml", help=f"the job file, or else {_LAND[name]}")
            command.add_argument(
                "more", metavar="KEY=VALUE", nargs="*", default=[], help="keys for reading those"
            )
            command.epilog = f"example job:\n{example(name)}\ntables and keys:\n{_keys(name)}\n\n{_UNITS}"
        elif name != "demo":
            command.add_argument("job", metavar="JOB.toml", help="the job file")
            command.epilog = f"example job:\n{example(name)}\ntables and keys:\n{_keys(name)}\n\n{_UNITS}"
        if name != "info":
            _add_flags(command, name)
    return top


def _add_file_arguments(command: argparse.ArgumentParser, name: str) -> None:
    what = "a file, or a quoted pattern of shot files"
    if name == "info":
        command.add_argument(
            "file", metavar="FILE", nargs="?", help=f"{what}; with none, this machine is described"
        )
    else:
        command.add_argument("file", metavar="FILE", help=f"{what}; or a job file, for its [data]")
    command.add_argument(
        "more", metavar="KEY=VALUE", nargs="*", default=[], help="keys of a job's [data] or [model]"
    )
    command.epilog = (
        f"examples:\n  pylops-probe {name} 'shots/*.segy' elevations=depth\n"
        f"  pylops-probe {name} vp.bin shape=500,174 spacing=20 axes=xz"
    )


def _add_flags(command: argparse.ArgumentParser, name: str) -> None:
    if name in _PICTURES:
        command.add_argument("--picture", metavar="FILE", help=f"where to draw (default: {_PICTURES[name]})")
    if name == "plot":
        command.add_argument(
            "--shot", metavar="N", type=int, help="the shot to draw (default: three of them)"
        )
        command.add_argument(
            "--dispersion",
            action="store_true",
            help="draw the dispersion of ground roll, and print a first vs",
        )
    if name == "qc":
        command.add_argument(
            "--model",
            metavar="FILE",
            help="the model to judge (default: the result of fwi, or else the start)",
        )
    existing = command.add_mutually_exclusive_group()
    existing.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
    if name == "fwi":
        existing.add_argument(
            "--resume", action="store_true", help="go on from the checkpoint, or start if there is none"
        )
    if name not in ("demo", "plan", "plot"):
        where = command.add_mutually_exclusive_group()
        where.add_argument("--workers", metavar="N", type=_count, help="run shots in N processes")
        where.add_argument("--scheduler", metavar="ADDRESS", help="run shots on this Dask cluster")
