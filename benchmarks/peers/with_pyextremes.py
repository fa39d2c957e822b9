"""Prints pyextremes' seconds for a file's 100-year level with its interval, and the level."""

import sys
import time

import pandas
from pyextremes import EVA

if __name__ == "__main__":
    began = time.perf_counter()
    model = EVA(pandas.read_csv(sys.argv[1], index_col=0, parse_dates=True).squeeze())
    model.get_extremes("BM", block_size="365.2425D")
    model.fit_model("MLE", distribution="genextreme")
    level = model.get_return_value(100, alpha=0.95, n_samples=1000)[0]
    print(time.perf_counter() - began, level)
