"""Writers of small recordings, laid out byte by byte from each format's specification."""

import datetime
import json
import struct

import numpy as np


def counts(n_samples, n_channels, seed=0):
    return np.random.default_rng(seed).integers(-30000, 30000, (n_samples, n_channels), dtype="<i2")


def nsx_bytes(packets, ids, *, spec=(2, 3), period=30, clock=30000, labels=None, analog=()):
    """`packets` are (tick, samples); electrodes have 0.25 µV a count, `analog` ids 0.5 mV."""
    if spec == (2, 1):
        head = b"NEURALSG" + bytes(16) + struct.pack(f"<II{len(ids)}I", period, len(ids), *ids)
        return head + packets[0][1].tobytes()
    parts = [
        b"BRSMPGRP" if spec[0] == 3 else b"NEURALCD",
        struct.pack("<BBI", *spec, 314 + 66 * len(ids)) + bytes(272),
        struct.pack("<II8HI", period, clock, 2020, 1, 3, 1, 0, 0, 0, 0, len(ids)),
    ]
    for at, number in enumerate(ids):
        label = (labels[at] if labels else f"elec{number}").encode("latin-1")
        top, unit = (16382, b"mV") if number in analog else (8191, b"uV")
        fields = (b"CC", number, label, 1, 1, -32764, 32764, -top, top, unit)
        parts.append(struct.pack("<2sH16sBB4h16s20x", *fields))
    for tick, samples in packets:
        parts.append(struct.pack("<BQI" if spec[0] == 3 else "<BII", 1, tick, len(samples)))
        parts.append(samples.tobytes())
    return b"".join(parts)


def nev_bytes(packets, *, spec=(2, 3), nanovolts=None):
    """`packets` are (tick, packet id, body)."""
    gains = nanovolts or {}
    parts = [
        b"BREVENTS" if spec[0] == 3 else b"NEURALEV",
        struct.pack("<BBHIIII", *spec, 1, 336 + 32 * len(gains), 104, 30000, 30000),
        struct.pack("<8H288xI", 2020, 1, 3, 1, 0, 0, 0, 0, len(gains)),
    ]
    parts += [struct.pack("<8sHBBH18x", b"NEUEVWAV", n, 1, 1, gain) for n, gain in gains.items()]
    for tick, number, body in packets:
        head = struct.pack("<QH" if spec[0] == 3 else "<IH", tick, number)
        parts.append((head + body).ljust(104, b"\0"))
    return b"".join(parts)


def plx_block(kind, tick, channel, samples=(), unit=0):
    head = (kind, tick >> 32, tick & 0xFFFFFFFF, channel, unit, min(len(samples), 1), len(samples))
    return struct.pack("<hHIhhhh", *head) + np.asarray(samples, "<i2").tobytes()


def plx_blocks(values, channels, tick=0, *, sizes=(7,), ticks_per_sample=40):
    """Cut (time, channels) values into interleaved blocks whose lengths cycle through `sizes`."""
    blocks, at = [], 0
    while at < len(values):
        part = values[at : at + sizes[len(blocks) // len(channels) % len(sizes)]]
        stamp = tick + at * ticks_per_sample
        blocks += [plx_block(5, stamp, channel, part[:, c]) for c, channel in enumerate(channels)]
        at += len(part)
    return blocks


def plx_bytes(channels, blocks, *, version=106, events=None):
    """`channels` are (name, number, rate, gain, preamplifier); 16 bits span ±5000 mV."""
    events = events or {}
    counts_and_date = (40000, 1, len(events), len(channels), 32, 8, 2020, 1, 1, 0, 0, 0, 0, 40000)
    head = struct.pack("<4si128x14id", b"PLEX", version, *counts_and_date, 0)
    head += struct.pack("<4B3H", 1, 1, 12, 16, 3000, 5000, 1000)
    parts = [head.ljust(7504, b"\0"), struct.pack("<64si952x", b"sig001", 1)]
    parts += [struct.pack("<32si260x", name.encode(), number) for number, name in events.items()]
    for name, number, rate, gain, preamplifier in channels:
        parts.append(struct.pack("<32s5i244x", name.encode(), number, rate, gain, 1, preamplifier))
    return b"".join([*parts, *blocks])


def write_nwb(path, series, *, electrodes=None, trials=(), shanks="aaaa"):
    """`series` maps names to ElectricalSeries arguments, with "rows" and "inside" (a container)."""
    from pynwb import NWBHDF5IO, NWBFile, ecephys

    nwb = NWBFile("test", "test", datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone.utc))
    device = nwb.create_device(name="probe")
    groups = {
        name: nwb.create_electrode_group(name=name, description="", location="V1", device=device)
        for name in set(shanks)
    }
    for row in range(4):
        columns = {name: float(values[row]) for name, values in (electrodes or {}).items()}
        nwb.add_electrode(id=10 + row, group=groups[shanks[row]], location="V1", **columns)
    for name, arguments in series.items():
        arguments = dict(arguments)
        region = nwb.create_electrode_table_region(arguments.pop("rows", [0, 1, 2, 3]), "rows")
        inside = arguments.pop("inside", None)
        made = ecephys.ElectricalSeries(name=name.partition("#")[0], electrodes=region, **arguments)
        if inside:
            container = getattr(ecephys, inside)()
            nwb.create_processing_module(name="ecephys", description="").add(container)
            container.add_electrical_series(made)
        else:
            nwb.add_acquisition(made)
    for column in set(trials[0] if trials else ()) - {"start_time", "stop_time"}:
        nwb.add_trial_column(column, column)
    for trial in trials:
        nwb.add_trial(**trial)
    with NWBHDF5IO(str(path), "w") as io:
        io.write(nwb)
    return path


def write_spikeglx(folder, band, values, *, saved=range(384), sync=True, trigger=0):
    """A Neuropixels 1.0 file; even channels have an LFP gain of 250 and odd ones of 125."""
    offset = 384 * (band == "lf")
    names = [f"({band.upper()}{c};{c + offset}:{c + offset})" for c in saved]
    subset = [str(c + offset) for c in saved] + ["768"] * sync
    stem = f"run_g0_t{trigger}.imec0.{band}"
    meta = {
        "acqApLfSy": "384,384,1",
        "fileName": f"D:/{stem}.bin",
        "fileSizeBytes": values.nbytes,
        "firstSample": (5000 if band == "lf" else 60000) * (1 + trigger),
        "imAiRangeMax": 0.6,
        "imDatPrb_pn": "PRB_1_4_0480_1",
        "imDatPrb_type": 0,
        "imSampRate": 2500 if band == "lf" else 30000,
        "nSavedChans": values.shape[1],
        "snsApLfSy": (f"0,{len(saved)}" if offset else f"{len(saved)},0") + f",{int(sync)}",
        "snsSaveChanSubset": ",".join(subset),
        "typeThis": "imec",
        "~imroTbl": "(0,384)" + "".join(f"({c} 0 0 500 {250 >> c % 2} 1)" for c in range(384)),
        "~snsChanMap": "(384,384,1)" + "".join(names) + "(SY0;768:768)" * sync,
    }
    (folder / f"{stem}.meta").write_text("".join(f"{k}={v}\n" for k, v in meta.items()))
    (folder / f"{stem}.bin").write_bytes(values.tobytes())
    return folder / f"{stem}.bin"


def write_open_ephys(folder, values, names, *, recording=1, first_sample=3000):
    home = folder / "Record Node 101" / "experiment1" / f"recording{recording}"
    stream = home / "continuous" / "Acquisition_Board-100.Rhythm Data"
    stream.mkdir(parents=True)
    channels = [
        {"channel_name": name, "bit_volts": 0.195, "units": "uV"}
        if name.startswith("CH")
        else {"channel_name": name, "bit_volts": 0.00015, "units": "V"}
        for name in names
    ]
    entry = {"folder_name": f"{stream.name}/", "sample_rate": 1000.0, "channels": channels}
    structure = {"GUI version": "0.6.7", "continuous": [entry], "events": [], "spikes": []}
    (home / "structure.oebin").write_text(json.dumps(structure))
    np.save(stream / "sample_numbers.npy", first_sample + np.arange(len(values)))
    (stream / "continuous.dat").write_bytes(values.tobytes())
    return stream / "continuous.dat"


def write_intan(path, values, *, rate=20000.0, skip=0):
    """An .rhd file of version 1.0 with one auxiliary input; `values` are unsigned counts."""

    def text(string):
        return struct.pack("<I", 2 * len(string)) + string.encode("utf-16-le")

    n_channels = values.shape[1]
    head = struct.pack("<Ihhfh6fhff", 0xC6912702, 1, 0, rate, 0, *[1.0] * 6, 0, 1000, 1000)
    head += 3 * text("") + struct.pack("<h", 1)
    head += text("Port A") + text("A") + struct.pack("<3h", 1, n_channels + 1, n_channels)
    for at, name in enumerate([*(f"A-{n:03}" for n in range(n_channels)), "A-AUX1"]):
        head += 2 * text(name) + struct.pack("<10h2f", at, at, at == n_channels, 1, *[0] * 8)
    block = [("time", "<i4", 60), ("data", "<u2", (n_channels, 60)), ("aux", "<u2", 15)]
    blocks = np.zeros(len(values) // 60, block)
    blocks["time"] = 40000 + np.arange(len(values)).reshape(-1, 60)
    blocks["time"][len(blocks) // 2 :] += skip
    blocks["data"] = values.reshape(-1, 60, n_channels).transpose(0, 2, 1)
    path.write_bytes(head + blocks.tobytes())
    return path
