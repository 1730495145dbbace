"""Time NoisePy's own functions, in its own interpreter, for bench_noise.

They are those that its own job calls: cutting and detrending, transforms, and a call for each
pair. Install noisepy-seis and noisepy-seis-io with --no-deps, and then numpy<2, scipy, numba,
obspy<1.5, pydantic, pydantic-yaml, fsspec, psutil and tqdm.
"""

import importlib
import importlib.util
import itertools
import json
import sys
import time
import types
from pathlib import Path

import numpy as np

if __name__ == "__main__":
    # The package itself would import clients for cloud stores, which these functions do not use.
    package = types.ModuleType("noisepy.seis")
    package.__path__ = importlib.util.find_spec("noisepy.seis").submodule_search_locations
    sys.modules["noisepy.seis"] = package
    noise = importlib.import_module("noisepy.seis.noise_module")

    folder = Path(sys.argv[1])
    samples = np.load(folder / "samples.npy")
    config = noise.ConfigParameters(
        sampling_rate=20, cc_len=1800, step=1800, maxlag=100, substack=False
    )
    config.inc_hours = 24
    config.time_norm = noise.TimeNorm.NO
    config.freq_norm = noise.FreqNorm.NO

    begin = time.perf_counter()
    spectra = []
    for row in samples:
        channel = types.SimpleNamespace(data=row, sampling_rate=20, start_timestamp=0.0)
        _, starts, windows = noise.cut_trace_make_stat(config, channel)
        whole = noise.noise_processing(config, windows)
        spectra.append(whole[:, : whole.shape[1] // 2].astype(np.complex64))
    middle = time.perf_counter()
    found = []
    for number, source in enumerate(spectra):
        conjugate = source.conj()
        for receiver in itertools.islice(spectra, number + 1, None):
            found.append(noise.correlate(conjugate, receiver, config, whole.shape[1], starts)[0][0])
    end = time.perf_counter()

    np.save(folder / "found.npy", found)
    print(json.dumps([(middle - begin) / len(samples), (end - middle) / len(found)]))
