"""Ultraviolet spectra like those of drugs and their impurities."""

import numpy as np

from eluwatch.simulators.separation import Compound

Absorption = tuple[tuple[float, float, float], ...]

UV_COMPOUNDS = (
    Compound("paracetamol", 0.35, absorption=((196, 9, 9000), (244, 15, 6000), (284, 11, 900))),
    Compound("caffeine", 0.65, absorption=((204, 10, 11000), (231, 9, 2000), (273, 12, 4400))),
    Compound("theophylline", 0.5, absorption=((202, 10, 10500), (228, 9, 1900), (271, 12, 4600))),
    Compound("methylparaben", 1.1, absorption=((196, 8, 7000), (211, 6, 4000), (255.5, 14, 7000))),
    Compound("ethylparaben", 1.5, absorption=((196, 8, 6500), (211, 6, 3750), (255.7, 14, 6500))),
    Compound("nitroaniline", 1.85, absorption=((198, 9, 4500), (228, 11, 2600), (376, 30, 5800))),
    Compound("naproxen", 2.2, absorption=((212, 12, 4000), (231, 8, 12000), (267, 10, 900), (325, 9, 300))),
    Compound("ibuprofen", 2.7, absorption=((194, 7, 14000), (220, 7, 3000), (264, 7, 120))),
)
"""Sketches of these compounds' spectra, not measurements. The parabens are alike, as are the xanthines."""


def random_absorption(rng: np.random.Generator) -> Absorption:
    """An `absorption` for a `Compound`: an edge in the far ultraviolet and one to three bands above it."""
    bands = [(rng.uniform(195, 212), rng.uniform(9, 14), rng.uniform(3000, 9000))]
    centre_nm, response = rng.uniform(222, 275), rng.uniform(1500, 8000)
    for _ in range(rng.integers(1, 4)):
        # Bands are of like width in energy, so they widen with the square of the wavelength.
        bands.append((centre_nm, rng.uniform(8, 16) * (centre_nm / 250) ** 2, response))
        centre_nm += rng.uniform(20, 50)
        response *= np.exp(rng.uniform(-2.3, 0.5))
    return tuple((float(centre), float(sigma), float(size)) for centre, sigma, size in bands)
