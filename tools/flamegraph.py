"""Draws `perf script --fields comm,ip,sym,dso` as a flame graph, and sums it by role.

Reads standard input, writes the SVG file that its one argument names, and prints a summary.
"""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path

Stack = tuple[str, ...]

UNNAMED = "[unknown]"
# A sample has the first role that any of its frames matches. The colours are Okabe and Ito's,
# lightened so that text shows on them.
ROLES = [
    ("waiting", r"gate::Gate", "#bbbbbb"),
    ("monitor", r"engine::monitor", "#e0a9c8"),
    ("block update", r"worker::work", "#f0b94d"),
    ("global step", r"balance::", "#5cc4a6"),
    # Outside the workers' loop, only a certificate runs the block's kernel.
    ("certificate", r"certificate::|descent::|BothSides", "#ea9560"),
    ("set-up", r"index::|cursors::|Pager|transfer::|Solver::new|Workspace.*::new", "#88caf0"),
]
OTHER = ("other", "#e6e6e6")
# Frames that only pass a call on.
PLUMBING = re.compile(
    r"^(<?std::(rt|sys|panic|thread)|core::ops::function|__libc_start|_start$|main$"
    r"|start_thread|_*clone3?$)"
)
WIDTH, MARGIN, ROW_HEIGHT, CHARACTER_WIDTH, TOP = 1200, 10, 17, 6.7, 56


def stacks(lines: Iterable[str]) -> Iterator[Stack]:
    """Each sample as its thread, then its frames from the outermost in."""
    thread = ""
    frames: list[str] = []
    for line in [*lines, ""]:
        if frame := re.match(r"\s+[0-9a-f]+ (.*) \(.*\)$", line):
            frames.append(re.sub(r"::h[0-9a-f]{16}|\.llvm\.\d+", "", frame[1]))
        elif line.strip():
            thread = re.sub(r"-\d+$", "", line.strip())
        elif thread:
            leaf, *callers = frames or [UNNAMED]
            callers = [name for name in callers if name != UNNAMED and not PLUMBING.match(name)]
            yield (thread, *reversed(callers), leaf)
            thread, frames = "", []


def role_of(stack: Stack) -> tuple[str, str]:
    for name, pattern, colour in ROLES:
        if any(re.search(pattern, frame) for frame in stack):
            return name, colour
    return OTHER


def short(name: str) -> str:
    return re.sub(r" as [^>]*|dasyflexa::", "", name)


def boxes(samples: Counter[Stack], depth: int, start: int) -> Iterator[tuple[Stack, int, int]]:
    """Each frame's stack, the samples to its left, and its own."""
    children: dict[Stack, Counter[Stack]] = {}
    for stack, count in samples.items():
        if len(stack) > depth:
            children.setdefault(stack[: depth + 1], Counter())[stack] = count
    for prefix, below in sorted(children.items()):
        count = sum(below.values())
        yield prefix, start, count
        yield from boxes(below, depth + 1, start)
        start += count


def draw(samples: Counter[Stack]) -> str:
    total = sum(samples.values())
    scale = (WIDTH - 2 * MARGIN) / total
    shown = [box for box in boxes(samples, 0, 0) if box[2] * scale >= 1]
    height = TOP + ROW_HEIGHT * max(len(box[0]) for box in shown) + MARGIN
    size = f'width="{WIDTH}" height="{height}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="monospace" font-size="11">',
        f'<rect {size} fill="white"/>',
        f'<text x="{MARGIN}" y="20" font-size="15">mc-bench: {total:,} samples</text>',
    ]
    for at, (name, colour) in enumerate([*((role[0], role[2]) for role in ROLES), OTHER]):
        left = MARGIN + 120 * at
        parts.append(f'<rect x="{left}" y="32" width="12" height="12" fill="{colour}"/>')
        parts.append(f'<text x="{left + 16}" y="42">{name}</text>')
    for stack, start, count in shown:
        x, y, width = (
            MARGIN + start * scale,
            height - MARGIN - ROW_HEIGHT * len(stack),
            count * scale,
        )
        label, room = short(stack[-1]), int((width - 4) / CHARACTER_WIDTH)
        if len(label) > room:
            label = "…" + label[1 - room :] if room > 3 else ""
        parts.append(
            f"<g><title>{escape(stack[-1])}: {count / total:.1%}</title>"
            f'<rect x="{x:.1f}" y="{y}" width="{width:.1f}" height="{ROW_HEIGHT}" '
            f'fill="{role_of(stack)[1]}" stroke="white" stroke-width="0.6"/>'
            f'<text x="{x + 2:.1f}" y="{y + 12}">{escape(label)}</text></g>'
        )
    return "\n".join([*parts, "</svg>\n"])


def summarise(samples: Counter[Stack]) -> str:
    total = sum(samples.values())
    roles: Counter[str] = Counter()
    functions: Counter[str] = Counter()
    for stack, count in samples.items():
        roles[role_of(stack)[0]] += count
        functions[short(stack[-1])] += count
    lines = [f"\n{total:,} samples, {1 - functions[UNNAMED] / total:.1%} in named functions"]
    for heading, counts in [("By role", roles), ("By function", functions)]:
        lines += ["", heading]
        lines += [f"{count / total:7.1%}  {name}" for name, count in counts.most_common(12)]
    return "\n".join(lines)


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("usage: perf script --fields comm,ip,sym,dso | flamegraph.py FILE.svg")
    samples = Counter(stacks(sys.stdin))
    if not samples:
        sys.exit("error: perf recorded no samples; profile a longer run")
    Path(sys.argv[1]).write_text(draw(samples), encoding="utf-8")
    print(summarise(samples))


if __name__ == "__main__":
    main()
