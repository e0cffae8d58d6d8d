"""The faults. The host and the board are both built with each, so the two agree with each other."""

import re
from pathlib import Path
from typing import NamedTuple


class Fault(NamedTuple):
    name: str
    recipe: str  # one that runs the faulty code
    file: str
    pattern: str  # a regular expression, of which every match is replaced
    replacement: str

    def planted_in(self, root: Path) -> str:
        """The file's text with the fault."""
        text, count = re.subn(self.pattern, self.replacement, (root / self.file).read_text())
        if not count:
            raise LookupError(f"{self.file} has changed. Give '{self.name}' a new pattern.")
        return text


_BASE = "c_kernels/src/base/"
_RUNTIME = "c_kernels/src/runtime/"
_CYCLE = "c_kernels/src/cycle/"
_FRONT_END = _CYCLE + "front_end/"
_GAUGE = "c_kernels/src/gauge/"
_COMPILER = "edge_models/compiler/"
_IMAGE = "edge_models/methods/cycle/image.py"

# As if the self-test's answer had been made anew with the fault in place.
NEW_KNOWN_ANSWER = Fault(
    "a self-test that passes",
    "gauge",
    _GAUGE + "gauge.c",
    r"==\s+SOH_GAUGE_EXPECTED_ANSWER",
    "!= 0u",
)

# fmt: off
FAULTS = [
    Fault("a rescaling that rounds down", "lstm", _RUNTIME + "rounding.h",
          r"(value >> divider, )1", r"\g<1>0"),
    Fault("a wrong shift in the LSTM's cell", "lstm", _RUNTIME + "lstm_units.c",
          r"(rounding\)+ >> )15", r"\g<1>14"),
    Fault("swapped gates in the LSTM", "lstm", _RUNTIME + "lstm_units.c",
          r"numbers->input_gate", "numbers->forget_gate"),
    Fault("a dropped bias", "partial", _RUNTIME + "dense.c",
          r"soh_le32_signed\(biases\[row\]\)", "0 * biases[row]"),
    Fault("a dropped zero point", "tops", _RUNTIME + "reduce.c",
          r"sum->start", "0"),
    Fault("a wrong constant in the softmax", "tops", _RUNTIME + "softmax.c",
          r"soh_divider\(22", "soh_divider(23"),

    Fault("charge counted 0.2 % low", "lstm", _FRONT_END + "whole_phase.c",
          r"phase->counts \+ ", "phase->counts - phase->counts / 500 + "),
    Fault("a histogram bin off by one", "partial", _FRONT_END + "histogram.c",
          r"\(bins\[i\] \+", "(bins[i > 0 ? i - 1 : 0] +"),
    Fault("a temperature scale that starts too low", "lstm", _FRONT_END + "grid.c",
          r"ZERO_CELSIUS \+ 500", "ZERO_CELSIUS + 490"),
    Fault("a landmark timed from the wrong start", "dsta-gru", _FRONT_END + "landmarks.c",
          r"cc_ms - (\(int64_t\))?start\.elapsed_ms", "cc_ms - start.elapsed_ms / 2"),
    Fault("a running mean of the wrong span", "tops", _CYCLE + "feature_vector.c",
          r"usable_cycles, settings->slow_cycles", "usable_cycles, settings->slow_cycles / 2"),
    Fault("a network's input rounded down", "lstm", _CYCLE + "feature_vector.c",
          r"scaled_q12\[i\] \+ 32", "scaled_q12[i]"),
    Fault("a stale history", "lstm", _CYCLE + "history.c",
          r"rows \+ \(i \+ 1u?\) \* row_bytes", "rows + (i > 0 ? i - 1 : 1) * row_bytes"),
    Fault("an unfamiliar cycle that is remembered", "partial", _CYCLE + "pipeline.c",
          r"#define LASTING_RUN 3", "#define LASTING_RUN 1"),
    Fault("an unfamiliar cycle that is called ok", "lstm", _CYCLE + "pipeline.c",
          r"return SOH_STATUS_UNFAMILIAR_TEMPERATURE", "return SOH_STATUS_OK"),
    Fault("a head that never runs", "lstm", _CYCLE + "pipeline.c",
          r"rows == NULL", "rows == NULL || model != NULL"),
    Fault("a head that is ignored", "partial", _CYCLE + "readout.c",
          r"head\[output\] \*", "head[output] * 0 *"),
    Fault("a dropped bias in the linear base", "tops", _CYCLE + "readout.c",
          r"readout->bias_q16", "readout->bias_q16 * (output != 1)"),
    Fault("a knot from its neighbour's output", "tops", _CYCLE + "readout.c",
          r"(OUTPUT_FIRST_KNOT \+ \S*knot) - 1u?", r"\1 / 2"),
    Fault("a wrong coefficient in the remaining life", "tops", _BASE + "power_of_two.c",
          r"45553", "35553"),
    Fault("a remaining life without its margin", "tops", _CYCLE + "readout.c",
          r"pace_q16 \+ margin_q16", "pace_q16"),
    Fault("an interval that ignores wear", "partial", _CYCLE + "spread.c",
          r"\* wear_cpct", "* wear_cpct * 0"),
    Fault("a restore that takes a damaged state", "lstm", "c_kernels/src/cell/state.c",
          r"if \((.*!= soh_crc32)", r"if (false && \1"),
    Fault("a pack that names its strongest cell", "partial", "c_kernels/src/cell/pack.c",
          r"soh_cpct < summary->weakest_cpct", "soh_cpct > summary->weakest_cpct"),

    Fault("a gauge that counts charge 0.5 % high", "gauge", _GAUGE + "stretch.c",
          r"rated_mah \* 7200000", "rated_mah * 7164000"),
    Fault("a gauge's lag of the wrong length", "gauge", _GAUGE + "stretch.c",
          r"#define SLOW_MS 300000", "#define SLOW_MS 400000"),
    Fault("a gauge that reads voltage 4 mV low", "gauge", _GAUGE + "hand_over.c",
          r"65536\.0 / 8000", "65536.0 / 8008"),
    Fault("a gauge that ignores its network", "gauge", _GAUGE + "cell_voltage.c",
          r"(voltage_q24, )added", r"\1added / 1024"),
    Fault("a gauge's tables without interpolation", "gauge", _GAUGE + "cell_voltage.c",
          r"if \(past > 0\)", "if (past > 100)"),
    Fault("a gauge's network fed the wrong centres", "gauge", _GAUGE + "cell_voltage.c",
          r"input_centres\[i\]", "input_centres[i / 2u]"),
    Fault("a gauge's correction at half its gain", "gauge", _GAUGE + "kalman.c",
          r"(score_q24, )30u", r"\g<1>31u"),
    Fault("a gauge that wears too slowly", "gauge", _GAUGE + "usage.c",
          r"86400000", "864000000"),
    Fault("a gauge's network fed at a scale of 0.7", "gauge", _GAUGE + "cell_voltage.c",
          r"(input_gains_q16\[i\])", r"\1 / 10 * 7"),
    Fault("a gauge's temperature stuck", "gauge", _GAUGE + "hand_over.c",
          r"soh_temperature_dc\(flags\)", "250"),
    Fault("a gauge's sleeps ten times too short", "gauge", _GAUGE + "recorder.c",
          r"(unseen_s = pause->gap_s)", r"\1 / 10u"),
    Fault("a gauge's charge rate doubled", "gauge", _GAUGE + "stretch.c",
          r"(>charge_rate_q16 = )weighted", r"\g<1>2 * weighted"),
    Fault("a gauge's misfit always zero", "gauge", _GAUGE + "measurement.c",
          r"(innovation->misfit_q24 = )", r"\g<1>0 * "),
    Fault("a gauge that adds no doubt after a reset", "gauge", _GAUGE + "filter.c",
          r"tuning->unseen_(health|trend)_variance_q30", "0"),
    Fault("a gauge that never searches for SOC", "gauge", _GAUGE + "measurement.c",
          r"(> tuning->search_above_q24)", r"\1 * 100"),
    Fault("a gauge that is never surprised", "gauge", _GAUGE + "monitors.c",
          r"surprise_q24 > 0", "surprise_q24 < 0"),
    Fault("a gauge's interval without its floor", "gauge", _GAUGE + "cell_state.c",
          r"gauge->settings->margin_floor", "0"),
    Fault("a gauge that says ok however badly it fits", "gauge", _GAUGE + "cell_state.c",
          r"status = SOH_STATUS_UNFAMILIAR_FEATURES", "status = SOH_STATUS_OK"),
    Fault("a gauge's resistance 2 % high", "gauge", _GAUGE + "cell_state.c",
          r"resistance_uv \* 1000", "resistance_uv * 1020"),
    Fault("a gauge's state of charge 2 % low", "gauge", _GAUGE + "cell_state.c",
          r"(SOH_STATE_SOC\], )2500", r"\g<1>2450"),
    Fault("a gauge's energy counted twice", "gauge", _GAUGE + "cell_state.c",
          r"(voltage, )26u", r"\g<1>25u"),
    Fault("a gauge that forgets its state", "gauge", _GAUGE + "saved_state.c",
          r"soh_cell_state_pack\(&own->packed, &state->cell_state\);", ""),

    Fault("swapped gates in the compiler", "lstm", _COMPILER + "lower_lstm.py",
          r"_BIASES = \(12, 14, 13, 15\)", "_BIASES = (12, 13, 14, 15)"),
    Fault("biases that the compiler drops", "partial", _COMPILER + "lower_dense.py",
          r"and not biases\.any\(\)", "and biases.any()"),
    Fault("a wrong shift in a compiled table", "lstm", _COMPILER + "tables.py",
          r"size << 2, 32\), 24", "size << 2, 32), 25"),
    Fault("a subtraction compiled as a sum", "tops", _COMPILER + "lower_binary.py",
          r'-1 if operator\.name == "SUB" else 1', "1"),

    Fault("a wrong shift in the image's centres", "lstm", _IMAGE,
          r"centres\) \* 2\*\*8", "centres) * 2**7"),
    Fault("gains 2 % high in the image", "partial", _IMAGE,
          r"2 \*\* \(30 \+ 12 - 8\)", "1.02 * 2 ** (30 + 12 - 8)"),
    Fault("the head's zero point left out of the image", "partial", _IMAGE,
          r" - head_steps \* zero_point", ""),
    Fault("the image's weights in reverse", "tops", _IMAGE,
          r"readout\.weights\]\)", "np.fliplr(readout.weights)])"),
]
# fmt: on
