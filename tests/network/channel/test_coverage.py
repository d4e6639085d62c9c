"""The power-law model, against stochastic geometry."""

import numpy as np

import edgepad


def test_coverage_among_poisson_sites_is_the_closed_form(tmp_path):
    """Andrews, Baccelli and Ganti, IEEE Trans. Commun. 59(11), 2011: exponent 4, Rayleigh fading, and no noise."""
    rng, sir = np.random.default_rng(0), []
    settings = {"propagation.exponent": 4, "propagation.shadowing_db": 0, "propagation.min_distance_m": 0.1}
    settings |= {"network.subchannels": 4, "network.channel": "dense"}
    for drop in range(8):
        for name, count, half_side_m in (("sites", rng.poisson(900), 15_000), ("users", 1000, 7500)):
            settings[f"network.{name}"] = path = tmp_path / f"{name}{drop}.csv"
            xy_m = rng.uniform(-half_side_m, half_side_m, (count, 2))
            np.savetxt(path, xy_m, "%.2f", ",", header="x_m,y_m", comments="")
        instance = edgepad.draw("loaded", drop, settings=settings)
        own = instance.gain[np.arange(1000), instance.serving_cell]
        sir.append(own / (instance.gain.sum(axis=1, dtype=float) - own))
    threshold = np.array([0.1, 1, 10])
    closed_form = 1 / (1 + np.sqrt(threshold) * np.arctan(np.sqrt(threshold)))
    np.testing.assert_allclose(closed_form, [0.912, 0.560, 0.200], atol=5e-4)
    np.testing.assert_allclose((np.ravel(sir)[:, None] > threshold).mean(axis=0), closed_form, atol=0.012)
