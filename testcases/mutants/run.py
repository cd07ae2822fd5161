"""Show that the suite catches every mutant, and that the explorer finds and shrinks enough."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from mutants.catalogue import MUTANTS
from mutants.trial import explorer_finds, suite_catches

SEED, STEPS, RERUNS = 1, 300, 10
MIN_DISCOVERIES = 5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="MUTANT", help="default: all of them")
    parser.add_argument("--seed", type=int, default=SEED, help="the explorer's, for every mutant")
    parser.add_argument("--suite-only", action="store_true", help="leave the explorer out")
    args = parser.parse_args()
    if unknown := set(args.names) - MUTANTS.keys():
        parser.error(f"there is no mutant {min(unknown)}. Use any of: {', '.join(MUTANTS)}")
    chosen = [MUTANTS[name] for name in dict.fromkeys(args.names or MUTANTS)]
    for_explorer = [] if args.suite_only else [m for m in chosen if m.is_for_explorer]

    results = Path(tempfile.mkdtemp(prefix="voldlab-mutants-"))
    print(f"Logs, mutated sources and the tests that are written go to {results}", flush=True)
    started, caught, discoveries = time.monotonic(), 0, 0
    for mutant in chosen:
        (folder := results / mutant.name).mkdir()
        source = mutant.apply(folder)
        caught += (is_caught := suite_catches(mutant, source, folder))
        print(f"{mutant.name}\n  suite:   {'caught' if is_caught else 'MISSED'}", flush=True)
        if mutant in for_explorer:
            discovery = explorer_finds(source, folder, args.seed, STEPS, RERUNS)
            discoveries += bool(discovery and discovery.counts)
            print(f"  explore: {discovery or f'nothing in {STEPS} steps'}", flush=True)

    needed = min(MIN_DISCOVERIES, len(for_explorer))
    print(
        f"The suite caught {caught} of {len(chosen)}. The explorer found, shrank and reproduced "
        f"{discoveries} of {len(for_explorer)}; {needed} are needed. "
        f"That took {time.monotonic() - started:.0f} s."
    )
    return 0 if caught == len(chosen) and discoveries >= needed else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
    except (ValueError, RuntimeError, OSError) as error:
        print(f"mutants: {error}", file=sys.stderr)
        sys.exit(3)
