"""A result as rows of text, for the terminal and the report."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from noisecov.sensors import SENSORS

Rows = list[list[str]]  # the first has the headings

_METRICS = {
    "nll": "negative log-likelihood",
    "nis": "NIS (1 is consistent)",
    "nees": "NEES (1 is consistent)",
    "mse": "pose MSE",
    "position_rmse": "position RMSE, m",
}


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3g}"


def noise_rows(result: dict[str, Any]) -> Rows:
    """Axes that agree in everything share a row."""
    with_truth = any(entry["truth"] for entry in result["noise"].values())
    rows = [["noise", "before", "after", "95% interval", "unit", "truth"]]
    for name, entry in result["noise"].items():
        axes: dict[tuple[str, ...], list[str]] = {}
        for k, unknown in enumerate(entry["undetermined"]):
            truth = figure(entry["truth"] and entry["truth"][k])
            cells = figure(entry["initial"][k]), *_estimate(entry, k, unknown), SENSORS[name].units[k], truth
            axes.setdefault(cells, []).append(SENSORS[name].axes[k])
        rows += [[name if len(axes) == 1 else f"{name} {' '.join(shared)}", *cells] for cells, shared in axes.items()]
        if entry["dof"] is not None:
            rows.append([f"{name} tails", "", figure(entry["dof"]), "", "degrees of freedom", ""])
    return rows if with_truth else [row[:-1] for row in rows]


def _estimate(entry: dict[str, Any], k: int, unknown: bool) -> tuple[str, str]:
    if unknown:
        return "undetermined", f"under {figure(entry['at_most'][k])}" if entry["at_most"][k] else "-"
    if entry["low"][k] is None:
        return figure(entry["std"][k]), "-" if entry["learned"] else "frozen"
    return figure(entry["std"][k]), f"{figure(entry['low'][k])} to {figure(entry['high'][k])}"


def score_rows(result: dict[str, Any]) -> Rows:
    """Empty when nothing was held out."""
    scores, span = result["test"], result["spans"]["test"]
    if span is None:
        return []
    shown = [name for name in _METRICS if any(each[name] is not None for each in scores.values())]
    heading = [
        f"test, {span[0]:.5g} to {span[1]:.5g} s",
        *("true noise" if name == "truth" else name for name in scores),
    ]
    return [
        heading,
        *(
            [_METRICS[name], *("-" if each[name] is None else f"{each[name]:.4g}" for each in scores.values())]
            for name in shown
        ),
    ]


def headline(result: dict[str, Any]) -> str:
    first, last = result["spans"]["calibrate"]
    ending = result["status"].replace("_", " ").capitalize()
    return f"{ending} after {result['passes']} passes over {first:.5g} to {last:.5g} s."


def print_rows(rows: Rows) -> None:
    """Never wrapped or cut short, however narrow the terminal."""
    if rows:
        table = Table(*rows[0], box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for row in rows[1:]:
            table.add_row(*row)
        Console(width=200, markup=False, highlight=False).print(table, "")


def print_result(result: dict[str, Any]) -> None:
    for note in result["notes"]:
        print(f"Note: {note}")
    print(f"\n{headline(result)}\n")
    print_rows(noise_rows(result))
    print_rows(score_rows(result))
    for warning in result["warnings"]:
        print(f"Warning: {warning}")
