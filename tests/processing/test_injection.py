import pickle

import numpy as np
import pytest

from eluwatch.processing import Injection, Spectra, Trace
from eluwatch.processing.injection import VendorPeak


def test_an_injection_can_be_handed_to_another_process_and_stays_read_only():
    time_min = np.arange(3.0)
    sent = Injection(
        "run.txt",
        traces=(Trace("RI", "mV", time_min, np.array([1.0, 5.0, 2.0])),),
        spectra=Spectra(time_min, np.array([254.0]), np.ones((3, 1))),
        vendor_peaks={"RI": (VendorPeak(1.0, area=7.0),)},
    )
    got = pickle.loads(pickle.dumps(sent))
    assert got.traces[0].values.tolist() == [1, 5, 2]
    assert got.vendor_peaks["RI"][0].area == 7
    assert not got.traces[0].values.flags.writeable and not got.spectra.absorbance_mau.flags.writeable
    with pytest.raises(TypeError):
        got.vendor_peaks["UV"] = ()
