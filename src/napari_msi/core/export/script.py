"""The Python that repeats a result, written from what it recorded."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from napari_msi.core.analysis.alignment import steps_of
from napari_msi.core.analysis.kinds import Result, is_result, kind_of, presenter_of
from napari_msi.core.analysis.presenting import NO_SCRIPT, call_text, mask_text
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.provenance import Options, Step
from napari_msi.core.data.extraction.integration import as_sections, origin_of_data
from napari_msi.core.data.features.features import Features, layout_of, origin_of, recipe_of
from napari_msi.core.data.features.origin import Origin
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.study import Study
from napari_msi.core.export.composition import MM_PER_INCH, ROW_GAP, Composition

_READING = ("partial", "ms_level", "profile")  # the options that a study passes to its files
_UNPACK = """def unpack(text, shape):  # pixels that were drawn in the viewer
    bits = np.unpackbits(np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8))
    return bits[: np.prod(shape)].reshape(shape) > 0
"""


def python_for(result: Study | Features | Result) -> str:
    """A script that ends with the same study, features or result in `result`."""
    if isinstance(result, Study):
        return _script([*_replay(result), "result = data"])
    last = "features" if isinstance(result, Features) else presenter_of(result).call(result)
    features = result if isinstance(result, Features) else result.features
    return _script([*_replay(result if features is None else features), f"result = {last}"])


def python_for_ion(source: Section | Study | Features, mz: float, **options: object) -> str:
    """`result` is the ion's image, or those of a study's sections by name."""
    if isinstance(source, Features):
        names = list(origin_of(source).files)
        lines, image = _replay(source), f"features.image({mz!r}, name)"
        return _script([*lines, f"result = {{name: {image} for name in {names!r}}}"])
    image = call_text("ion_image", repr(mz), **options).removeprefix("msi.")
    if isinstance(source, Section):
        return _script([*_replay(source), f"result = data.{image}"])
    last = f"result = {{name: section.{image} for name, section in data.sections.items()}}"
    return _script([*_replay(source), last])


def python_for_areas(features: Features, **areas: Mapping[str, np.ndarray]) -> str:
    lines = [line for name, images in areas.items() for line in _packed(name, images)]
    last = f"result = {call_text('compare_areas', 'features', *areas)}"
    return _script([*_replay(features), *lines, last])


def python_for_figure(composition: Composition, dpi: int) -> str:
    """`result` is the figure, which the script also writes to figure.pdf."""
    calls, names, counts = composition.calls(), dict[int, str](), Counter[str]()
    parts = (part for cell in calls for part in (*cell.things, *cell.options.get("by", ())))
    held = (part[0] if isinstance(part, tuple) else part for part in parts)
    made = {id(one): one for one in held if isinstance(one, Features) or is_result(one)}
    by_source: dict[tuple[str, ...], dict[int, str]] = {}
    for key, one in made.items():
        source = one if isinstance(one, Features) else one.features or one
        call = "features" if isinstance(one, Features) else presenter_of(one).call(one)
        by_source.setdefault(tuple(_replay(source)), {})[key] = call
    lines: list[str] = []
    for replay, own in by_source.items():
        lines, written = [*lines, *replay], dict[str, str]()
        for key, call in sorted(own.items(), key=lambda item: len(item[1])):
            counts[kind := kind_of(made[key]).lower()] += 1
            is_plain = counts[kind] == 1 and (kind != "features" or len(by_source) == 1)
            names[key], text = kind if is_plain else f"{kind}_{counts[kind]}", call
            for earlier, name in reversed(written.items()):  # or it would be computed again
                text = text.replace(earlier, name)
            lines += [] if names[key] == text else [f"{names[key]} = {text}"]
            written |= {} if kind == "features" else {call: names[key]}

    def spelt(value: object) -> str:
        if isinstance(value, list | tuple):
            inner = ", ".join(map(spelt, value))
            return f"[{inner}]" if isinstance(value, list) else f"({inner})"
        return names.get(id(value), repr(value))

    figure = composition.figure()
    width, height = np.round(figure.get_size_inches() * MM_PER_INCH, 6).tolist()
    grid = figure.axes[0].get_gridspec()
    assert grid is not None
    ratios = f"height_ratios={grid.get_height_ratios()}, hspace={ROW_GAP}"
    lines += [
        "",
        f"result = Figure(({width:g} / 25.4, {height:g} / 25.4), layout='constrained')",
        f"grid = result.add_gridspec({grid.nrows}, {grid.ncols}, {ratios})",
    ]
    for place, cell in enumerate(calls):
        options = (f"{key}={spelt(value)}" for key, value in cell.options.items())
        axes = f"ax=result.add_subplot(grid[{place}])"
        lines.append(call_text("plot", *map(spelt, cell.things), axes, *options))
    return _script([*lines, call_text("export_image", "'figure.pdf'", "result", dpi=dpi)])


def _script(body: list[str]) -> str:
    if has_masks := any("unpack('" in line for line in body):
        body = [_UNPACK, *body]
    imports = ["import base64", "import zlib"] if has_masks else []
    if any("= Figure(" in line for line in body):
        imports.append("from matplotlib.figure import Figure")
    imports += ["import numpy as np"] if any("np." in line for line in body) else []
    return "\n".join([*imports, "from napari_msi import core as msi", "", *body, ""])


def _packed(variable: str, masks: Mapping[str, np.ndarray]) -> list[str]:
    rows = (f"    {name!r}: {mask_text(mask)}," for name, mask in masks.items())
    return [f"{variable} = {{", *rows, "}"]


def _replay(source: Section | Study | Features | Result) -> list[str]:
    """From opening the files to a section, a study, features, or what a result was made from."""
    steps: list[Step] | None
    if isinstance(source, Features):
        origin, steps = origin_of(source), steps_of(source)
    else:
        origin = (
            origin_of_data(source, as_sections(source))
            if isinstance(source, Section | Study)
            else Origin.of(source.provenance)
        )
        steps = origin.steps
    if steps is None:
        raise InputError(NO_SCRIPT)
    is_masked = any(
        one["verb"] == "extract_features" and (one["parameters"] or {}).get("mask") == "given"
        for one in steps
    )
    if origin.narrowed and (is_masked or all(one["verb"] != "subset" for one in steps)):
        raise InputError(
            "These are features with a mask on top, which no script repeats. Open their raw file "
            "and mask that, or export the result as a results file and use load."
        )
    study, files = (
        origin.study,
        {name: facts.get("File", "") for name, facts in origin.inputs.items()},
    )
    paths = list((files | origin.files).values())
    n_sections = len(paths) + sum(len(_left_out(one)) for one in steps)
    if study is not None and "slide" in study:
        paths, study = [study["slide"]], None
    # Results of format version 1 have only their warnings to show that a file was salvaged.
    partial = {"partial": True} if any("incomplete" in d for d in origin.warnings) else {}
    opened_by = origin.opened_by or {"": ["open_imzml", partial]}
    function, options = next(iter(opened_by.values()))
    if function == "from_table":
        raise InputError(
            f"{paths[0]} was made from arrays, which no script can open. Export the result as a "
            "results file, and use load."
        )
    if study is None:
        lines = [f"data = {call_text(function, repr(paths[0]), **options)}"]
    else:
        options = {k: v for _, own in opened_by.values() for k, v in own.items() if k in _READING}
        lines = [f"data = {call_text('open_study', repr(study.get('design') or paths), **options)}"]
    subject = "data"
    for step in steps:
        if step["parameters"] is None or step.get("sections", n_sections) != n_sections:
            raise InputError(NO_SCRIPT)
        if step["verb"] == "extract_features":
            if not isinstance(source, Features):
                raise InputError(NO_SCRIPT)
            lines, subject = lines + _extraction(source, step["parameters"]), "features"
        elif step["verb"] == "split_section":
            lines += _splitting(step["parameters"])
        elif step["verb"] == "without":
            if study is not None and not study.get("design"):  # their files are no longer known
                raise InputError(NO_SCRIPT)
            lines.append(f"data = data.without({', '.join(map(repr, _left_out(step)))})")
            n_sections -= len(_left_out(step))
        elif step["verb"] == "subset":
            pixels, ions = step["parameters"].get("pixels"), step["parameters"].get("ions")
            lines += _packed("pixels", pixels) if pixels else ["pixels = None"]
            lines.append(f"features = features.subset(pixels, {ions})")
        else:
            lines.append(f"{subject} = {call_text(step['verb'], subject, **step['parameters'])}")
    return lines


def _left_out(step: Step) -> list[str]:
    return (step["parameters"] or {})["names"] if step["verb"] == "without" else []


def _splitting(given: Options) -> list[str]:
    """The design is written out, since it may have been typed."""
    typed = given["design"].astype(object).where(given["design"].notna(), None)
    columns = json.loads(typed.to_json(date_format="iso", double_precision=15))
    lines, samples = [f"design = {columns or None!r}"], repr(given["samples"])
    if "areas" in given:
        masks = {name: given["areas"] == n for n, name in enumerate(typed.index, 1)}
        lines, samples = lines + _packed("samples", masks), "samples"
    return [*lines, f"data = msi.split_section(data, {samples}, design)"]


def _extraction(features: Features, given: Options) -> list[str]:
    mz = features.mz if (first := origin_of(features).given_mz) is None else first
    chosen = {f.name: getattr(recipe_of(features).options, f.name) for f in fields(FeatureOptions)}
    options = {
        name: value for name, value in chosen.items() if value != getattr(FeatureOptions, name)
    }
    lines, arguments = list[str](), ["data"]
    if given["given"] == "axis" and np.allclose(np.diff(mz, 2), 0):
        arguments.append(f"axis=np.linspace({mz[0]}, {mz[-1]}, {len(mz)})")
    elif given["given"]:
        options[given["given"]] = mz.tolist()
    if given["mask"] == "given":
        grids = layout_of(features).grids.items()
        lines += _packed(
            "mask", {name: grid.image(np.ones(len(grid), bool)) for name, grid in grids}
        )
        arguments.append("mask=mask")
    elif given["mask"]:
        options["mask"] = given["mask"]
    return [*lines, f"features = {call_text('extract_features', *arguments, **options)}"]
