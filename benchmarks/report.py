"""The figures as a Markdown table, and the main ones as a chart."""

from collections import defaultdict
from statistics import median

PEER, PEER_UNSTORED = "CGRateS, storing in memory", "CGRateS, not storing"
KAFKA, EMBEDDED, RATE = "Kafka backlog, to the public projection", "Embedded `ingest`", "`rate --json`"
RATE_UNIT = "events/s"


class Figures:
    def __init__(self):
        self._runs = defaultdict(list)
        self._kinds = {}

    def add(self, name, value, unit=RATE_UNIT, beside=None):
        self._runs[name].append(value)
        self._kinds[name] = unit, beside
        print(f"  {name}: {_shown(value)} {unit}", flush=True)

    def table(self):
        lines = ["| What | Median | Lowest to highest | Runs | Compared |", "|---|---|---|---|---|"]
        for name, runs in self._runs.items():
            unit, beside = self._kinds[name]
            ratio = f"{median(runs) / median(self._runs[beside]):.2f} × {beside}" if beside in self._runs else ""
            spread = f"{_shown(min(runs))} to {_shown(max(runs))}"
            lines.append(f"| {name} | {_shown(median(runs))} {unit} | {spread} | {len(runs)} | {ratio} |")
        return "\n".join(lines)

    def chart(self):
        names = [name for name in (RATE, PEER_UNSTORED, EMBEDDED, KAFKA, PEER) if name in self._runs]
        scale = 380 / max(median(self._runs[name]) for name in names)
        bars = []
        for row, name in enumerate(names):
            value, top = median(self._runs[name]), 40 + 32 * row
            colour, label = ("#8a94a0", name) if name.startswith("CGRateS") else ("#17795e", f"grosz: {name}")
            bars += [
                f'<text x="320" y="{top + 16}" text-anchor="end">{label.replace("`", "")}</text>',
                f'<rect x="330" y="{top}" width="{value * scale:.0f}" height="22" rx="3" fill="{colour}"/>',
                f'<text x="{336 + value * scale:.0f}" y="{top + 16}">{_shown(value)}</text>',
            ]
        size = f'width="780" height="{50 + 32 * len(names)}"'
        head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13" fill="#1d2733">'
        title = '<text x="330" y="24" font-weight="bold">Events a second, median</text>'
        return "\n".join([head, f'<rect {size} fill="#fff"/>', title, *bars, "</svg>\n"])


def _shown(value):
    return f"{round(value, -2):,.0f}" if value >= 10_000 else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
