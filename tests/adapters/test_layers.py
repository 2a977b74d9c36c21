import numpy as np
import pytest
import quantities as pq

import neo_csd
from neo_csd.adapters.layers import layers_of


@pytest.mark.parametrize("suffix", [".nix", ".nwb", ".mat"])
def test_layers_pass_to_the_csd_its_file_and_its_table(tmp_path, suffix):
    rat = neo_csd.io.read_rat_recording()
    lfp = neo_csd.with_layers(rat, neo_csd.Layers([0.45] * pq.mm, ["1", "=L4 µ"]))
    assert layers_of(rat) is None
    assert not np.shares_memory(lfp, rat)
    neo_csd.write_csd(neo_csd.estimate_csd(lfp, method="delta"), tmp_path / f"csd{suffix}")
    csd = neo_csd.read_csd(tmp_path / f"csd{suffix}")
    assert layers_of(csd).values == ("1", "=L4 µ")
    assert layers_of(csd).boundaries == [450] * pq.um
    main = neo_csd.analysis.find_sinks(csd).to_dataframe().nsmallest(1, "peak_uA_per_mm3").iloc[0]
    assert (main.depth_um, main.layer, main.peak_time_ms) == (500, "=L4 µ", 69)


def test_conductivities_are_no_names():
    layers = neo_csd.Layers([1] * pq.mm, [0.3, 0.2] * pq.S / pq.m)
    with pytest.raises(TypeError, match="named layers"):
        neo_csd.with_layers(neo_csd.io.read_rat_recording(), layers)
