"""The AC check against pandapower on MATPOWER's distribution cases.

Both start from the same parsed matrices, which pandapower converts by its own code.
"""

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.pypower import from_ppc

import feederlab as fl
from feederlab.io.matpower_file import read_fields
from test_matpower import DISTRIBUTION, published

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("name", DISTRIBUTION.split())
def test_voltages_and_losses(name):
    fields = read_fields(published(name))
    ppc = {key: getattr(fields, key).data.copy() for key in ("bus", "gen", "branch")}
    net = from_ppc(ppc | {"baseMVA": fields.base_mva, "version": "2"})
    # A branch of almost no impedance in 16am keeps pandapower's mismatch from getting any smaller.
    mismatch = 1e-5 if name == "16am" else 1e-8
    pp.runpp(net, numba=False, tolerance_mva=mismatch, max_iteration=50, trafo_model="pi")
    flow = fl.power_flow(fl.load_case(published(name)))
    np.testing.assert_allclose(flow.buses.v_pu, net.res_bus.vm_pu, atol=1e-6, rtol=0)
    loss_mw = sum(net[table].pl_mw.sum() for table in ("res_line", "res_trafo", "res_impedance"))
    assert flow.loss_kw == pytest.approx(1000 * loss_mw, rel=1e-4)
