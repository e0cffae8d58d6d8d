"""The demo's last step: a simulated pack in which one cell fails, and the gauge finds it."""

from pathlib import Path

from edge_models.bundle import Bundle
from edge_models.inference.findings import Alerts, latest_estimate, weakest_sentence
from edge_models.inference.prediction import predict_pack
from edge_models.logs.labels import known_labels
from edge_models.simulation.packs import write_pack
from edge_models.simulation.simulator import simulate_pack
from edgesoh.cli.console import say, show_table
from edgesoh.reports import write_predictions

_CELLS, _DAYS, _AGE = 6, 18, 0.3
_BAD_CELL, _BAD_DAY, _LOST_PCT = 4, 10, 15


def show_bad_cell(bundle: Bundle, out: Path) -> Path:
    """Returns the pack's report."""
    say(
        f"\n5. The same gauge on this computer, in a simulated taxi's pack of {_CELLS} cells.\n"
        f"   After {_BAD_DAY} of {_DAYS} days, cell {_BAD_CELL} loses {_LOST_PCT} % of its "
        "capacity. The gauge is not told.\n"
    )
    fault = f"sudden_loss,cell={_BAD_CELL},day={_BAD_DAY},size={_LOST_PCT / 100}"
    logs = simulate_pack(_CELLS, duty="taxi", days=_DAYS, age=_AGE, faults=[fault])
    table = write_pack(logs, out / "pack")
    alerts, latest, lines = Alerts(), [], []
    for log, rows in zip(logs, predict_pack(bundle, logs), strict=True):
        alerts.add(rows)
        if row := latest_estimate(rows):
            latest.append(row)
            true_pct = 100 * known_labels(log).capacity_ah[-1] / (log.rated_ah or 1)
            interval = f"{row.soh_low_pct:.1f} to {row.soh_high_pct:.1f}"
            standing = "+".join(alerts.standing(log.cell))
            lines.append((log.cell, f"{row.soh_pct:.1f}", interval, f"{true_pct:.1f}", standing))
    show_table(("", "SOH, %", "90 % interval", "truth", "alerts"), lines)
    say("")
    for sentence in alerts.sentences():
        say(f"Alert: {sentence}")
    say(weakest_sentence(table.stem, latest))
    write_predictions(bundle, logs, path := out / "pack.html")
    return path
