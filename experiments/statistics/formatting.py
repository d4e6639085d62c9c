"""Numbers as text, the same in the terminal and in reports."""

import math


def percent(share: float | None, *, decimals: int = 1) -> str:
    """Only none and all are shown as 0% and 100%: one infeasible drop in a million must not round away."""
    if share is None or math.isnan(share):
        return "-"
    text = f"{share:.{decimals}%}"
    if share < 1 and float(text[:-1]) == 100:
        return f">{1 - 10.0 ** -(decimals + 2):.{decimals}%}"
    return text.removeprefix("-") if float(text[:-1]) == 0 else text


def with_interval(mean: float | None, half_width: float | None) -> str:
    """The mean to the second digit of its interval's half-width."""
    if mean is None or math.isnan(mean):
        return "-"
    if half_width is None or math.isnan(half_width):
        return f"{mean:.4g}"
    if half_width == 0:
        return f"{mean:.4g} ± 0"
    decimals = 1 - math.floor(math.log10(half_width))
    if decimals > 6:
        return f"{mean:.6g} ± {half_width:.1e}"
    return f"{mean:,.{max(decimals, 0)}f} ± {half_width:,.{max(decimals, 0)}f}"


def percent_with_interval(share: float | None, half_width: float | None) -> str:
    """To the hundredth of a point at most, without rounding a share to none or all."""
    if share is None:
        return "-"
    if half_width is None:
        return percent(share).removesuffix("%")
    decimals = 1 if half_width >= 0.005 else 2
    width = "<0.01" if 1e-12 < half_width < 5e-5 else f"{100 * half_width:.{decimals}f}"
    return f"{percent(share, decimals=decimals).removesuffix('%')} ± {width}"


def miss_difference(share: float | None, half_width: float | None) -> str:
    """In points, to the second digit of the interval: a rare miss must not round away."""
    return "-" if share is None else with_interval(100 * share, half_width and 100 * half_width)


def misses(share: float | None, half_width: float | None) -> str:
    """In percent. An interval that reaches below zero is given by its upper limit."""
    if share is not None and half_width and half_width > share:
        return f"{100 * share:.2g} (< {figures(100 * min(share + half_width, 1))})"
    return miss_difference(share, half_width)


def figures(value: float) -> str:
    """Three significant digits, or the whole number."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"


def kilobytes(size_bytes: float | None) -> str:
    return "-" if size_bytes is None or math.isnan(size_bytes) else figures(size_bytes / 1000)


def tenths(value: float | None) -> str:
    return "-" if value is None else f"{value:,.1f}"
