"""What Helium's vectors save, on the emulated boards."""

from edgesoh.cli.console import say
from firmware_bridge.boards.board import connect
from firmware_bridge.profiling import profile
from testbed.tflite_models import lstm_model

_USUAL_GAIN = 0.25  # larger weights need scales that grow, which are slower on both cores


def run() -> None:
    tflite, counts = lstm_model(40, 3, (48,), gain=_USUAL_GAIN), []
    for name in ("m4", "m55"):
        with connect(board=name) as board:
            counts.append(profile(board, tflite).total.mean)
    say(
        f"\nAn LSTM of 48 units, 3 inputs and 40 steps takes {counts[0]:,.0f} instructions on m4 "
        f"and {counts[1]:,.0f} with Helium: {counts[0] / counts[1]:.2f} times as many."
    )
