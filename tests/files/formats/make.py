"""Writes this folder's small files with the libraries that people use, as the tests expect them.

It needs NumPy, SciPy, pandas, openpyxl and pyarrow.
"""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import scipy.sparse

small = np.array([[1.5, np.nan, 3], [np.nan, np.nan, np.nan], [4, 0, -0.25]])
np.save("fortran.npy", np.asfortranarray(small.astype(">f4")))
np.savez_compressed("dense.npz", small)
np.save("whole.npy", np.array([[1, 2, 5], [1, 3, 4]], dtype=np.int16))
entries = scipy.sparse.coo_array(([1.5, 3, 4, 0], ([0, 0, 2, 2], [0, 2, 0, 1])), shape=(3, 3))
for form in ["coo", "csc", "dia"]:
    scipy.sparse.save_npz(f"{form}.npz", entries.asformat(form))

houses = pd.DataFrame(
    {
        "area": [50, 80.5, None, 120, 95, 70],
        "garden": [False, True, False, True, False, True],
        "zone": ["north, far", "south", "east", "north, far", "south", "east"],
        "sold": [datetime.date(2024, 1, day) for day in range(1, 7)],
        "price": [150, 240, 170, 330, 250, 205],
    }
)
houses.to_csv("houses.csv", index=False)
houses.set_axis(list("abcdef")).to_parquet("houses.parquet", compression="zstd")

book = openpyxl.Workbook()
sheet = book.create_sheet("Rates")
for row in [["Rates by year"], [], ["land", 2001, 2002], ["x", 1.5, "#N/A"], ["y, z", None, 0.1]]:
    sheet.append([None, *row])
sheet = book.create_sheet("Houses")
for row in [houses.columns, *houses.itertuples(index=False)]:
    sheet.append([None if pd.isna(cell) else cell for cell in row])
book.save("book.xlsx")
