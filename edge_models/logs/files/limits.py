"""How much input is read. Each limit is checked before the work that it guards."""

from dataclasses import dataclass

from edge_models.base.errors import LogError


@dataclass(frozen=True)
class Limit:
    most: int
    what: str
    advice: str = "Split it into smaller files."

    def check(self, amount: float) -> None:
        if amount > self.most:
            raise LogError(f"it is past the limit of {self.most:,} {self.what}. {self.advice}")


ROWS = Limit(50_000_000, "rows")
COLUMNS = Limit(2_000, "columns", "Export only time, voltage, current and temperature.")
LINE_BYTES = Limit(1_000_000, "bytes in a line", "Check that it is a table with one row a line.")
FILE_BYTES = Limit(4_000_000_000, "bytes in a file, packed or unpacked")
TRACE_BYTES = Limit(100_000_000_000, "bytes in a trace, packed or unpacked")
PACKING_RATIO = Limit(
    200, "times its packed size when unpacked", "If it is a log, unpack it first."
)
# Workbooks and MATLAB 5 files are unpacked whole, in memory.
UNPACKED_BYTES = Limit(1_000_000_000, "bytes when unpacked", "Export it as CSV.")
SHEET_CELLS = Limit(50_000_000, "cells in a worksheet", "Export it as CSV.")
BATCH_BYTES = Limit(16_000_000_000, "bytes in a MATLAB 7.3 file")
DOWNLOAD_BYTES = Limit(16_000_000_000, "bytes in a download", "It is not the expected file.")
ARCHIVE_BYTES = Limit(4_000_000_000, "bytes in an unpacked download", DOWNLOAD_BYTES.advice)
ARCHIVE_FILES = Limit(10_000, "files in a download", DOWNLOAD_BYTES.advice)
SIDE_FILE_BYTES = Limit(50_000_000, "bytes in a list of cells, cycles or operations")
