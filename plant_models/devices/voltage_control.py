"""Tap changers, capacitor banks and inverters: the volt-pressure paper's (20) to (24), and the first term of (57)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hcng_base.arrays import Floats, Ints, field, records
from plant_models.channels import Block, Channel, names
from plant_models.devices.base import Bound, Equipment, Works
from plant_models.inputs import Entry, given
from scenarios.schema.case import Case

DAY_S = 86400


class Wiring(NamedTuple):
    """Where the devices are, as rows of the case's buses and sites."""

    tap_bus: Ints
    capacitor_bus: Ints
    inverter_bus: Ints
    inverter_site: Ints

    @classmethod
    def of(cls, case: Case) -> "Wiring":
        control, buses, unit_bus = case.voltage_control, list(case.network.buses), {u.name: u.bus for u in case.units}
        assert control
        sites = [names(case.renewables).index(inverter.name) for inverter in control.inverters]
        at = (
            [unit_bus[tap.unit] for tap in control.tap_changers],
            [bank.bus for bank in control.capacitors],
            [case.renewables[site].bus for site in sites],
        )
        taps, banks, inverters = (np.array([*map(buses.index, group)], int) for group in at)
        return cls(taps, banks, inverters, np.array(sites, int))


class VoltageControl(Equipment):
    def __init__(self, case: Case, works: Works) -> None:
        super().__init__(case, works)
        assert case.voltage_control
        assert works.grid
        self._control = control = case.voltage_control
        self._grid, self._wiring, self._horizon_s = works.grid, Wiring.of(case), case.time.horizon_s
        self._taps = taps = len(control.tap_changers)
        self._low, self._high = np.array([device.span for device in control.stepped]).reshape(-1, 2).T
        self._most_moves = field(control.stepped, "max_moves_per_day", np.inf)
        self._tapped = np.array([names(case.units).index(tap.unit) for tap in control.tap_changers], int)
        self._step_pu, self._step_mvar = field(control.tap_changers, "step_pu"), field(control.capacitors, "step_mvar")
        self._mvar_per_mw = field(control.inverters, "mvar_per_mw")
        self._rating_mva = field(control.inverters, "rating_mva", np.inf)
        self._buses = len(case.network.buses)

        self._stepped = records(len(control.stepped), "position moves refused_moves")
        self._banks = records(len(control.capacitors), "reactive_mvar")
        self._inverters = records(len(control.inverters), "reactive_mvar available_mvar")
        self._total, self._clock_s = records(1, "voltage_deviation_pu"), np.zeros(1)
        self.blocks = [
            Block("tap_changer", names(control.tap_changers), self._stepped[:taps]),
            Block("capacitor", names(control.capacitors), self._stepped[taps:]),
            Block("capacitor", names(control.capacitors), self._banks),
            Block("inverter", names(control.inverters), self._inverters),
            Block("system", ["grid"], self._total),
        ]
        self.state = [self._stepped, self._banks, self._inverters, self._total, self._clock_s]

    @staticmethod
    def is_in(case: Case) -> bool:
        return case.voltage_control is not None

    @staticmethod
    def setpoints(case: Case) -> dict[str, list[Entry]]:
        control = case.voltage_control
        assert control
        return {
            "position": given("tap_changer", control.tap_changers, "position")
            + given("capacitor", control.capacitors, "position"),
            "inverter_mvar": given("inverter", control.inverters, "reactive_mvar"),
        }

    @staticmethod
    def bounds(case: Case) -> Iterator[Bound]:
        control = case.voltage_control
        assert control
        for kind, device in zip(control.stepped_kinds, control.stepped, strict=True):
            yield Bound("unit", Channel(kind, device.name, "commanded_position"), *device.span, 1)
            if device.max_moves_per_day is not None:
                yield Bound("unit", Channel(kind, device.name, "refused_moves"), None, 0, 1)

    def drive(self, step_s: float) -> None:
        self._count_time(step_s)
        self._move(step_s)
        unit_node = self._grid.unit_node  # any unit at a node may be the one to set its voltage
        raised_pu = self._step_pu * self._stepped["position"][: self._taps]
        self.works.devices.units["vm_pu"] += (unit_node[:, None] == unit_node[self._tapped]) @ raised_pu
        self._drive_inverters()

    def book(self, step_s: float) -> None:
        vm_pu = self._grid.vm_pu
        live = np.isfinite(vm_pu)
        self._banks["reactive_mvar"] = self._nominal_mvar * np.where(live, vm_pu, 0)[self._wiring.capacitor_bus] ** 2
        self._total["voltage_deviation_pu"] = deviation_pu = np.abs(vm_pu[live] - self._control.reference_pu).sum()
        self.works.totals["cost_per_h"] += self._control.deviation_per_pu_h * deviation_pu

    def restored(self) -> None:
        self._switch_banks()

    @property
    def _nominal_mvar(self) -> Floats:
        return self._step_mvar * self._stepped["position"][self._taps :]

    def _count_time(self, step_s: float) -> None:
        """The count of moves starts afresh every 24 hours, and whenever the case's day is repeated."""
        began_s = self._clock_s[0] % self._horizon_s if step_s else 0.0
        if not step_s or began_s % DAY_S < step_s:
            self._stepped["moves"] = 0
        self._clock_s[0] = began_s + step_s

    def _move(self, step_s: float) -> None:
        """Towards the position nearest the command, as far as the day's moves last. The start costs no move."""
        out = self._stepped
        asked = np.floor(self.works.inputs["position"] + 0.5).clip(self._low, self._high)
        wanted = np.where(np.isnan(asked), 0, asked - out["position"])
        left = self._most_moves - out["moves"] if step_s else np.inf
        made = wanted.clip(-left, left)
        out["refused_moves"] = np.abs(wanted - made)
        if made.any():
            out["position"] += made
            out["moves"] += np.abs(made) * (step_s > 0)
            self._switch_banks()

    def _switch_banks(self) -> None:
        self._grid.set_shunts(np.bincount(self._wiring.capacitor_bus, self._nominal_mvar, self._buses).astype(float))

    def _drive_inverters(self) -> None:
        """|Q| ≤ P tan φ and P² + Q² ≤ S². Active power comes first."""
        power_mw, out = self.works.devices.renewable_out["power_mw"][self._wiring.inverter_site], self._inverters
        room_mvar = np.minimum(self._mvar_per_mw * power_mw, np.sqrt(np.maximum(self._rating_mva**2 - power_mw**2, 0)))
        out["available_mvar"] = room_mvar
        out["reactive_mvar"] = self.works.inputs["inverter_mvar"].clip(-room_mvar, room_mvar)
        np.add.at(self.works.bus_mva, self._wiring.inverter_bus, 1j * out["reactive_mvar"])
