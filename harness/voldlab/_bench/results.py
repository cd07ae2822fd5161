"""A benchmark's results, and how they are printed."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

# Higher is better for each. The bars are for emulation.
BARS = {
    "fresh_guest_vs_labgrid": 12,
    "mount_vs_udisks": 2.5,
    "cleanup_vs_udisks": 4,
    "fuse_read_vs_raw": 0.8,
    "fuse_write_vs_raw": 0.7,
    "fuse_small_files_vs_bindfs": 0.33,
    "mount_vs_kernel_floor": 0.4,
}


@dataclass
class Results:
    machine: dict[str, Any]
    seconds: dict[str, list[float]] = field(default_factory=dict)
    ratios: dict[str, float | None] = field(default_factory=dict)
    limits: dict[str, dict[str, Any]] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)

    def timed(self, name: str, samples: Sequence[float]) -> float:
        """Keep the samples, and return their median."""
        self.seconds[name] = list(samples)
        return statistics.median(samples)

    def at_most(self, name: str, value: float, limit: float) -> None:
        self.limits[name] = {"value": value, "at_most": limit, "ok": value <= limit}

    def at_least(self, name: str, value: float, limit: float) -> None:
        self.limits[name] = {"value": value, "at_least": limit, "ok": value >= limit}

    def peer_missing(self, peer: str, why: str, *ratios: str) -> None:
        self.missing[peer] = why
        self.ratios.update(dict.fromkeys(ratios))

    @property
    def ok(self) -> bool:
        bars = (value is None or value >= BARS[name] for name, value in self.ratios.items())
        return all(bars) and all(limit["ok"] for limit in self.limits.values())

    def as_json(self) -> dict[str, Any]:
        seconds = {
            name: {"median": statistics.median(samples), "samples": samples}
            for name, samples in self.seconds.items()
        }
        return {"schema": 1, "ok": self.ok, **vars(self), "seconds": seconds}

    def __str__(self) -> str:
        lines = [f"{name}: {value}" for name, value in self.machine.items()]
        lines += ["", f"{'seconds':34}{'median':>9}{'least':>9}{'most':>9}{'rounds':>8}"]
        for name, samples in self.seconds.items():
            figures = (statistics.median(samples), min(samples), max(samples))
            lines.append(f"{name:34}{''.join(f'{x:9.3f}' for x in figures)}{len(samples):8}")
        lines += ["", "ratios (higher is better)"] if self.ratios else []
        for name, ratio in self.ratios.items():
            if ratio is None:
                lines.append(f"{name:34}{'missing':>9}")
            else:
                lines.append(_verdict(name, ratio, f"at least {BARS[name]}", ratio >= BARS[name]))
        lines += ["", "limits"] if self.limits else []
        for name, limit in self.limits.items():
            bound = "at_most" if "at_most" in limit else "at_least"
            text = f"{bound.replace('_', ' ')} {limit[bound]}"
            lines.append(_verdict(name, limit["value"], text, limit["ok"]))
        lines += [f"\n{peer} is missing: {why}" for peer, why in self.missing.items()]
        return "\n".join(lines)


def _verdict(name: str, value: float, bar: str, ok: bool) -> str:
    return f"{name:34}{value:9.2f}  {bar:16}{'ok' if ok else 'MISSED'}"
