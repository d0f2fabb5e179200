"""The fast way through a block that holds nothing but bare numbers, as a diode array's spectra do.

numpy's loadtxt spends most of its time in Python's own conversion of each number. SciPy's Matrix Market
reader is several times faster and rounds the same, but overlooks whatever follows a number. So the form of
every cell and row is proven here first, and anything unusual is left to a slower way.
"""

import io
import sys

import numpy as np

from eluwatch.processing.injection import Floats

_DIGITS_AND_SIGNS = b"0123456789+-"
_EXPONENT, _END = b"e\n"


def lines_end_in_digits(text: str) -> bool:
    """Then none is blank or padded."""
    if not text.isascii() or not text[-1:].isdigit():
        return False
    codes = np.frombuffer(b"\n" + text.encode(), np.uint8)
    return not ((codes[1:] == _END) & (codes[:-1] - ord("0") >= 10)).any()


def _cells_are_numbers(cells: bytes) -> bool:
    """Of cells that each end in a line feed, and have only digits, signs, points and `e`."""
    codes = np.frombuffer(b"\n" + cells, np.uint8)
    digit = codes - ord("0") < 10
    sign = (codes == ord("-")) | (codes == ord("+"))
    opens = (codes == _END) | (codes == _EXPONENT)
    # A sign opens a number or its exponent; whatever else is no digit follows one.
    return bool((digit[1:] | (sign[1:] & opens[:-1]) | (~sign[1:] & digit[:-1])).all())


def _marks_are_in_order(marks: bytes, decimal: int) -> bool:
    """Of the block without its digits and signs: no cell has two marks, or any after its exponent."""
    codes = np.frombuffer(marks, np.uint8)
    point, exponent = codes == decimal, codes | 0x20 == _EXPONENT
    return not ((point[:-1] & point[1:]) | (exponent[:-1] & (point | exponent)[1:])).any()


def plain_matrix(block: str, delimiter: str, decimal: str) -> Floats | None:
    """Shape (lines, cells). None unless all lines have equally many cells, each like `-1.5` or `2E-03`."""
    # A blank first line or a padded one is common, and is seen at no cost.
    if not block.isascii() or delimiter == decimal or not block.partition("\n")[0][-1:].isdigit():
        return None
    data, parting, mark = block.encode(), delimiter.encode(), decimal.encode()
    if not data.endswith(b"\n"):
        data += b"\n"
    marks = data.translate(None, _DIGITS_AND_SIGNS)
    frame = marks.translate(None, mark + b"eE")
    width = frame.index(b"\n") + 1
    rows = len(frame) // width
    if frame != (parting * (width - 1) + b"\n") * rows or not _marks_are_in_order(marks, mark[0]):
        return None
    cells = data.translate(bytes.maketrans(parting + mark + b"E", b"\n.e"))
    if not _cells_are_numbers(cells):
        return None
    from scipy.io import mmread

    # It would start a thread for every core, for every block.
    vars(sys.modules[mmread.__module__])["PARALLELISM"] = 1
    header = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % (rows * width)
    try:
        values = np.asarray(mmread(io.BytesIO(header + cells.replace(b"+", b""))), dtype=np.float64)
    except (ValueError, OverflowError):
        return None
    return values.reshape(rows, width) if np.isfinite(values).all() else None
