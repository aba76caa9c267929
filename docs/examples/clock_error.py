"""Delivery against the tags' clock error, with and without a site that allows for it."""

import matplotlib.pyplot as plt

import bsn_rx

errors_ppm = [30, 300, 3000, 20_000]
grid = {"link.clock_ppm": [50, 20_000], "simulation.clock_error_ppm": errors_ppm}
site = bsn_rx.vary(bsn_rx.example_site(tags_per_core=6, antennas=2), {"control.policy": "none"})
rows = bsn_rx.sweep(site, grid, seeds=[1], frames=10)

for allowed_ppm in grid["link.clock_ppm"]:
    percent = [100 * row["delivery"] for row in rows if row["link.clock_ppm"] == allowed_ppm]
    print(f"clock_ppm = {allowed_ppm}:", *(f"{value:.1f}%" for value in percent))
    plt.semilogx(errors_ppm, percent, "o-", label=f"clock_ppm = {allowed_ppm}")
plt.xlabel("Clocks within ± (ppm)")
plt.ylabel("Packets delivered (%)")
plt.legend()
plt.savefig("clock_error.png")
