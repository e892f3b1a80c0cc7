"""Random LSTM and GRU operators for `programs.MAKERS`, from gentle ones to those at every limit."""

from edge.ops.recurrent import MAX_BIAS, MAX_ROW_SUM, MAX_SHIFT, UNITY


def random_layer(r, kind, many):
    width, units, steps = r.randint(1, 3), r.randint(1, 3), r.randint(1, 4)
    rows, most = kind.gates * units, r.choice((127, 32767, MAX_ROW_SUM // 3))
    weights = many(r, rows * width, -most, most), many(r, rows * units, -most, most)
    if r.random() < 0.6:  # the sums fall within the table
        biases, shifts = many(r, 4 * units, -(most << 18), most << 18), [most.bit_length() + 4] * rows
    else:
        biases, shifts = many(r, 4 * units, -MAX_BIAS, MAX_BIAS), many(r, rows, 0, MAX_SHIFT)
    sigmoid = many(r, r.choice((2, 3, 20)), 0, UNITY)
    settings = [width, units, r.choice((0, 9, 31)), r.randint(0, 1)]
    return (r.randint(1, steps) + kind.cells) * units, steps * width, (*weights, biases, shifts, sigmoid, settings)
