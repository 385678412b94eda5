"""The virtual clock's decision time, against that of a TCP run whose messages really wait.

python benchmarks/virtual_clock.py [--link nb-iot] [--mode envelope] [--steps 6]
"""

import argparse

import tieline


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--link", default="nb-iot")
    parser.add_argument("--mode", default="envelope")
    parser.add_argument("--steps", type=int, default=6)
    given = vars(parser.parse_args())
    virtual, real = (tieline.run(transport=t, **given).summary for t in ("memory", "tcp"))
    print(
        f"virtual {virtual['decision_seconds']:.2f} s, of which {virtual['waiting_seconds']:.2f} "
        f"waiting; on the wall clock over TCP {real['wall_seconds']:.2f} s"
    )
    print(f"ratio {virtual['decision_seconds'] / real['wall_seconds']:.3f}")


if __name__ == "__main__":
    main()
