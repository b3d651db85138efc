"""A result as rows of text, for the terminal and the report."""

from typing import Any

from noisecov.sensors import SENSORS

Rows = list[list[str]]  # the first has the headings

_METRICS = {
    "nll": "negative log-likelihood",
    "nis": "NIS (1 is consistent)",
    "nees": "NEES (1 is consistent)",
    "mse": "pose MSE",
    "position_rmse": "position RMSE, m",
}


def figure(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:#.{digits}g}".rstrip(".")


def axis_groups(name: str, entry: dict[str, Any]) -> dict[str, int]:
    """A label for each set of a source's axes that read alike in everything, and the first of those axes."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for k in range(SENSORS[name].size):
        groups.setdefault(_cells(name, entry, k), []).append(k)
    if len(groups) == 1:
        return {name: 0}
    return {" ".join([name, *(SENSORS[name].axes[k] for k in axes)]): axes[0] for axes in groups.values()}


def noise_rows(result: dict[str, Any]) -> Rows:
    rows = [["noise", "before", "after", "95% interval", "unit", "truth"]]
    for name, entry in result["noise"].items():
        mark = " *" * entry["varies"]
        rows += [[label + mark, *_cells(name, entry, k)] for label, k in axis_groups(name, entry).items()]
        if entry["dof"] is not None:
            rows.append([f"{name} dof", "-", f"{entry['dof']:.1f}", "-", "-", "-"])
    return rows if any(entry["truth"] for entry in result["noise"].values()) else [row[:-1] for row in rows]


def _cells(name: str, entry: dict[str, Any], k: int) -> tuple[str, ...]:
    if entry["undetermined"][k]:
        after, interval = "undetermined", f"under {figure(entry['at_most'][k])}" if entry["at_most"][k] else "-"
    elif entry["low"][k] is None:
        after, interval = figure(entry["std"][k]), "-" if entry["learned"] else "frozen"
    else:
        after, interval = figure(entry["std"][k]), f"{figure(entry['low'][k])} to {figure(entry['high'][k])}"
    truth = figure(entry["truth"] and entry["truth"][k])
    return figure(entry["initial"][k]), after, interval, SENSORS[name].units[k], truth


def footnotes(result: dict[str, Any]) -> list[str]:
    """To the noise table."""
    entries, found = result["noise"].values(), []
    if any(entry["varies"] for entry in entries):
        found.append("* A network makes this noise vary with its context. The figures are medians over the log.")
    if any(entry["dof"] for entry in entries):
        found.append("A source with a dof is a Student-t of those degrees of freedom, and its figures are scales.")
    return found


def score_rows(result: dict[str, Any]) -> Rows:
    """Empty when nothing was held out."""
    scores = result["test"]
    shown = [name for name in _METRICS if any(each[name] is not None for each in scores.values())]
    if not shown:
        return []
    heading = [f"test, {seconds(result['spans']['test'])}", *(name.replace("truth", "true noise") for name in scores)]
    return [heading, *([_METRICS[name], *(figure(each[name], 4) for each in scores.values())] for name in shown)]


def seconds(span: list[float]) -> str:
    return f"{round(span[0], 2):g} to {round(span[1], 2):g} s"


def headline(result: dict[str, Any]) -> str:
    span, passes = result["spans"]["calibrate"], result["passes"]
    ending = result["status"].replace("_", " ").capitalize()
    return f"{ending} after {passes} pass{'es' * (passes != 1)} over {seconds(span) if span else 'the further logs'}."


def printable(text: str) -> str:
    """Users' text, with its control characters and undecodable bytes spelt out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
