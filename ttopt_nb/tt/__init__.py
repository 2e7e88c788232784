"""The paper: maxvol, index sets, the mapping, the selection and the sweep."""
