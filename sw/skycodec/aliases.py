"""The module paths and names of earlier releases. An old path imports the very module that took its place."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Old path and present path, both below `skycodec`.
MODULES = {
    "batch": "cli.folder_run",
    "simulate": "cli.simulate",
    "dct.alike": "dct.zone_runs",
    "decode_file": "decoding.file",
    "decoder": "decoding.frames",
    "stream_decoder": "decoding.rows",
    "encode_file": "encoding.file",
    "encoder": "encoding.frames",
    "options": "encoding.options",
    "packing": "encoding.packing",
    "plan": "encoding.plan",
    "stream_encoder": "encoding.rows",
    "samples": "encoding.samples",
    "rate.corrections": "rate.exact_search.corrections",
    "rate.estimate": "rate.exact_search.estimate",
    "rate.goals": "rate.exact_search.goals",
    "rate.census": "rate.exact_search.histograms",
    "rate.pieces": "rate.exact_search.pieces",
    "rate.prices": "rate.exact_search.prices",
    "rate.search": "rate.exact_search.search",
    "rate.contrast": "rate.one_pass.steering",
    "rate.controller": "rate.one_pass.controller",
    "rate.forecast": "rate.one_pass.meter",
    "rate.link": "rate.one_pass.link",
    "rate.outlook": "rate.one_pass.steering",
    "rate.rules": "rate.one_pass.rules",
    "rate.tuning": "rate.one_pass.steering",
    "rate.zones": "rate.one_pass.rules",
    "rate.fitness": "rate.table_training.fitness",
    "rate.journal": "rate.table_training.journal",
    "rate.training": "rate.table_training.training",
    "executors": "runtime.executors",
    "jit": "runtime.jit",
    "memory": "runtime.memory",
    "simd": "runtime.simd",
    "threads": "runtime.threads",
    "words": "runtime.words",
    "batches": "stream.bulk",
    "container": "stream.container",
    "crc": "stream.crc",
    "editing": "stream.editing",
    "limits": "stream.limits",
    "metadata": "stream.metadata",
    "reader": "stream.reader",
    "resync": "stream.resync",
    "salvage": "stream.salvage",
    "shortlist": "stream.shortlist",
    "sources": "stream.sources",
    "summary": "stream.summary",
    "views": "stream.views",
}

#: For an old path, the names that have changed since, and where each is now, as "module:name".
NAMES: dict[str, dict[str, str]] = {}


def _module(path: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{path}")


class Importer:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package == __package__ and old in MODULES:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """The default, an empty module, stands in until `exec_module` replaces it."""

    def exec_module(self, placeholder: ModuleType) -> None:
        old = placeholder.__name__.partition(".")[2]
        module = _module(MODULES[old])
        for old_name, place in NAMES.get(old, {}).items():
            path, _, name = place.partition(":")
            setattr(module, old_name, getattr(_module(path), name))
        sys.modules[placeholder.__name__] = module
