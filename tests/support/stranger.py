"""A household that knows only docs/protocol.md, pyzmq, msgpack and the standard library."""

import json
import struct
import sys
from pathlib import Path

import msgpack
import zmq

bundle = json.loads(Path(sys.argv[1]).read_text())
settings, battery = bundle["settings"], bundle["battery"]
N, T = settings["time"]["horizon"], settings["time"]["step_minutes"] / 60
RATINGS = ("max_charge_kw", "max_discharge_kw", "retention")
RATINGS += ("charge_efficiency", "discharge_efficiency")
up, down, alpha, beta, gamma = ratings = [battery[name] for name in RATINGS]
capacity, readings, lag = battery["capacity_kwh"], bundle["net_kw"], bundle["lag"]
vector = struct.Struct(f"<{N}{'f' if settings['network']['precision'] == 'float32' else 'd'}")
assert beta == gamma == 1, "without losses the projection needs no QP solver"


def nearest(wish, x):
    """Hildreth's method: project on each limit in turn, and keep its multiplier."""
    limits = []
    for n in range(N):
        unit = [float(k == n) for k in range(N)]
        stored = [T * alpha ** (n - k) * (k <= n) for k in range(N)]
        drift = alpha ** (n + 1) * x
        limits += [(unit, up), ([-a for a in unit], down)]
        limits += [(stored, capacity - drift), ([-a for a in stored], drift)]
    v, multipliers = list(wish), [0.0] * len(limits)
    for _ in range(20_000):
        largest = 0.0
        for i, (row, limit) in enumerate(limits):
            excess = sum(a * b for a, b in zip(row, v, strict=True)) - limit
            change = max(excess / sum(a * a for a in row), -multipliers[i])
            multipliers[i] += change
            v = [b - change * a for a, b in zip(row, v, strict=True)]
            largest = max(largest, abs(change))
        if largest < 1e-9:
            break
    return v


def envelope(x):
    def soon(energy, rate):
        return 0 if energy <= T * rate else 1 if energy <= 3 * T * rate else 2

    least, most = [], []
    for n in range(1, N + 1):
        s = T * sum(alpha**k for k in range(n))
        least.append(max(-(alpha**n) * x, -s * down))
        most.append(min(capacity - alpha**n * x, s * beta * up))
    return 3 * soon(capacity - x, up) + soon(x, down), vector.pack(*least), vector.pack(*most)


socket = zmq.Context().socket(zmq.DEALER)
if keys := bundle["keys"]:
    socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = (
        keys[name].encode() for name in ("public", "secret", "parent")
    )
socket.connect(f"tcp://{bundle['connect']}")
extent = [[capacity, 0, None, None, False]] if settings["mode"] == "broadcast" else []
hello = bundle["name"], bundle["fingerprint"], 3 if extent else 1, ratings, *extent
socket.send(msgpack.packb([0, 2, *hello]))

ORDER = ("round", "price", "fresh", "weighted", "apply", "level", "opening_price", "envelope")
FLAGS = ("fresh", "weighted", "envelope")
now, last_round, plan, x, net, power = 0, 0, [0.0] * N, battery["initial_soc_kwh"], 0, 0
while True:
    kind, *fields = msgpack.unpackb(socket.recv())
    if kind in (2, 7):
        sys.exit(fields[0] if fields else 0)
    if kind != 3:
        continue
    step, bits, *values = [*fields, 0]
    order = {
        name: name in FLAGS or values.pop(0) for bit, name in enumerate(ORDER) if bits >> bit & 1
    }
    if "price" in order:
        base = [0.0] * N if "fresh" in order else plan
        weight = up + down if "weighted" in order else 1
        price = vector.unpack(order["price"] or bytes(vector.size))
        plan = nearest([b - weight * p for b, p in zip(base, price, strict=True)], x)
        last_round = order.get("round") or order["apply"]
    if "round" in order:
        socket.send(msgpack.packb([4, now, 0b11, last_round, vector.pack(*plan)]))
        continue
    follows = step == now + 1 and order.get("apply") == last_round
    while now < step:
        net, power = readings[lag + now], plan[0] if follows else 0
        x, now = alpha * x + T * power, now + 1
    plan, last_round = plan[1:] + plan[-1:] if follows else [0.0] * N, 0
    forecast = vector.pack(*(readings[now + (n % lag if lag else n)] for n in range(N)))
    bits, rest = (0b111 << 11, envelope(x)) if "envelope" in order else (0, ())
    socket.send(msgpack.packb([4, now, 0b111100 | bits, forecast, x, net, power, *rest]))
