"""List the published stage tables that --settings accepts, with their sources."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from ufls_planner.cli.terminal import Notes, Outcome


def configure(parser: ArgumentParser) -> None:
    """The command has no options of its own."""


def run(options: Namespace, notes: Notes) -> Outcome:
    from ufls_planner.records.presets import PRESETS

    lines = []
    for name, preset in PRESETS.items():
        lines += [f"{name} ({preset.nominal_hz:g} Hz)", f"  Source: {preset.source}"]
        lines += [
            f"  {s.threshold_hz:6.2f} Hz  {s.load_pct:4.1f} % of load  after {s.pickup_s:g} s + {s.breaker_s:g} s"
            for s in preset.stages
        ]
        lines.append("")
    lines.append("Each stage sheds its share of every bus's gross load. The times are relay pickup + breaker.")
    return Outcome({"presets": {name: asdict(preset) for name, preset in PRESETS.items()}}, lines)
