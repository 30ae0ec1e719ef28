"""The `.rie` accessor on cubes and trajectories."""

import xarray as xr

from rie_fast.model.study import Study
from rie_fast.storage.contents import stored_study


@xr.register_dataset_accessor("rie")
class RieAccessor:
    def __init__(self, data: xr.Dataset) -> None:
        self._data = data

    @property
    def study(self) -> Study:
        """The whole study that made this dataset, also after `.sel` and `.isel`."""
        return stored_study(self._data.attrs, "This dataset")
