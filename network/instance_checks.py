"""What makes an instance legal, whether it comes from a file or from Python."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.network.instance import Instance
from edgepad.support.arrays import Bools, Floats, Gains, Ints
from edgepad.support.errors import InputError

Numbers = NDArray[Any]

_FLOAT32 = np.finfo(np.float32)
_NEGLIGIBLE_SNR = 1e-12
_ABSURD_SNR = 1e9
_WATTS = "watts, not dBm"
_PER_USER = ("serving_cell", "bits", "deadline_s", "local_power_w")
_SCALARS = ("noise_w", "bandwidth_hz", "max_tx_power_w", "circuit_power_w", "amplifier_efficiency", "seed", "drop")


def check_layout(instance: Instance, *, matlab: bool = False) -> None:
    """Refuse wrong shapes and dtypes, without looking at a number or copying an array."""
    check = _Checks(matlab=matlab)
    shape = check.gain_array(instance.gain).shape
    for name in _PER_USER:
        check.vector(name, getattr(instance, name), shape, axis=0)
    check.vector("server_rate_bps", instance.server_rate_bps, shape, axis=1)
    for name in _SCALARS:
        if not isinstance(value := getattr(instance, name), int):
            check.scalar(name, value)
    if instance.neighbour_pairs is not None:
        pairs = _numbers("neighbour_pairs", instance.neighbour_pairs)
        if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
            raise InputError(f"neighbour_pairs has shape {pairs.shape}. Give a row of two cells for each pair.")
    for name, count, owner in (("user_xy_m", shape[0], "user"), ("site_xy_m", shape[1], "cell")):
        if (value := getattr(instance, name)) is not None and (found := _numbers(name, value).shape) != (count, 2):
            raise InputError(f"{name} has shape {found}. Give x and y for each {owner}: shape {(count, 2)}.")


def checked(instance: Instance, *, matlab: bool = False) -> Instance:
    """The instance with its proper shapes and dtypes, or an InputError for the first thing wrong with it.

    With `matlab`, the given cell numbers and the positions in messages count from 1. The result counts from 0.
    """
    check_layout(instance, matlab=matlab)
    check = _Checks(matlab=matlab)
    gain = check.gain_array(instance.gain)
    cells = gain.shape[1]

    def per_user(name: str) -> Numbers:
        return check.vector(name, getattr(instance, name), gain.shape, axis=0)

    def scalar(name: str, unit: str, *, zero: bool = False) -> float:
        return float(check.amounts(name, check.scalar(name, getattr(instance, name)), unit, zero=zero))

    serving_cell, bits, deadline_s, local_power_w = map(per_user, _PER_USER)
    server_rate_bps = check.vector("server_rate_bps", instance.server_rate_bps, gain.shape, axis=1)
    noise_w = scalar("noise_w", _WATTS)
    max_tx_power_w = scalar("max_tx_power_w", _WATTS, zero=True)
    efficiency = check.scalar("amplifier_efficiency", instance.amplifier_efficiency)
    legal_efficiency = (efficiency > 0) & (efficiency <= 1)
    check.refuse("amplifier_efficiency", efficiency, ~legal_efficiency, "Give a share in (0, 1], such as 0.4 for 40%.")
    return Instance(
        gain=check.gains(gain, snr_per_gain=max_tx_power_w / noise_w),
        serving_cell=check.cell_numbers("serving_cell", serving_cell, cells),
        bits=check.amounts("bits", bits, "bits"),
        deadline_s=check.amounts("deadline_s", deadline_s, "seconds"),
        local_power_w=check.amounts("local_power_w", local_power_w, _WATTS, zero=True),
        server_rate_bps=check.amounts("server_rate_bps", server_rate_bps, "bit/s", zero=True, unlimited=True),
        noise_w=noise_w,
        bandwidth_hz=scalar("bandwidth_hz", "hertz"),
        max_tx_power_w=max_tx_power_w,
        circuit_power_w=scalar("circuit_power_w", _WATTS, zero=True),
        amplifier_efficiency=float(efficiency),
        neighbour_pairs=check.neighbour_pairs(instance.neighbour_pairs, cells),
        user_xy_m=check.places("user_xy_m", instance.user_xy_m),
        site_xy_m=check.places("site_xy_m", instance.site_xy_m),
        seed=check.counter("seed", instance.seed),
        drop=check.counter("drop", instance.drop),
    )


def _numbers(name: str, value: object) -> Numbers:
    """`value` as an array of real numbers, in the precision that it came in."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them with numbers.")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"{name} is not a rectangular array of numbers. Give all its rows the same length.") from None
    if array.dtype.kind == "c":
        remedy = "Give power gains: the squared magnitude of each amplitude." if name == "gain" else "Give real ones."
        raise InputError(f"{name} holds complex numbers. {remedy}")
    if array.dtype.kind not in "biuf":
        found = "text" if array.dtype.kind in "SUT" else "objects (such as None, a cell array or a struct)"
        raise InputError(f"{name} holds {found}. Give a plain array of numbers.")
    return array.view(np.uint8) if array.dtype.kind == "b" else array


@dataclass(frozen=True, kw_only=True)
class _Checks:
    """The checks, worded in the notation of NumPy or of MATLAB."""

    matlab: bool

    def refuse(self, name: str, values: Numbers, wrong: Bools, remedy: str) -> None:
        """Raise for the first wrong entry, if there is one."""
        if not wrong.any():
            return
        index = np.unravel_index(np.argmax(wrong), values.shape)
        if index:
            position = ", ".join(str(i + self.matlab) for i in index)
            name += f"({position})" if self.matlab else f"[{position}]"
        count = np.count_nonzero(wrong)
        others = f" (one of {count} such values)" if count > 1 else ""
        raise InputError(f"{name} is {str(values[index]).removesuffix('.0')}{others}. {remedy}")

    def gain_array(self, value: object) -> Numbers:
        gain = _numbers("gain", value)
        if self.matlab and gain.ndim == 2:  # MATLAB drops trailing dimensions of size one
            gain = gain[:, :, None]
        if gain.ndim != 3:
            raise InputError(f"gain has shape {gain.shape}. Give it three axes: user, cell, subchannel.")
        for size, axis in zip(gain.shape, ("users", "cells", "subchannels"), strict=True):
            if size == 0:
                raise InputError(f"gain has shape {gain.shape}, so there are no {axis}. Give at least one.")
        return gain

    def gains(self, gain: Numbers, snr_per_gain: float) -> Gains:
        """Linear power gains as float32. `snr_per_gain` is the power cap over the noise."""
        self.refuse("gain", gain, ~np.isfinite(gain), "Give a finite linear power gain, or 0 for no link.")
        self.refuse("gain", gain, gain < 0, "Gains are linear powers, never negative. If in dB, give 10^(dB/10).")
        # Gains above 1 are fine in units of the noise, but then noise_w is about 1 too.
        if np.count_nonzero(gain > 1) > gain.size / 2 and float(np.median(gain)) * snr_per_gain > _ABSURD_SNR:
            remedy = "If these are losses in dB, give 10^(-dB/10); if they are divided by the noise, set noise_w to 1."
            self.refuse("gain", gain, gain > 1, f"That is more power received than sent. {remedy}")
        if gain.dtype.itemsize > 4:
            # A gain that rounds to zero is harmless as long as no receiver could have noticed it.
            audible = np.float64(_NEGLIGIBLE_SNR / snr_per_gain if snr_per_gain else np.inf)
            lost = (gain > _FLOAT32.max) | ((gain < _FLOAT32.tiny) & (gain > audible))
            remedy = "Gains are kept as float32 (1.2e-38 to 3.4e38). Scale gain and noise_w by the same factor."
            self.refuse("gain", gain, lost, remedy)
        return np.ascontiguousarray(gain, dtype=np.float32)

    def vector(self, name: str, value: object, gain_shape: tuple[int, ...], axis: int) -> Numbers:
        """A row, a column or a flat array with one entry for each place along an axis of the gains."""
        array, length = _numbers(name, value), gain_shape[axis]
        if array.size != length or max(array.shape, default=1) != length:
            raise InputError(
                f"{name} has shape {array.shape}, but gain has shape {gain_shape}. Give one value for each "
                f"{('user', 'cell')[axis]} ({length}), or put gain's axes in the order user, cell, subchannel."
            )
        return array.reshape(length)

    def scalar(self, name: str, value: object) -> Numbers:
        array = _numbers(name, value)
        if array.size != 1:
            raise InputError(f"{name} has shape {array.shape}. Give one number for the whole network.")
        return array.reshape(())

    def amounts(self, name: str, values: Numbers, unit: str, *, zero: bool = False, unlimited: bool = False) -> Floats:
        """Positive, finite quantities; `zero` and `unlimited` also allow 0 and inf."""
        if not values.ndim and 0 < float(values) < np.inf:  # a campaign checks each of its drops, so this is worth it
            return np.asarray(values, np.float64)
        legal = (values >= 0 if zero else values > 0) & (np.isfinite(values) | unlimited)
        least = "of 0 or more" if zero else "above 0"
        remedy = f"Give a finite number {least}, in {unit}{', or inf for no limit' if unlimited else ''}."
        self.refuse(name, values, ~legal, remedy)
        return np.asarray(values, dtype=np.float64, order="C")

    def cell_numbers(self, name: str, values: Numbers, cells: int) -> Ints:
        first = int(self.matlab)
        last = first + cells - 1
        remedy = f"Give whole cell numbers from {first} to {last}, as gain has {cells} along its second axis."
        self.refuse(name, values, ~np.isfinite(values) | (values != np.floor(values)), remedy)
        if self.matlab and values.min() == 0 and values.max() < cells:
            remedy = f"In a .mat file cells count from 1. Add 1 to {name}."
        elif not self.matlab and values.min() > 0 and values.max() == cells:
            remedy = f"Cells count from 0 to {last} (from 1 only in .mat files). Subtract 1 from {name}."
        self.refuse(name, values, (values < first) | (values > last), remedy)
        return np.ascontiguousarray(values, dtype=np.int64) - first

    def neighbour_pairs(self, value: object, cells: int) -> Ints | None:
        if value is None:
            return None
        pairs = _numbers("neighbour_pairs", value)
        if pairs.size == 0:
            return np.empty((0, 2), dtype=np.int64)
        return self.cell_numbers("neighbour_pairs", pairs, cells)

    def places(self, name: str, value: object) -> Floats | None:
        if value is None:
            return None
        xy_m = _numbers(name, value)
        self.refuse(name, xy_m, ~np.isfinite(xy_m), "Give a finite position in metres.")
        return np.ascontiguousarray(xy_m, dtype=np.float64)

    def counter(self, name: str, value: object) -> int:
        number = value if isinstance(value, int) else self.scalar(name, value).item()
        if not (0 <= number < 2**64 and number == int(number)):
            raise InputError(f"{name} is {number}. Give a whole number from 0 to 2^64 - 1.")
        return int(number)
