"""Holds `reconfigure` and `restore` to brute force on seeded networks with real switchgear.

python scripts/hunt.py 0 3000       checks seeds 0 to 2999
python scripts/hunt.py --show 17    prints one seed's network, truth and answer
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from test_switchgear_properties import ask, check, pose, shown

COLUMNS = {
    "bus": "vn_kv min_vm_pu max_vm_pu",
    "ext_grid": "bus vm_pu va_degree",
    "trafo": "hv_bus lv_bus sn_mva vk_percent pfe_kw tap_pos shift_degree",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km max_i_ka in_service",
    "switch": "bus element et closed",
    "load": "bus p_mw q_mvar",
    "sgen": "bus p_mw q_mvar",
}


def show(seed):
    net, outage, options, truth = pose(seed)
    for table, columns in COLUMNS.items():
        if len(net[table]):
            print(table, net[table].filter(columns.split()).to_string(), "", sep="\n")
    print("restore" if outage else "reconfigure", outage or "", options)
    for name in ("present", "zone", "isolation", "dark", "standing", "one_way"):
        print(f"{name}:", shown(getattr(truth, name)))
    print("truth:", truth.best)
    result = ask(net, outage, options)
    print("answer:", result.status, result.loss_kw, "bound", result.bound, result.message)
    if result.solution is not None:
        print("open:", result.open_switches, result.metrics)
        print(result.switching.to_string())
    print(check(seed))


def hunt(seeds):
    counts, began = Counter(), time.monotonic()
    for seed in seeds:
        try:
            counts[check(seed, in_pandapower=seed % 10 == 0)] += 1
        except Exception as error:
            counts["failed"] += 1
            kind = "" if isinstance(error, AssertionError) else f"{type(error).__name__}: "
            print(f"seed {seed}: {kind}{' '.join(str(error).split())}", flush=True)
    failed = counts.pop("failed", 0)
    for outcome, count in sorted(counts.items()):
        print(f"{count:6} {outcome}")
    print(f"{failed} of {len(seeds)} seeds failed, in {time.monotonic() - began:.0f} s")
    return failed


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("start", type=int, nargs="?", default=0)
    parser.add_argument("stop", type=int, nargs="?", help="default: start + 100")
    parser.add_argument("--show", type=int, metavar="SEED")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.show is not None:
        show(args.show)
    elif hunt(range(args.start, args.start + 100 if args.stop is None else args.stop)):
        sys.exit(1)


if __name__ == "__main__":
    main()
