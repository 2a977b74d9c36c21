"""Signals to report on, and a reader of the pages."""

import html
import re

import neo
import numpy as np
import quantities as pq

import neo_csd


class Page:
    def __init__(self, path):
        self.path, self.source = path, path.read_text(encoding="utf-8")

    def markup(self, anchor):
        return re.search(f'<section id="{anchor}">(.*?)</section>', self.source, re.DOTALL)[1]

    def text(self, anchor):
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", self.markup(anchor))).split())

    def figures(self, anchor):
        return self.markup(anchor).count("<figure")

    @property
    def code(self):
        return html.unescape(re.search('<code id="script">(.*?)</code>', self.source, re.DOTALL)[1])

    def run(self, **variables):
        exec(self.code, variables)
        return variables


def report(result, folder, **keywords):
    neo_csd.write_report(result, folder / "report.html", overwrite=True, **keywords)
    return Page(folder / "report.html")


def moving_sink(shape, n_samples=41):
    """The potential of a sink that runs along x, near the highest y, and is strongest halfway."""
    contacts = np.indices(shape).reshape(len(shape), -1).T * 200.0
    share = np.linspace(0, 1, n_samples)
    places = np.tile(0.7 * contacts.max(axis=0), (n_samples, 1))
    places[:, 0] = (0.15 + 0.7 * share) * contacts[:, 0].max()
    distances = np.sqrt(((places[:, None] - contacts) ** 2).sum(axis=2) + 200**2)
    values = -2e4 * (1 + np.sin(np.pi * share))[:, None] / distances
    values += np.random.default_rng(0).normal(0, 0.3, values.shape)
    lfp = neo.AnalogSignal(values, units="uV", sampling_rate=1 * pq.kHz, name="a moving sink")
    return neo_csd.with_coordinates(lfp, contacts * pq.um)
