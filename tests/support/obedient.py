"""A stand-in for a real device, for tests of one driver."""

from tests.support.virtual_home import VirtualClock


class ObedientDevice:
    """Both the gauge and the outlet of a device that takes `own_kw` when it is left alone."""

    problem = refusal = obstacle = None
    is_busy = False
    connections = heard_at = 0
    clock = VirtualClock()

    def __init__(self, own_kw):
        self.value = self.own_kw = own_kw

    def wording(self, kw):
        return kw

    def take_over(self):
        pass

    def command(self, kw):
        self.value = kw

    def release(self):
        self.value = self.own_kw

    def total_kwh(self):
        return 0.0

    def power(self, *_):
        return self
