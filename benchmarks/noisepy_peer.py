"""Time NoisePy's own functions, in its own interpreter, for bench_noise.

Its transforms and its pairs are timed, and not its slow detrending. It needs, without their other
dependencies: noisepy-seis and noisepy-seis-io. And: numpy<2, scipy, numba, obspy<1.5, pydantic,
pydantic-yaml, fsspec, psutil and tqdm.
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
    config.time_norm = noise.TimeNorm.NO
    config.freq_norm = noise.FreqNorm.NO

    begin = time.perf_counter()
    spectra = []
    for row in samples:
        whole = noise.noise_processing(config, row.reshape(48, -1))
        spectra.append(np.ascontiguousarray(whole[:, : whole.shape[1] // 2]))
    middle = time.perf_counter()
    found = []
    starts = 1800.0 * np.arange(48)
    for number, source in enumerate(spectra):
        conjugate = source.conj()
        for receiver in itertools.islice(spectra, number + 1, None):
            found.append(noise.correlate(conjugate, receiver, config, whole.shape[1], starts)[0][0])
    end = time.perf_counter()

    np.save(folder / "found.npy", found)
    print(json.dumps([(middle - begin) / len(samples), (end - middle) / len(found)]))
