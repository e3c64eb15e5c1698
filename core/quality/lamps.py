"""Findings in a terminal. Each level is spelt out, for those who cannot tell the colours apart."""

from collections.abc import Iterable

from rich.table import Table
from rich.text import Text

from .findings import Finding, Level

_STYLES: dict[Level, str] = {"unknown": "dim", "green": "green", "amber": "bold yellow", "red": "bold red"}


def lamp_table(findings: Iterable[Finding], explain_unknown: bool = True) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(no_wrap=True)
    table.add_column()
    for finding in findings:
        if finding.level == "unknown":
            word, text = "-", f"cannot tell. {finding.advice}" if explain_unknown else "cannot tell"
        else:
            word, text = finding.level, ". ".join(filter(None, [finding.reading, finding.advice]))
        table.add_row(Text(word, style=_STYLES[finding.level]), Text(finding.title), Text(text))
    return table
