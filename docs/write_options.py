"""Write reference/options.md from the option models."""

from pathlib import Path

from simcouple.config.registry import KINDS, Registry
from simcouple.config.run_settings import RunSettings
from simcouple.reporting.text.options import option_rows

PAGE = Path(__file__).parent / "reference" / "options.md"


def page() -> str:
    lines = ["# All options", "", "`make docs` writes this page from the code.", ""]
    lines += ["## The table `[run]`", "", *table(option_rows(RunSettings))]
    for kind, base in KINDS.items():
        common = option_rows(base.Options)
        lines += [f"## {kind.title()}s", "", *["Each takes these:", ""] * bool(common)]
        lines += table(common)
        for entry in (entry for entry in Registry().entries(kind) if entry.source == "simcouple"):
            own = [row for row in option_rows(entry.load().Options) if row not in common]
            lines += [f"### `{entry.name}`", "", entry.summary(), "", *table(own)]
    return "\n".join(lines)


def table(rows: list[tuple[str, str | None, str]]) -> list[str]:
    lines = ["| option | default | meaning |", "| --- | --- | --- |"]
    for name, default, meaning in rows:
        shown = "required" if default is None else default and f"`{default}`"
        lines.append(f"| `{name}` | {shown} | {meaning.replace('|', '&#124;')} |")
    return [*lines, ""] if rows else []


if __name__ == "__main__":
    PAGE.write_text(page())
