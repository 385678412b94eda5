"""A quantiser with error feedback: four bits an entry, and what they miss goes with the next."""

import numpy as np

import tieline

LEVELS = 7  # On each side of zero.


class FourBits:
    """Both ends keep the sum of all that was sent, and the sender sends what that still lacks."""

    def __init__(self, settings) -> None:
        self.known = np.zeros(settings.time.horizon)

    def encode(self, vector: np.ndarray) -> bytes:
        error = vector - self.known
        unit = np.float32(abs(error).max() / LEVELS)
        codes = np.rint(error / (unit or 1) + LEVELS).astype(np.uint8)
        pairs = np.resize(codes, (len(codes) - len(codes) // 2, 2))
        data = unit.tobytes() + (16 * pairs[:, 0] + pairs[:, 1]).tobytes()
        self.decode(data)
        return data

    def decode(self, data: bytes) -> np.ndarray:
        unit = np.frombuffer(data[:4], np.float32)
        pairs = np.frombuffer(data[4:], np.uint8)
        codes = np.column_stack(np.divmod(pairs, 16)).ravel()[: len(self.known)]
        self.known = self.known + unit * (codes - float(LEVELS))
        return self.known


four_bits = tieline.Method("four-bits", encoding=FourBits)

if __name__ == "__main__":
    comparison = tieline.compare(modes=["admm", four_bits], transport="memory", steps=24)
    print(comparison.table[["mode", "closed_loop_cost", "household_wire_bytes_each"]])
