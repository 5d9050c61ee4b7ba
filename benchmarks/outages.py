"""The N-1 table of the 136-bus feeder against textbook solves.

`n_minus_one` restores each of the 156 branch outages, on shuffled rows. The yardstick is 20 times
the median of three `textbook` proofs of the 33-bus feeder, each on another order of the rows.
"""

from harness import repeated, rounded, shuffled, timed

import feederlab as fl


def measure():
    table, ours = timed(fl.n_minus_one, shuffled(fl.load_case("mantovani136"), 0), progress=False)
    _, one = repeated(fl.reconfigure, fl.load_case("baran33"), method="textbook", solver="SCIP")
    yield {
        "outages proved": f"{(table.status == 'optimal').sum()} of {len(table)}",
        "the table, s": rounded(ours),
        "20 textbook solves, s": rounded(20 * one),
        "times faster": rounded(20 * one / ours),
    }
