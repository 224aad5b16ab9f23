"""xarray opens a store as one tree, whatever its units and its task."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import inchworm_fga as ifga
from tests.physics.test_units import BATH, SPRING

PACKET = ifga.Gaussian(centre="0.1 Å", width="0.13 Å")
BOND = ifga.Problem(**SPRING, initial=PACKET, bath=BATH, units="SI")
IN_PS = BOND.replace(units={"length": "Å", "time": "ps", "energy": "cm^-1"})
WELL = ifga.Problem(
    potential="x^2/2",
    initial=ifga.Gaussian(centre=1),
    epsilon=0.1,
    bath=ifga.Ohmic(xi=1, omega_c=2, beta=5),
)
TIMES, SWEEP = [0, "1 fs", "3 fs"], {"bath.temperature": ["300 K", "400 K"]}
LINES = {"kind": "spectrum", "frequencies": ["900 cm^-1", "1000 cm^-1"]}
CALLS = {
    "SI": {"problem": BOND, "times": TIMES},
    "sweep": {"problem": IN_PS, "times": TIMES, "sweep": SWEEP},
    "rounded": {"problem": BOND.replace(units="molecular"), "times": [0, 0.1 * 3]},
    "equilibrium": {"problem": BOND, "task": "equilibrium"},
    "correlation": {"problem": IN_PS, "task": {"kind": "correlation", "times": TIMES}},
    "spectrum": {"problem": BOND, "task": LINES, "sweep": SWEEP},
    "no units": {"problem": WELL, "task": {"kind": "spectrum", "frequencies": [0, 1]}},
}
SLOW = {
    "beams": {"problem": BOND, "times": TIMES, "method": ifga.Inchworm(tolerance=0.05)},
    "heom": {"problem": IN_PS, "times": TIMES, "method": ifga.HEOM(tolerance=0.05)},
    "interpolated": {
        "problem": WELL,
        "times": np.linspace(0, 0.5, 200),
        "method": ifga.SplitStep(tolerance=0.1),
    },
}


@pytest.mark.filterwarnings("ignore::inchworm_fga.AccuracyWarning")
@pytest.mark.parametrize("name", [*CALLS, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_a_store_is_one_tree(name, tmp_path):
    store = tmp_path / "run.zarr"
    result = ifga.solve(**{"method": "exact"} | (CALLS | SLOW)[name], store=store)
    tree = xr.open_datatree(store, engine="zarr").load()
    xr.testing.assert_equal(tree.to_dataset(), result)
    groups = [node for node in tree.subtree if node.data_vars and node is not tree]
    assert {"state", "baths"} <= {node.name for node in groups}
    tick = json.loads(result.attrs.get("working_units", '{"time": [1]}'))["time"][0]
    for node in groups:
        group = ifga.open_result(store, node.path)
        assert not [dim for dim in group.dims if dim.startswith("own_")]
        for key, values in node.data_vars.items():
            assert_array_equal(group[key], values)
        if node.name == "baths":
            assert group.spectral_density.dims == ("bath", "omega")
            assert group.omega[0] == 0 < group.omega[400]
        elif node.name == "state" and "time" in result.dims:
            assert_allclose(group.time * tick, result.time)
