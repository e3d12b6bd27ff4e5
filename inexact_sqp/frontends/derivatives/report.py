"""What `check_derivatives` reports."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """The outcome of one test. `error` is relative: the fault's size, or a bound on it."""

    verdict: Literal["ok", "WRONG", "UNSURE", "skipped"]
    error: float | None = None
    detail: str = ""


@dataclass(frozen=True, repr=False)
class DerivativeReport:
    """A table of the tests when printed, and true when `ok`."""

    _findings: Mapping[str, Finding]

    @property
    def ok(self) -> bool:
        """Whether every piece that the problem has was confirmed."""
        return not self._with("WRONG") and not self._with("UNSURE")

    @property
    def wrong(self) -> tuple[str, ...]:
        """The names of the pieces that are at fault."""
        return self._with("WRONG")

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = [self._headline()]
        for name, finding in self._findings.items():
            error = "" if finding.error is None else f"{finding.error:.0e}"
            row = f"  {name:<29}{finding.verdict:<9}{error}"
            if finding.verdict == "skipped":
                lines.append(row + finding.detail)
            else:
                indent = " " * 6
                details = textwrap.wrap(
                    finding.detail, 92, initial_indent=indent, subsequent_indent=indent
                )
                lines += [row.rstrip(), *details]
        return "\n".join(lines)

    def _headline(self) -> str:
        if self.wrong:
            return f"Wrong: {'; '.join(self.wrong)}."
        if unsure := self._with("UNSURE"):
            return f"Not confirmed: {'; '.join(unsure)}."
        return "The derivatives agree with the functions."

    def _with(self, verdict: str) -> tuple[str, ...]:
        return tuple(name for name, found in self._findings.items() if found.verdict == verdict)
