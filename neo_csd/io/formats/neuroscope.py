"""NeuroScope .dat, .lfp and .eeg files beside their .xml header, through Neo."""

from __future__ import annotations

from xml.etree import ElementTree

from neo.rawio import NeuroScopeRawIO


class NeuroScopeReader(NeuroScopeRawIO):
    """Neo's reader, which by itself gives a field potential file the wideband rate."""

    def _parse_header(self) -> None:
        super()._parse_header()
        if self.data_file_path.suffix == ".dat":
            return
        rate = ElementTree.parse(self.xml_file_path).findtext("fieldPotentials/lfpSamplingRate")
        if not rate:
            raise ValueError(f"{self.xml_file_path.name} gives no lfpSamplingRate")
        self._sampling_rate = float(rate)
        self.header["signal_channels"]["sampling_rate"] = self._sampling_rate
