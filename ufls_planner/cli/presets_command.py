"""List the published stage tables that --settings accepts, with their sources."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from ufls_planner.cli.terminal import CommandResult, WarningLog


def configure(parser: ArgumentParser) -> None:
    """The command has no options of its own."""


def run(options: Namespace, log: WarningLog) -> CommandResult:
    from ufls_planner.records.presets import PRESETS

    lines = []
    for name, preset in PRESETS.items():
        lines += [f"{name} ({preset.nominal_hz:g} Hz)", f"  Source: {preset.source}"]
        for stage in preset.stages:
            delay = f"{stage.pickup_s:g} s + {stage.breaker_s:g} s"
            lines.append(f"  {stage.threshold_hz:6.2f} Hz  {stage.load_pct:4.1f} % of load  after {delay}")
        lines.append("")
    lines.append("Each stage sheds its share of every bus's gross load. The times are relay pickup + breaker.")
    return CommandResult({"presets": {name: asdict(preset) for name, preset in PRESETS.items()}}, lines)
